// "Verified" holds for every client and after a restart. What needs HAProxy 3 or systemd is in test/host.
import { createServer } from "node:net";
import { expect, test } from "vitest";
import { createHaproxy, listen, opensslCertificate, readText, writeFile } from "../harness/index.ts";
import { ended, haproxySite, NAME } from "../harness/scenes/haproxy-site.ts";
import { expiredPem, opensslSees } from "../harness/scenes/haproxy-verified.ts";

const WWW = `www.${NAME}`;
const SERVING = ended(0, /HAProxy is serving it/);

test.each([
  ["beside our wildcard", [NAME, `*.${NAME}`], WWW, "p256", []],
  ["for our second name", [NAME, WWW], WWW, "p256", []],
  ["with the other kind of key", [NAME], NAME, "rsa2048", ["-sigalgs", "RSA-PSS+SHA256:RSA+SHA256"]],
] as const)("an expired file %s is named", async (_, names, name, keyType, client) => {
  const files = { "certs/0.pem": ["b.test"], "certs/old.pem": await expiredPem([name], keyType) };
  const { certctl, haproxy, port, path, issued } = await haproxySite({ bind: "crt ~/certs", files });
  const place = ["--haproxy", "--config", haproxy.config, "--pem", path("certs/site.pem")];
  const { output } = await certctl.run("issue", ...names, "--name", "site", ...place);
  expect(output).toMatch(/old\.pem\), which expired/);
  expect(output).not.toContain("is serving it");
  expect([issued("site"), undefined]).not.toContain(await opensslSees(port, name, ...client));
  expect(await certctl.run("check")).toMatchObject(ended(2, /old\.pem/));
});

test("a sound file under our wildcard is only watched, and an expired one counts before it is loaded", async () => {
  const site = await haproxySite({ bind: "crt ~/certs", files: { "certs/www.pem": [WWW] } });
  const { certctl, haproxy, port, path, issued } = site;
  const place = ["--haproxy", "--config", haproxy.config];
  expect(await certctl.run("issue", `*.${NAME}`, "--name", "all", ...place)).toMatchObject(SERVING);
  writeFile(path("certs/x.pem"), await expiredPem([`x.${NAME}`]));
  expect(await opensslSees(port, `x.${NAME}`)).toBe(issued("all"));
  expect(await certctl.run("check")).toMatchObject(ended(2, /after a restart .*x\.pem/));
  await haproxy.reload();
  expect(await opensslSees(port, `x.${NAME}`)).not.toBe(issued("all"));
});

test("a key that locks out TLS 1.2 clients is rolled back", async () => {
  const old = await opensslCertificate([NAME], "rsa2048");
  const bind = "crt ~/site.pem ciphers ECDHE-RSA-AES128-GCM-SHA256";
  const { install, port } = await haproxySite({ bind, files: { "site.pem": readText(old.combined) } });
  expect(await install()).toMatchObject(ended(1, /--key-type rsa2048/));
  expect(await opensslSees(port, NAME, "-tls1_2")).toBe(old.serial);
});

test("a second HAProxy with the same configuration, socket and pid file is named", async () => {
  const { haproxy, install, port } = await haproxySite();
  const old = await opensslSees(port, NAME);
  const second = createHaproxy({ dir: haproxy.dir, text: readText(haproxy.config) });
  await second.start();
  const { code, output } = await install("--verify-timeout", "1s");
  expect(code).toBe(1);
  for (const each of [haproxy, second]) expect(output).toContain(`process ${each.pid()}`);
  expect(await opensslSees(port, NAME)).toBe(old);
});

test("a standby that holds none of its addresses is judged by the Runtime API", async () => {
  const body = "frontend standby\n bind 192.0.2.77:8443 transparent ssl crt ~/site.pem";
  const files = { "site.pem": [NAME], "b.pem": ["b.test"] };
  const { haproxy, install, path, issued } = await haproxySite({ bind: "crt ~/b.pem", body, files });
  const result = await install();
  expect(result).toMatchObject(ended(0, /192\.0\.2\.77/));
  expect(result.output).not.toContain("not verified");
  expect(await haproxy.ask(`show ssl cert ${path("site.pem")}`)).toContain(issued());
});

test("the configuration is read and checked with the flags of the running process", async () => {
  const body = `.if streq("$HAPROXY_LOCALPEER",lb1)
    bind unix@~/lb1.sock ssl crt ~/site.pem
    .else
    bind unix@~/lb2.sock ssl crt ~/missing.pem
    .endif
    backend app
    server gone gone.invalid:80 init-addr last`;
  const site = await haproxySite({ body, started: false });
  const text = readText(site.haproxy.config);
  await createHaproxy({ dir: site.haproxy.dir, text, args: ["-L", "lb1", "-dr"] }).start();
  expect(await site.install()).toMatchObject(ended(0, /is serving it on .*lb1\.sock/));
  expect(await opensslSees(site.port, NAME)).toBe(site.issued());
});

test("a file that HAProxy loads with the certificate means a reload", async () => {
  const issuer = readText((await opensslCertificate(["issuer"])).cert);
  const site = await haproxySite({ files: { "site.pem": [NAME], "site.pem.issuer": issuer } });
  expect(await site.install()).toMatchObject(SERVING);
  expect(site.haproxy.reloads()).toBe(1);
});

test("a listener that turns this host away is reported as such", async () => {
  const { install } = await haproxySite({ body: "tcp-request connection reject" });
  expect(await install("--verify-timeout", "1s")).toMatchObject(ended(1, /turns away[\s\S]*--verify/));
});

test("a revocation fails unless the command made every HAProxy reload", async () => {
  const bind = "crt ~/site.pem verify required ca-file ~/ca.pem crl-file ~/crl.pem";
  const site = await haproxySite({ bind, files: {}, started: false });
  const { certctl, haproxy, path } = site;
  const trust = ["--ca-file", path("ca.pem"), "--crl-file", path("crl.pem")];
  expect(await site.install(...trust)).toMatchObject(ended(0));
  await haproxy.start();
  const script = writeFile(path("reload"), `kill -USR2 ${haproxy.pid()}`);
  expect(await site.install(...trust, "--reload-cmd", `sh ${script}`)).toMatchObject(ended(0));
  await certctl.ok("issue", "ann", "--client");

  site.configure(`bind 127.0.0.1:${await listen(createServer())}`);
  expect(await certctl.run("revoke", "ann")).toMatchObject(ended(1, /refused the reload/));
  site.configure();
  const second = createHaproxy({ text: readText(haproxy.config).replace(/pidfile.*/, "") });
  await second.start();
  expect(await certctl.run("renew")).toMatchObject(ended(1, new RegExp(`process ${second.pid()}`)));
  await second.stop();
  expect(await certctl.run("renew")).toMatchObject(ended(0));
  writeFile(script, "true");
  await certctl.ok("issue", "bob", "--client");
  expect(await certctl.run("revoke", "bob")).toMatchObject(ended(1, /did not reload/));
  expect(await certctl.run("renew")).toMatchObject(ended(1, /did not reload/));
  writeFile(script, `kill -USR2 ${haproxy.pid()}`);
  expect(await certctl.run("renew")).toMatchObject(ended(0));
});

test("a file that HAProxy does not load is a warning, and critical while clients get an expired one", async () => {
  const { certctl, haproxy, install, path, port, issued } = await haproxySite();
  expect(await install("--pem", path("new.pem"))).toMatchObject(ended(0, /does not load/));
  expect(await certctl.run("check")).toMatchObject(ended(1, /does not load .*new\.pem/));
  writeFile(path("site.pem"), await expiredPem([NAME]));
  await haproxy.reload();
  expect(await certctl.run("check")).toMatchObject(ended(2, /site\.pem\), which expired/));
  writeFile(haproxy.config, readText(haproxy.config).replace("site.pem", "new.pem"));
  await haproxy.reload();
  expect(await opensslSees(port, NAME)).toBe(issued());
  expect(await certctl.run("check")).toMatchObject(ended(0));
});

test("changing only a setting keeps the target's --config", async () => {
  const { certctl, install, path } = await haproxySite({ started: false });
  expect(await install()).toMatchObject(ended(0));
  await certctl.ok("install", NAME, "haproxy", "--ca-file", path("clients.pem"));
  const { targets } = (await certctl.ok("show", NAME, "--json")).json;
  expect(targets).toMatchObject([{ files: [path("site.pem"), path("clients.pem")] }]);
});
