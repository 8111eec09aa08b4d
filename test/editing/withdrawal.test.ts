// Taking one certificate's lines out of nginx must leave every other site as it was.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { failureOf } from "../harness/acme-site.ts";
import {
  freePorts,
  freshName,
  handshake,
  opensslCertificate,
  readText,
  startNginx,
  startPebble,
} from "../harness/index.ts";
import { applyHost } from "../harness/scenes/apply-host.ts";

const pairOf = ({ cert, key }) => [`ssl_certificate ${cert};`, `ssl_certificate_key ${key};`];
const STYLES = [
  ["a line for each directive", "\n    "],
  ["all on one line", " "],
];

test.each(STYLES)("a neighbour with two listeners keeps both, with %s", async (_, gap) => {
  const [host, [plain, httpsPort], old] = await Promise.all([
    applyHost(),
    freePorts(2),
    opensslCertificate(["old.test"]),
  ]);
  const addresses = ["127.0.0.1", "127.0.0.2"];
  const block = (name: string, port: string, more: string[] = []) =>
    [
      "server {",
      ...addresses.map((each) => `listen ${each}:${port};`),
      `server_name ${name};`,
      ...more,
      "}\n",
    ].join(gap);
  const nginx = await startNginx({
    http: block("a.test", `${plain}`) + block("old.test", `${httpsPort} ssl`, pairOf(old)),
  });
  const before = readText(nginx.config);
  const install = [{ type: "nginx", config: nginx.config, editConfig: true, httpsPort }];
  await host.apply([{ names: ["a.test"], install }]);
  await host.certctl.uninstall("a.test", "nginx", { editConfig: true });
  for (const address of addresses)
    expect((await handshake(httpsPort, { host: address, servername: "old.test" })).serial).toBe(old.serial);
  expect(readText(nginx.config)).toBe(before);
});

test.each(["b.test", "c.test"].flatMap((first) => STYLES.map((style) => [first, ...style])))(
  "after two certificates were merged, %s can go first, with %s",
  async (first, _, gap) => {
    const names = ["b.test", "c.test"];
    const [host, [port], old] = await Promise.all([applyHost(), freePorts(1), opensslCertificate(names)]);
    const block = (name: string) =>
      ["server {", `listen 127.0.0.1:${port} ssl;`, `server_name ${name};`, ...pairOf(old), "}\n"].join(gap);
    const nginx = await startNginx({ http: names.map(block).join("") });
    const before = readText(nginx.config);
    const install = [{ type: "nginx", config: nginx.config, editConfig: true, httpsPort: port }];
    const withdraw = (name: string) =>
      host.certctl.uninstall(name, "nginx", { editConfig: true, config: nginx.config });
    await host.apply(names.map((name) => ({ names: [name], install })));
    const { serial: own } = await handshake(port, { servername: "c.test" });
    await host.apply([{ names, install }], { prune: true });

    await withdraw(first);
    if (first === "b.test") expect((await handshake(port, { servername: "c.test" })).serial).toBe(own);
    else {
      await host.certctl.renew({ force: true });
      await host.expectServed(port, "c.test", { name: "b.test" });
    }
    await withdraw(first === "b.test" ? "c.test" : "b.test");
    expect([readText(nginx.config), existsSync(join(nginx.dir, "certctl"))]).toEqual([before, false]);
  },
);

test("a challenge route stays while a site's second certificate needs it", async () => {
  vi.stubEnv("no_proxy", "*");
  const name = freshName();
  const [host, pebble, [port], ...pairs] = await Promise.all([
    applyHost(),
    startPebble(),
    freePorts(1),
    opensslCertificate([name]),
    opensslCertificate([name], "rsa2048"),
  ]);
  const nginx = await startNginx({
    http: `server {\n listen 127.0.0.1:${pebble.httpPort};\n listen 127.0.0.1:${port} ssl;\n server_name ${name};
      ${pairs.flatMap(pairOf).join("\n")}\n return 403;\n}\n`,
  });
  const entry = {
    names: [name],
    acme: { directory: pebble.directory, directoryCa: pebble.caFile, agreeTos: true },
    install: [{ type: "nginx", config: nginx.config, editConfig: true, httpsPort: port }],
  };
  await host.apply([entry, { ...entry, name: "rsa", keyType: "rsa2048" }]);
  const edited = readText(nginx.config);
  const refusal = await failureOf(host.certctl.uninstall(name, "nginx", { editConfig: true }));
  expect(refusal.message).toContain("no longer pass on the challenges of rsa");
  expect(readText(nginx.config)).toBe(edited);

  await host.certctl.uninstall(name, "nginx");
  expect(await host.certctl.renew({ force: true, names: ["rsa"] })).toMatchObject({ ok: true });
});
