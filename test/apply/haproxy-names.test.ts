// How the names in a file change over time, on an HAProxy that routes by host.
import { get } from "node:http";
import { join } from "node:path";
import { expect, test } from "vitest";
import { failureOf } from "../harness/acme-site.ts";
import { freePorts, readText, startHaproxy } from "../harness/index.ts";
import { applyHost } from "../harness/scenes/apply-host.ts";

const [B, C] = ["b.test", "c.test"];
const rule = (name: string) => `  http-request return status 200 if { hdr(host) -i ${name} }\n`;

async function twoSites() {
  const [host, [port, httpsPort]] = await Promise.all([applyHost(), freePorts(2)]);
  const haproxy = await startHaproxy({
    body: `frontend web\n  bind 127.0.0.1:${port}\n${rule(B)}${rule(C)}`,
  });
  const entry = (names: string[], more = {}) => ({
    names,
    install: [{ type: "haproxy", config: haproxy.config, editConfig: true, httpsPort, ...more }],
  });
  const plainStatus = (name: string) =>
    new Promise((resolve, reject) =>
      get({ host: "127.0.0.1", port, headers: { host: name }, agent: false }, (reply) =>
        resolve(reply.resume().statusCode),
      ).on("error", reject),
    );
  return { host, haproxy, httpsPort, entry, plainStatus };
}

test("two certificates become one, and the file is then settled", async () => {
  const { host, httpsPort, entry } = await twoSites();
  await host.apply([entry([B]), entry([C])]);
  await host.apply([entry([B, C])], { prune: true });
  for (const name of [B, C]) await host.expectServed(httpsPort, name, { name: B });
  expect((await host.apply([entry([B, C])])).changed).toBe(false);
});

test("a name goes only once its site has, also after a rename, and its redirect goes with it", async () => {
  const { host, haproxy, httpsPort, entry, plainStatus } = await twoSites();
  await host.apply([entry([B, C])]);
  expect((await failureOf(host.attempt([entry([B])]))).message).toContain(`also serves ${C}`);
  const main = (names: string[]) => [{ ...entry(names), name: "main" }];
  await host.apply(main([B, C]), { prune: true });
  expect((await failureOf(host.attempt(main([B])))).message).toContain(`also serves ${C}`);
  await host.expectServed(httpsPort, C, { name: "main" });

  // A default backend may well be its site.
  const retired = readText(haproxy.config).replace(rule(C), "");
  haproxy.configure({ text: `${retired}\n  default_backend rest\nbackend rest\n` });
  expect((await failureOf(host.attempt(main([B])))).message).toContain(`also serves ${C}`);

  haproxy.configure({ text: retired });
  await host.apply(main([B]));
  await host.expectServed(httpsPort, B, { name: "main" });
  expect([await plainStatus(B), await plainStatus(C)]).toEqual([308, 503]);
  await host.expectSettled(main([B]));
});

test("a site that is made to lose HTTPS is no longer sent there", async () => {
  const { host, haproxy, entry, plainStatus } = await twoSites();
  const pem = join(haproxy.dir, "site.pem");
  await host.apply([entry([B, C], { pem })]);
  await host.apply([entry([B], { pem })]);
  expect([await plainStatus(B), await plainStatus(C)]).toEqual([308, 200]);
});

test("one certificate becomes two, in new files", async () => {
  const { host, haproxy, httpsPort, entry, plainStatus } = await twoSites();
  await host.apply([entry([B, C])]);
  await host.apply([B, C].map((name) => entry([name], { pem: join(haproxy.dir, `${name}.pem`) })));
  for (const name of [B, C]) {
    await host.expectServed(httpsPort, name);
    expect(await plainStatus(name)).toBe(308);
  }
});
