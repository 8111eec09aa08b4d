import {
  chmodSync,
  chownSync,
  linkSync,
  lstatSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  certificatesIn,
  handshake,
  listen,
  modeOf,
  opensslCertificate,
  readText,
  scratch,
  snapshot,
  writeFile,
} from "../harness/index.ts";
import { ended, haproxySite, NAME } from "../harness/scenes/haproxy-site.ts";

const RELOADED = ended(0, /HAProxy is serving it on [^,]+$/m);

test.each([
  ["no socket", { socket: false }],
  [
    "a socket that is not of level admin",
    { socket: false, global: "stats socket ~/admin.sock level operator" },
  ],
  ["a payload over tune.bufsize", { global: "tune.bufsize 4096" }],
])("with %s, the master reloads once, even under cron's PATH", async (_, options) => {
  const { certctl, haproxy, served, issued } = await haproxySite(options);
  const names = Array.from({ length: 100 }, (_, index) => `a-rather-long-name-${index}.${NAME}`);
  await certctl.ok("issue", NAME, ...names);
  const cron = certctl.with({ env: { PATH: "/usr/bin:/bin" } });
  expect(await cron.run("install", NAME, "haproxy", "--config", haproxy.config)).toMatchObject(RELOADED);
  expect(await served()).toBe(issued());
  expect(haproxy.reloads()).toBe(1);
});

test("an empty reply, from a buffer smaller than the configuration says, means a reload", async () => {
  const { certctl, haproxy, install, served, issued } = await haproxySite({ global: "tune.bufsize 4096" });
  writeFile(haproxy.config, readText(haproxy.config).replace("tune.bufsize 4096", ""));
  await certctl.ok(
    "issue",
    NAME,
    ...Array.from({ length: 100 }, (_, index) => `a-rather-long-name-${index}.${NAME}`),
  );
  expect(await install()).toMatchObject(RELOADED);
  expect(await served()).toBe(issued());
});

test("a swap serves the whole chain, from a tidy file that survives a restart", async () => {
  const { certctl, haproxy, port, install, path, served, issued } = await haproxySite();
  expect(await install()).toMatchObject(ended(0, /without a reload/));
  const { chain } = await handshake(port, { servername: NAME });
  const wanted = certificatesIn(certctl.live(NAME).fullchain);
  expect(chain.map(({ serialNumber }) => serialNumber)).toEqual(
    wanted.map(({ serialNumber }) => serialNumber),
  );
  expect(readText(path("site.pem"))).toMatch(
    /^(-----BEGIN [A-Z ]+-----\n([\w+/=]+\n)+-----END [A-Z ]+-----\n){3}$/,
  );
  await haproxy.stop();
  await haproxy.start();
  expect(await served()).toBe(issued());
});

test("--reload-cmd wins over the socket, and meanwhile the crt directory is always fit to load", async () => {
  const { haproxy, install, served, issued } = await haproxySite({
    bind: "crt ~/certs",
    files: { "certs/a.pem": [NAME] },
  });
  const listing = join(scratch(), "listing");
  const reload = `ls ${haproxy.dir}/certs > ${listing} && kill -USR2 ${haproxy.pid()}`;
  expect(await install("--reload-cmd", reload)).toMatchObject(RELOADED);
  expect(await served()).toBe(issued());
  expect(readText(listing)).toBe("a.pem\n");
  expect(haproxy.reloads()).toBe(1);
});

test("--socket names one that the configuration does not", async () => {
  const { haproxy, install } = await haproxySite();
  writeFile(haproxy.config, readText(haproxy.config).replace(/stats socket.*/, ""));
  expect(await install("--socket", haproxy.socket)).toMatchObject(ended(0, /without a reload/));
});

test("a refused reload is rolled back, and the next renew deploys without issuing", async () => {
  const { certctl, install, configure, served, issued, path } = await haproxySite({ socket: false });
  expect(await install()).toMatchObject(RELOADED);
  const [old, oldFile] = [issued(), readText(path("site.pem"))];
  const taken = await listen(createServer());
  configure(`bind 127.0.0.1:${taken}`);

  expect(await certctl.run("renew", "--force")).toMatchObject(
    ended(1, new RegExp(`refused the reload[^]*port ${taken} is already in use[^]*old files are back`)),
  );
  expect(await served()).toBe(old);
  expect(readText(path("site.pem"))).toBe(oldFile);

  const pending = issued();
  expect(pending).not.toBe(old);
  configure();
  await certctl.ok("renew");
  expect([issued(), await served()]).toEqual([pending, pending]);
});

test("a swap that a listener does not show is undone, in memory and on disk", async () => {
  const site = await haproxySite({
    bind: "crt ~/first.pem crt ~/certs",
    files: { "first.pem": [NAME], "certs/b.pem": ["b.test"] },
  });
  const before = snapshot(site.path("certs"));
  expect(await site.install("--pem", site.path("certs/a.pem"), "--verify-timeout", "1s")).toMatchObject(
    ended(1, /serves another certificate[\s\S]*loads .*first.pem first/),
  );
  expect(snapshot(site.path("certs"))).toEqual(before);
  expect(await site.haproxy.ask("show ssl cert")).not.toContain("a.pem");
  expect(site.haproxy.reloads()).toBe(0);
});

test("a configuration that was already broken is quoted, and nothing changes", async () => {
  const { install, configure, path } = await haproxySite();
  configure("no-such-keyword");
  const before = snapshot(path(""));
  expect(await install()).toMatchObject(
    ended(1, /fails its own check[\s\S]*unknown keyword 'no-such-keyword'/),
  );
  expect(snapshot(path(""))).toEqual(before);
});

test("a link into another tool's tree is replaced only on request, and never written through", async () => {
  const { install, path, served, issued } = await haproxySite();
  const theirs = join(scratch(), "theirs.pem");
  renameSync(path("site.pem"), theirs);
  symlinkSync(theirs, path("site.pem"));
  const before = readText(theirs);
  expect(await install()).toMatchObject(ended(1, /symbolic link[\s\S]*--replace-links/));
  expect(await install("--replace-links")).toMatchObject(ended(0, /backup/));
  expect(await served()).toBe(issued());
  expect(lstatSync(path("site.pem")).isFile()).toBe(true);
  expect(readText(theirs)).toBe(before);
});

// A hard link stands in for a container's mount of one file: both hold on to the inode.
test("a file mounted on its own needs --in-place, and keeps its group's access", async () => {
  const { haproxy, port, install, path, served, issued } = await haproxySite();
  const pem = join(scratch(), "host.pem");
  const gid = process.getuid() === 0 ? 4242 : process.getgid();
  linkSync(path("site.pem"), pem);
  chownSync(pem, process.getuid(), gid);
  chmodSync(pem, 0o640);
  const args = ["--pem", pem, "--reload-cmd", `kill -USR2 ${haproxy.pid()}`, "--verify", `127.0.0.1:${port}`];
  expect(await install(...args, "--verify-timeout", "1s")).toMatchObject(
    ended(1, /old certificate[\s\S]*--in-place/),
  );

  rmSync(pem);
  linkSync(path("site.pem"), pem);
  expect(await install(...args, "--in-place")).toMatchObject(RELOADED);
  expect(await served()).toBe(issued());
  expect([statSync(pem).gid, modeOf(pem)]).toEqual([gid, "640"]);
});

test("rollback serves the previous version until it is due, and uninstall leaves HAProxy serving", async () => {
  const { certctl, haproxy, install, served, issued } = await haproxySite();
  expect(await install()).toMatchObject(ended(0));
  const first = issued();
  await certctl.ok("renew", "--force");
  expect(await served()).not.toBe(first);
  await certctl.ok("rollback", NAME);
  await certctl.ok("renew");
  expect(await served()).toBe(first);

  await certctl.ok("uninstall", NAME);
  await certctl.ok("renew", "--force");
  expect(haproxy.reloads()).toBe(0);
  await haproxy.reload();
  expect(await served()).toBe(first);
});

test("renewing many certificates on one HAProxy with no socket takes one reload", async () => {
  const names = ["b.test", "c.test", "d.test"];
  const files = { "certs/0.pem": readText((await opensslCertificate()).combined) };
  const { certctl, haproxy, served, issued } = await haproxySite({
    socket: false,
    bind: "crt ~/certs",
    files,
  });
  for (const name of names) await certctl.ok("issue", name, "--haproxy", "--config", haproxy.config);
  const before = haproxy.reloads();
  await certctl.ok("renew", "--force");
  expect(haproxy.reloads()).toBe(before + 1);
  for (const name of names) expect(await served(name)).toBe(issued(name));
});
