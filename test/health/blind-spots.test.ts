import { chmodSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PostgresStore } from "../../packages/postgres-store/src/store.ts";
import {
  command,
  defer,
  OBEY_FILE_MODES,
  openssl,
  opensslCertificate,
  readText,
  scratch,
  serialOf,
  startPebble,
  startPostgres,
  writeFile,
} from "../harness/index.ts";
import { balancer, commandIn, DAY } from "../harness/scenes/balancer.ts";
import { fakeCrontab } from "../harness/scenes/fake-crontab.ts";

const check = async (certctl) => (await certctl.run("check", "--json")).json;
const codes = async (certctl) =>
  (await check(certctl)).problems.map(({ severity, code, name }) => [severity, code, name].join(" ").trim());

/** The command on a later day, on which a pass has just run. */
async function after(certctl, days: number) {
  const later = certctl.with({ now: Date.now() + days * DAY });
  await later.ok("renew");
  return later;
}

async function managed(env = {}) {
  const scene = await balancer();
  const certctl = scene.certctl.with({ env });
  const files = await opensslCertificate(["a.test"]);
  scene.site("_", await opensslCertificate(["localhost"], "p256", 1));
  scene.site("a.test", files);
  await scene.nginx.start();
  await certctl.ok("ca", "init");
  await certctl.ok("issue", "a.test", "--nginx", "--config", scene.nginx.config);
  return { ...scene, certctl, files };
}

test("the site next door warns from 14 days before its end, fails no renewal, and can be muted", async () => {
  const { certctl, nginx, site, at, served } = await managed();
  site("next.test", await opensslCertificate(["next.test"]));
  await nginx.reload();
  await certctl.ok("alerts", "set", "--command", `echo "$CERTCTL_EVENT $CERTCTL_NAME" >> ${at("alerts")}`);
  expect(await codes(await after(certctl, 15))).toEqual([]);
  expect(await codes(await after(certctl, 17))).toEqual(["warning site-expiring next.test"]);
  const expired = await after(certctl, 31);
  expect(await codes(expired)).toEqual(["warning site-expired next.test"]);
  expect(readText(at("alerts"))).toBe("expiring next.test\nexpiring next.test\n");

  await expired.ok("alerts", "mute", "next.test", "--for", "2d");
  expect((await expired.ok("check")).stdout).toBe("OK: 1 certificate, 1 muted\n");
  expect((await expired.ok("alerts", "mute", "a.test")).stderr).toMatch(/No warning about a.test/);
  const later = await after(certctl, 34);
  await later.paste(commandIn((await check(later)).problems[0].hint, "issue"));
  expect(await codes(later)).toEqual([]);
  expect(await served("next.test")).toBe(serialOf(certctl.live("next.test").cert));
  await certctl.ok("alerts", "unmute", "a.test");
  expect((await certctl.run("alerts", "unmute", "a.test")).code).toBe(1);
});

test("a server that presents our certificate without being a target is critical, and the hint installs it", async () => {
  const { certctl, haproxy, frontend, at, served, ports } = await managed();
  const { fullchain, key } = certctl.live("a.test");
  frontend(writeFile(at("copy.pem"), readText(fullchain) + readText(key), 0o600));
  await haproxy.start();
  rmSync(join(certctl.home, "bindings/a.test.json"));
  const { problems } = await check(certctl);
  expect(problems).toMatchObject(
    Array(2).fill({ severity: "critical", code: "not-a-target", name: "a.test" }),
  );
  expect((await certctl.run("renew")).code).toBe(1);
  for (const { hint } of problems) await certctl.paste(commandIn(hint, "install"));
  await certctl.ok("check");
  await certctl.ok("renew", "--force");
  expect([await served("a.test"), await served("a.test", ports.haproxyHttps)]).toEqual(
    Array(2).fill(serialOf(fullchain)),
  );
});

test("a server that reads live/ is reached by a deploy hook, and by nothing else", async () => {
  const { certctl, nginx, site, served } = await balancer();
  await certctl.ok("issue", "a.test", "--self-signed");
  site("a.test", { cert: certctl.live("a.test").fullchain, key: certctl.live("a.test").key });
  await nginx.start();
  const [{ code, hint }] = (await check(certctl)).problems;
  expect(code).toBe("not-a-target");
  await certctl.ok("issue", "a.test", "--self-signed", "--deploy-hook", `${nginx.commandLine} -s reload`);
  await certctl.ok("check");
  await certctl.ok("issue", "a.test", "--self-signed", "--deploy-hook", "");
  await certctl.paste(commandIn(hint, "install"));
  await certctl.ok("renew", "--force");
  expect(await served("a.test")).toBe(serialOf(certctl.live("a.test").cert));
  await certctl.ok("check");
});

test("a site that has lost its lines, or rejects handshakes, is critical", async () => {
  const { certctl, nginx, site, drop, files, served, ports } = await managed();
  site("a.test", files, "ssl_reject_handshake on;");
  await nginx.reload();
  expect(await certctl.run("renew")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/Take ssl_reject_handshake out/),
  });
  site("a.test");
  await nginx.reload();
  for (const _pass of [1, 2]) expect((await certctl.run("renew")).code).toBe(1);
  const [{ severity, hint }] = (await check(certctl)).problems;
  expect(severity).toBe("critical");
  await certctl.paste(`${commandIn(hint, "install")} --https-port ${ports.https}`);
  expect(await served("a.test")).toBe(serialOf(certctl.live("a.test").cert));
  await certctl.ok("check");
  drop("a.test");
  await nginx.reload();
  await certctl.paste(commandIn((await check(certctl)).problems[0].hint, "remove"));
  await certctl.ok("check");
});

test("an exported copy warns 30 days before its end, until a newer one is exported or it is revoked", async () => {
  const certctl = command();
  await certctl.ok("ca", "init");
  for (const name of ["alice", "bob"]) {
    await certctl.ok("issue", name, "--client", "--lifetime", "1y");
    await certctl.ok("export", name, "--format", "combined", "--out", `${name}.pem`);
  }
  expect(await codes(await after(certctl, 330))).toEqual([]);
  const later = await after(certctl, 340);
  expect(await codes(later)).toEqual(["warning handout-expiring alice", "warning handout-expiring bob"]);
  await later.ok("export", "alice", "--format", "pem", "--out", "without-key.pem");
  expect((await later.run("export", "alice", "--out", "missing/alice.pem")).code).toBe(1);
  await later.ok("revoke", "bob");
  const last = await after(certctl, 370);
  expect(await codes(last)).toEqual(["warning handout-expired alice"]);
  await last.ok("export", "alice", "--format", "combined", "--out", "alice.pem");
  expect(await codes(last)).toEqual([]);
});

test("a signed certificate without a successor warns in its last sixth, until a week after", async () => {
  const certctl = command();
  await certctl.ok("ca", "init");
  const { key } = await opensslCertificate();
  const sign = async (by, name: string) => {
    const csr = join(certctl.cwd, "request.csr");
    await openssl(
      "req",
      "-new",
      "-key",
      key,
      "-subj",
      `/CN=${name}`,
      "-addext",
      `subjectAltName=DNS:${name}`,
      "-out",
      csr,
    );
    await by.ok("sign", csr, "--lifetime", "60d", "--out", `${name}.pem`);
  };
  for (const name of ["db.test", "mq.test"]) await sign(certctl, name);
  expect(await codes(await after(certctl, 49))).toEqual([]);
  const later = await after(certctl, 51);
  expect((await codes(later)).sort()).toEqual([
    "warning handout-expiring db.test",
    "warning handout-expiring mq.test",
  ]);
  await sign(later, "mq.test");
  expect(await codes(await after(certctl, 66))).toEqual(["warning handout-expired db.test"]);
  expect(await codes(await after(certctl, 68))).toEqual([]);
});

test("three days without a pass are a dead schedule, whether or not one is installed", async () => {
  const certctl = command({ env: fakeCrontab().env });
  await certctl.ok("issue", "a.test", "--self-signed");
  const on = (day: number) => certctl.with({ now: Date.now() + day * DAY });
  expect([await codes(on(2.9)), await codes(on(3.1))]).toEqual([[], ["warning schedule-dead"]]);
  await on(3.1).ok("schedule", "install", "--method", "cron");
  expect([await codes(on(3.2)), await codes(on(6.2))]).toEqual([[], ["warning schedule-dead"]]);
  expect(await codes(await after(certctl, 6.2))).toEqual([]);
});

test("check reads the records that a renewal needs, and tries the disk that it writes to", async () => {
  const [pebble, dir] = [await startPebble(), scratch()];
  const certctl = command({ wrapper: OBEY_FILE_MODES });
  await certctl.ok("issue", "a.test", ...pebble.args, ...pebble.standaloneArgs);
  await certctl.ok("install", "a.test", "files", "--dir", dir);
  for (const folder of ["accounts", "directories", "bindings"]) {
    const path = join(certctl.home, folder, readdirSync(join(certctl.home, folder))[0]);
    const text = readText(path);
    for (const spoil of [() => writeFile(path, ""), () => rmSync(path)]) {
      spoil();
      expect((await check(certctl)).status, `${folder} ${spoil}`).not.toBe("ok");
    }
    writeFile(path, text, 0o600);
    await certctl.ok("check");
  }
  chmodSync(dir, 0o555);
  defer(() => chmodSync(dir, 0o755));
  expect(await codes(certctl)).toEqual(["critical target-unwritable a.test"]);
});

test("a failure that a pass has noted is gone as soon as its cause is fixed", async () => {
  const certctl = command();
  await certctl.ok("ca", "init");
  await certctl.ok("issue", "a.test");
  const path = join(certctl.home, "authorities/default.json");
  const text = readText(path);
  writeFile(path, "");
  expect((await certctl.run("renew")).code).toBe(1);
  writeFile(path, text, 0o600);
  await certctl.ok("check");
});

test("in a fleet, a host that lost its home says so to the others, and an old daemon is named", async () => {
  const { env, url, keyFile } = await (await startPostgres()).database();
  const { certctl } = await managed(env);
  const laptop = command({ env });
  rmSync(certctl.home, { recursive: true });
  expect((await certctl.run("renew")).code).toBe(1);
  const { problems } = await check(laptop);
  expect(problems.map(({ code }) => code)).toContain("not-a-target");
  await certctl.paste(commandIn(problems[0].hint, "install"));
  await certctl.ok("renew");
  await laptop.ok("check");

  // As the first release reports itself.
  const store = new PostgresStore(url, keyFile);
  defer(() => store.close());
  const data = {
    seenAt: new Date().toISOString(),
    expectedBy: new Date(Date.now() + DAY).toISOString(),
    serving: [],
  };
  await store.put("hosts", "lb2-abcdef", { data, secrets: {} }, undefined);
  await laptop.ok("check");
  const { stderr } = await laptop.ok("ca", "init", "--name", "other", "--crl-url", "http://crl.test/");
  expect(stderr).toMatch(/lb2-abcdef runs a certctl .* too old for the store's format 2/);
  expect(await codes(laptop)).toEqual(["warning host-outdated lb2-abcdef"]);
});
