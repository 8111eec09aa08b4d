// A user changes a file's or a certificate's name after an edit, or leaves an option out, and follows the hints.
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  command,
  createHaproxy,
  freePorts,
  handshake,
  readText,
  run,
  serialOf,
  startNginx,
  writeFile,
} from "../harness/index.ts";
import { prepare, prepareCa } from "../harness/library.ts";
import { ended, haproxySite, NAME } from "../harness/scenes/haproxy-site.ts";

const VERIFY = "ca-file ~/ca.pem verify required";

test.each([
  ["a bind", `crt ~/site.pem ${VERIFY}`, "site.pem"],
  ["a crt-list line", "crt-list ~/list", `~/site.pem [${VERIFY}]\n`],
])(
  "%s that verifies clients without our CRL is reported, and the hint shuts them out",
  async (_, bind, list) => {
    const { certctl, haproxy, port, path, install } = await haproxySite({
      bind,
      files: { list },
      started: false,
    });
    await install("--ca-file", path("ca.pem"), "--crl-file", path("crl.pem"));
    await haproxy.start();
    await prepare(certctl, (library) => library.renew());
    const isAdmitted = async (name: string) => {
      const { fullchain, key } = certctl.live(name);
      const route = ["--noproxy", "*", "--connect-to", `::127.0.0.1:${port}`];
      return (
        (await run("curl", ["-skf", ...route, "--cert", fullchain, "--key", key, `https://${NAME}/`]))
          .code === 0
      );
    };
    for (const name of ["alice", "bob"]) await certctl.ok("issue", name, "--client");
    expect((await certctl.run("revoke", "alice")).output).toContain("revoked clients get in");
    expect(await isAdmitted("alice")).toBe(true);
    const { code, output } = await certctl.run("check");
    expect(code).toBe(2);

    const [, option, file, line] = /Add "(.*?)" next to the other TLS options at (\S+):(\d+)/.exec(output);
    const lines = readText(file).split("\n");
    lines[+line - 1] = lines[+line - 1].replace("verify required", `$& ${option}`);
    writeFile(file, lines.join("\n"));
    await haproxy.reload();
    expect([await isAdmitted("alice"), await isAdmitted("bob")]).toEqual([false, true]);
    expect((await certctl.run("check")).output).not.toContain("revoked clients get in");
  },
);

test("a name that a crt-list line leaves out is served once the hint is followed", async () => {
  const files = { list: "~/b.pem\n~/a.pem a.test\n", "a.pem": [NAME], "b.pem": ["b.test"] };
  const { certctl, haproxy, path, served, issued } = await haproxySite({ bind: "crt-list ~/list", files });
  const { output } = await certctl.run("issue", NAME, "www.a.test", "--haproxy", "--config", haproxy.config);
  expect(output).toContain(`Add www.a.test to the names on the crt-list line at ${path("list")}:2`);
  writeFile(path("list"), readText(path("list")).replace(" a.test", "$& www.a.test"));
  await haproxy.reload();
  expect(await served("www.a.test")).toBe(await issued());
});

test("a file of the user's that would win the name is refused, with a hint that works", async () => {
  const { port, path, install, served, issued } = await haproxySite();
  const edit = ["--edit-config", "--https-port", port];
  const refusal = await install("--pem", path("new.pem"), ...edit);
  expect(refusal).toMatchObject(ended(1, /would go on serving .*site.pem/));
  expect(await install("--pem", /with --pem (\S+)\. /.exec(refusal.output)[1], ...edit)).toMatchObject(
    ended(0),
  );
  expect(await served()).toBe(await issued());
});

test("HAProxy's lines follow a change of file and of name, and all come out again", async () => {
  const [certctl, haproxy, [http, httpsPort]] = [command(), createHaproxy(), await freePorts(2)];
  haproxy.configure({ body: `frontend web\n bind 127.0.0.1:${http}\n http-request return status 200` });
  await Promise.all([haproxy.start(), prepareCa(certctl)]);
  const before = readText(haproxy.config);
  const apply = async (name: string, file: string) => {
    const install = [{ type: "haproxy", config: haproxy.config, pem: join(haproxy.dir, file) }];
    const certificates = [{ name, names: [NAME], editConfig: true, httpsPort, install }];
    await certctl.ok(
      "apply",
      writeFile(join(haproxy.dir, "certs.json"), JSON.stringify({ certificates })),
      "--prune",
    );
    expect(await prepare(certctl, (library) => library.renew({ force: true }))).toMatchObject({ ok: true });
    expect((await handshake(httpsPort, { servername: NAME })).serial).toBe(
      await serialOf(certctl.live(name).cert),
    );
  };
  await apply("first", "old.pem");
  await apply("first", "new.pem");
  expect(readText(haproxy.config)).not.toContain("old.pem");
  await apply("second", "new.pem");
  expect(readText(haproxy.config).match(/http-request redirect/g)).toHaveLength(1);
  await certctl.ok("uninstall", "second", "haproxy", "--edit-config");
  expect(readText(haproxy.config)).toBe(before);
  await expect(handshake(httpsPort)).rejects.toThrow(/ECONNREFUSED/);
});

test("nginx's lines under a former name are named, and found without --config", async () => {
  const [certctl, [http, httpsPort], names] = [command(), await freePorts(2), ["two.test", "www.two.test"]];
  const nginx = await startNginx({
    http: `server {\n listen 127.0.0.1:${http};\n server_name ${names.join(" ")};\n}`,
  });
  await prepareCa(certctl);
  const before = readText(nginx.config);
  const apply = (order: string[]) => {
    const certificates = [
      { names: order, editConfig: true, httpsPort, install: [{ type: "nginx", config: nginx.config }] },
    ];
    return certctl.run(
      "apply",
      writeFile(join(nginx.dir, "certs.json"), JSON.stringify({ certificates })),
      "--prune",
    );
  };
  const hint = /run: certctl uninstall two.test nginx --edit-config --config /;
  expect(await apply(names)).toMatchObject(ended(0));
  expect(await apply(names.toReversed())).toMatchObject(ended(0, hint));
  const uninstall = (name: string) => certctl.run("uninstall", name, "nginx", "--edit-config");
  expect(await uninstall("two.test")).toMatchObject(ended(1, /no longer serve www.two.test/));
  expect((await handshake(httpsPort)).serial).toBe(serialOf(certctl.live("www.two.test").cert));
  await certctl.ok("uninstall", "www.two.test", "nginx");
  await certctl.ok("uninstall", "two.test", "nginx", "--edit-config", "--config", nginx.config);
  expect(readText(nginx.config)).toBe(before);
  await expect(handshake(httpsPort)).rejects.toThrow(/ECONNREFUSED/);

  await certctl.ok(
    "install",
    "www.two.test",
    "nginx",
    "--edit-config",
    "--config",
    nginx.config,
    "--https-port",
    httpsPort,
  );
  expect((await handshake(httpsPort, { servername: "two.test" })).serial).toBe(
    await serialOf(certctl.live("www.two.test").cert),
  );
  expect(await apply(names)).toMatchObject(ended(0));
  expect(await uninstall("two.test")).toMatchObject(
    ended(0, /still has the lines that certctl added for www.two.test/),
  );
});
