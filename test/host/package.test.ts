// The Debian package, from installing to purging, on a host without Node. Each test goes on from the one before.
// `npm run test:host` builds it into release/fast/ first.
import { existsSync, readdirSync, readlinkSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { curl, HOST_HOME, type HostPebble, startHostPebble, systemctl } from "../harness/host.ts";
import {
  handshake,
  isListening,
  REPOSITORY,
  readText,
  run,
  runOk,
  scratch,
  serialOf,
  snapshot,
  startPostgres,
  type TestDatabase,
  waitFor,
  writeFile,
} from "../harness/index.ts";
import { expectHttps, issueArgs } from "./first-minute-checks.ts";
import { IPV4_ONLY, type Site, startSite } from "./first-minute-sites.ts";

const { version } = JSON.parse(readText(join(REPOSITORY, "package.json")));
const DEB = join(REPOSITORY, `release/fast/certctl_${version.replaceAll("-", "~")}_amd64.deb`);
const UNITS = "/etc/systemd/system";
/** A second home, whose store is PostgreSQL. It has the daemon and the CA, and the default home has the timer. */
const FLEET_HOME = "/var/lib/certctl-fleet";
const CA_SERVICE = "private-ca.service";
const [METRICS, DIRECTORY] = ["http://127.0.0.1:9793/metrics", "https://localhost:8443/acme/directory"];
const root = join(scratch(), "root.pem");

let pebble: HostPebble;
let site: Site;
let database: TestDatabase;

const certctl = (...args: string[]) => runOk("certctl", args, { env: { HOME: "/root" } });
const fleet = (...args: string[]) =>
  runOk("certctl", ["--home", FLEET_HOME, ...args], { env: { HOME: "/root", ...database.env } });
const units = () => readdirSync(UNITS).filter((name) => /^certctl-renew.*\.(timer|service)$/.test(name));
const unit = (ending: string) => units().find((name) => name.endsWith(ending)) ?? "";
const property = async (name: string, key: string) =>
  (await systemctl("show", "--value", "-p", key, name)).stdout.trim();
const served = async () => (await handshake(443, { servername: site.name })).serial;

/** Waits until nginx serves a newer certificate. `step` is run between the looks. */
async function expectRenewal(step: () => Promise<unknown> = async () => {}): Promise<void> {
  const before = await served();
  const isRenewed = async () => {
    await step();
    return (await served()) !== before || sleep(2000, false);
  };
  await waitFor("a renewal", isRenewed, 150_000);
  await expectHttps(site, pebble);
}

beforeAll(async () => {
  // The tests go on in the Node that is running, but nothing can start another, or read the build.
  await runOk("umount", ["--lazy", "/usr/local/bin/node"]);
  for (const name of ["node", "certctl"]) rmSync(`/usr/local/bin/${name}`);
  for (const folder of ["dist", "scripts"])
    await runOk("mount", ["-t", "tmpfs", "tmpfs", join(REPOSITORY, folder)]);

  // The executable has no clock that a test could move, so certificates come due by being short.
  pebble = await startHostPebble({ validitySeconds: 45 });
  database = await (await startPostgres()).database();
  await runOk("dpkg", ["--install", DEB]);
});

test("it runs without Node, and loads no code that the environment names", async () => {
  expect((await run("sh", ["-c", "command -v node || command -v nodejs"])).stdout).toBe("");
  const mark = join(scratch(), "ran");
  const script = writeFile(`${mark}.cjs`, `require("fs").writeFileSync(${JSON.stringify(mark)}, "");`);
  const result = await runOk("certctl", ["--version"], { env: { NODE_OPTIONS: `--require ${script}` } });
  expect(result.output).toBe(`${version}\n`);
  expect((await run("certctl", ["--require", script])).code).toBe(2);
  expect(existsSync(mark)).toBe(false);
});

test("it has a manual page, completions and licences", async () => {
  const manual = await runOk("man", ["--warnings", "certctl"], { env: { MANWIDTH: "200" } });
  expect(manual.stderr).toBe("");
  const flags = (await certctl("ca", "serve", "--help")).stdout.match(/--[a-z-]+/g) ?? [];
  for (const text of ["--require-eab", ...flags, "certctl ca init && certctl issue api.internal"])
    expect(manual.stdout).toContain(text);

  const complete = `. /usr/share/bash-completion/completions/certctl
    COMP_LINE="certctl sched" COMP_POINT=13; _certctl certctl sched; echo "$COMPREPLY"`;
  expect((await runOk("bash", ["-c", complete])).stdout).toBe("schedule\n");
  expect(readText("/usr/share/zsh/vendor-completions/_certctl")).toMatch(/^#compdef certctl/);

  const notices = await runOk("zcat", ["/usr/share/doc/certctl/THIRD-PARTY-NOTICES.txt.gz"]);
  expect(notices.stdout).toMatch(/^commander \d.*^Node\.js \d.*OpenSSL/ms);
  expect((await runOk("dpkg", ["--verify", "certctl"])).output).toBe("");
});

test("it takes an HTTP site to HTTPS, and the timer renews it", async () => {
  site = await startSite(IPV4_ONLY);
  await certctl(...issueArgs(site, pebble), "--edit-config");
  await expectHttps(site, pebble);

  await certctl("schedule", "install");
  const often = "[Timer]\nOnActiveSec=1s\nOnUnitInactiveSec=4s\nAccuracySec=1s\n";
  writeFile(`${UNITS}/${unit(".timer")}.d/test.conf`, often);
  await systemctl("daemon-reload");
  await systemctl("restart", unit(".timer"));
  await expectRenewal();
});

test("the daemon renews from PostgreSQL, and SIGUSR1 opens no debugger in it", async () => {
  await fleet("ca", "init");
  await fleet("schedule", "install", "--daemon", "--metrics", "9793");
  await fleet("issue", "api.internal", "--lifetime", "1m");
  const serial = () => serialOf(join(FLEET_HOME, "live/api.internal/cert.pem"));
  const before = serial();
  await systemctl("kill", "--kill-whom=main", "--signal=SIGUSR1", unit("daemon.service"));

  await waitFor("the daemon's renewal", () => serial() !== before, 150_000);
  expect((await curl(METRICS)).body).toContain("api.internal");
  expect(await database.dump()).toContain("api.internal");
  expect(await isListening(9229)).toBe(false);
  await fleet("remove", "api.internal");
});

test("`ca serve` issues to certbot", async () => {
  await fleet("ca", "export", "--out", root);
  const environment = Object.entries(database.env).map(([name, value]) => `Environment=${name}=${value}\n`);
  const serve = `/usr/bin/certctl --home ${FLEET_HOME} ca serve --listen 127.0.0.1:8443 --hostname localhost:8443`;
  const flags = "--allow corp.test --allow-address 127.0.0.0/8 --http-port 5002";
  const service = `[Service]\n${environment.join("")}ExecStart=${serve} ${flags}\n`;
  writeFile(`${UNITS}/${CA_SERVICE}`, `${service}[Install]\nWantedBy=multi-user.target\n`);
  await systemctl("enable", "--now", CA_SERVICE);
  await waitFor("the CA to listen", () => isListening(8443));

  const order = ["certonly", "-n", "--agree-tos", "--register-unsafely-without-email", "--server", DIRECTORY];
  await runOk("certbot", [...order, "--standalone", "--http-01-port", 5002, "-d", "db.corp.test"], {
    env: { REQUESTS_CA_BUNDLE: root },
  });
  const live = "/etc/letsencrypt/live/db.corp.test";
  await runOk("openssl", ["verify", "-CAfile", root, "-untrusted", `${live}/chain.pem`, `${live}/cert.pem`]);
});

test("an upgrade restarts certctl's services and no others, and the timer goes on renewing", async () => {
  const [tree, newer] = [join(scratch(), "tree"), join(scratch(), "newer.deb")];
  await runOk("dpkg-deb", ["--raw-extract", DEB, tree]);
  await runOk("sed", ["-i", "s/^Version: .*/&+1/", join(tree, "DEBIAN/control")]);
  await runOk("dpkg-deb", ["-Znone", "--build", tree, newer]);
  const nginx = await property("nginx", "MainPID");

  await runOk("dpkg", ["--install", newer]);
  await waitFor("the CA to listen", () => isListening(8443));
  // The kernel adds "(deleted)" for a process that still runs the old file.
  for (const service of [unit("daemon.service"), CA_SERVICE])
    expect(readlinkSync(`/proc/${await property(service, "MainPID")}/exe`)).toBe("/usr/bin/certctl");
  expect(await property("nginx", "MainPID")).toBe(nginx);
  expect((await curl(METRICS)).status).toBe(200);
  expect((await curl(DIRECTORY, "--cacert", root)).status).toBe(200);
  await expectRenewal();
});

test("removing it pauses the schedule and the CA, and installing it again resumes them", async () => {
  const scheduled = [unit(".timer"), unit("daemon.service")];
  const states = async (verb: string, ...names: string[]) =>
    (await run("systemctl", [verb, ...names])).stdout.trim().split("\n");

  expect((await runOk("dpkg", ["--remove", "certctl"])).stdout).toContain("no longer be renewed");
  expect(existsSync("/usr/bin/certctl")).toBe(false);
  expect(await states("is-active", ...scheduled, CA_SERVICE)).toEqual(["inactive", "inactive", "inactive"]);
  expect(await states("is-enabled", ...scheduled)).toEqual(["disabled", "disabled"]);

  await runOk("dpkg", ["--install", DEB]);
  expect(await states("is-active", ...scheduled)).toEqual(["active", "active"]);
  expect(await states("is-enabled", ...scheduled)).toEqual(["enabled", "enabled"]);
  await waitFor("the CA to listen", () => isListening(8443));
  expect((await curl(DIRECTORY, "--cacert", root)).status).toBe(200);
});

test("the crontab line renews", async () => {
  await certctl("schedule", "install", "--method", "cron");
  // Run as cron would run it, without the wait for its minute.
  const line = (await runOk("crontab", ["-l"])).stdout.replace(/^(\S+ ){5}/, "").replaceAll("\\%", "%");
  await expectRenewal(() => runOk("env", ["-i", "sh", "-c", line]));
});

test("a purge takes the units, and keeps the home and the site", async () => {
  const [home, serial] = [snapshot(HOST_HOME), await served()];
  expect(Object.values(home).join()).toContain("PRIVATE KEY");
  expect(units()).not.toEqual([]);

  await runOk("dpkg", ["--purge", "certctl"]);
  expect(units()).toEqual([]);
  expect((await curl(METRICS)).status).toBe(0);
  expect(snapshot(HOST_HOME)).toEqual(home);
  await systemctl("restart", "nginx");
  expect(await served()).toBe(serial);
});

test("lintian finds nothing, and needs every override", async () => {
  const result = await run("lintian", ["--display-info", "--fail-on", "error,warning,info", DEB]);
  expect(result).toMatchObject({ code: 0, stdout: "" });
});
