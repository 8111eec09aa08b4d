// Slips that must not cost a key, a setting or a revocation.
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  command,
  freshName,
  readText,
  scratch,
  snapshot,
  startPebble,
  startPostgres,
  writeFile,
} from "../harness/index.ts";
import { crlVerdict, ended, opensslCa } from "../harness/scenes/ca-tools.ts";
import { NAME, oneSite, withCa } from "../harness/scenes/nginx-site.ts";

test("--out never overwrites a key, and goes by the file's ending", async () => {
  const certctl = await withCa();
  const [key, der] = [join(certctl.cwd, "root.key"), join(certctl.cwd, "root.der")];
  await certctl.ok("ca", "offline", "--out", key);
  const before = readText(key);
  expect(await certctl.run("ca", "export", "--out", key)).toMatchObject(ended(1, /holds a private key/));
  expect(readText(key)).toBe(before);
  await certctl.ok("ca", "export", "--out", der);
  expect(readText(der)).not.toContain("BEGIN");
});

test("an export without a key replaces a truststore, and never a keystore", async () => {
  const certctl = await withCa(NAME);
  const password = writeFile(join(certctl.cwd, "password"), "correct horse");
  for (const _time of [1, 2]) {
    await certctl.ok("export", NAME, "--out", "keys.p12", "--password-file", password);
    await certctl.ok("ca", "export", "--out", "trust.p12");
  }
  const before = readText(join(certctl.cwd, "keys.p12"));
  expect(await certctl.run("ca", "export", "--out", "keys.p12")).toMatchObject(
    ended(1, /holds a private key/),
  );
  expect(readText(join(certctl.cwd, "keys.p12"))).toBe(before);
});

test("an index that was forgotten can be added, and one CA never gets two names", async () => {
  const [old, certctl] = [await opensslCa(), command()];
  const gone = await old.issue("gone");
  await old.revoke(gone);
  const withoutIndex = old.importArgs.slice(0, old.importArgs.indexOf("--index"));
  expect((await certctl.ok(...withoutIndex)).stderr).toContain("valid again");
  expect(await certctl.run(...old.importArgs, "--name", "twin")).toMatchObject(ended(1, /already here/));
  await certctl.ok(...old.importArgs);
  expect(await crlVerdict(gone, old.cert, (await certctl.ok("ca", "crl")).stdout)).toMatch(/revoked/);
});

test("`check` misses a CA that is gone", async () => {
  const certctl = await withCa();
  await certctl.ok("issue", NAME);
  rmSync(join(certctl.home, "authorities/default.json"));
  expect(await certctl.run("check")).toMatchObject(ended(2, /existed, but .* is gone/));
});

test("installing again keeps the CRL file, and another folder keeps the target that is served", async () => {
  const { certctl, nginx, install, served } = await oneSite();
  const crl = join(scratch(), "crl.pem");
  await nginx.start();
  await certctl.ok(...install, "--crl-file", crl);
  await certctl.ok(...install);
  expect((await certctl.ok(...install, "--dir", scratch())).stderr).toContain("does not name");
  rmSync(crl);
  await certctl.ok("renew", "--force");
  expect(existsSync(crl)).toBe(true);
  expect(await served()).toBe(certctl.serial());
});

test("a request that would take a name from a site is refused before it is issued", async () => {
  const { certctl, install } = await oneSite("server_name other.test;");
  await certctl.ok("issue", NAME, "other.test");
  await certctl.ok(...install);
  const serial = certctl.serial();
  expect(await certctl.run("issue", NAME)).toMatchObject(ended(1, /also serves other\.test/));
  expect(certctl.serial()).toBe(serial);
});

test("issuing again keeps the hooks, and the next pass removes the TXT record of a killed order", async () => {
  const [pebble, certctl, name] = [await startPebble(), command(), freshName()];
  const [webroot, log] = [scratch(), join(scratch(), "log")];
  await certctl.ok(
    "issue",
    name,
    ...pebble.args,
    ...pebble.standaloneArgs,
    "--post-hook",
    `echo post >> ${log}`,
  );
  await certctl.ok("issue", name, ...pebble.args, ...pebble.standaloneArgs);
  await certctl.ok("renew", "--dry-run");
  expect(readText(log)).toBe("post\npost\n");

  // The hook stands in for a DNS provider, and kills the command that runs it.
  const hook = `if [ $CERTCTL_ACTION = present ]; then touch ${webroot}/txt; kill -9 $PPID; else rm ${webroot}/txt; fi`;
  expect(
    (
      await certctl.run(
        "issue",
        freshName(),
        ...pebble.args,
        "--dns-hook",
        hook,
        "--dns-resolver",
        pebble.dns.address,
      )
    ).signal,
  ).toBe("SIGKILL");
  expect(Object.keys(snapshot(webroot))).toEqual(["txt"]);
  await certctl.ok("renew");
  expect(snapshot(webroot)).toEqual({});
});

test("a fleet host does not run without its store, and keeps its own targets through a restore", async () => {
  const { env } = await (await startPostgres()).database();
  const [one, two, backup] = [command({ env }), command({ env }), join(scratch(), "backup")];
  await one.ok("ca", "init");
  await one.ok("issue", NAME);
  for (const host of [one, two]) await host.ok("install", NAME, "files", "--dir", join(host.cwd, "tls"));
  await one.ok("store", "copy", "--to", backup);
  await two.ok("store", "copy", "--from", backup, "--force");
  expect((await two.json("show", NAME)).targets[0].files[0]).toContain(two.cwd);

  const forgetful = two.with({ env: { CERTCTL_STORE: undefined } });
  for (const args of [["renew"], ["store", "copy", "--to", scratch()]]) {
    expect(await forgetful.run(...args)).toMatchObject(ended(1, /CERTCTL_STORE is not set/));
  }
});
