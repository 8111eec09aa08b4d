import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { command, freePort, isListening, leafOf, scratch, writeFile } from "../harness/index.ts";
import { prepareCa } from "../harness/library.ts";
import { startDaemon } from "../harness/scenes/daemon-log.ts";
import { NAME, oneSite } from "../harness/scenes/nginx-site.ts";

const DAY = 86_400_000;
const ESCAPE = "\x1b[";

async function selfSigned(...more: string[]) {
  const certctl = command();
  await certctl.ok("issue", "a.test", "--self-signed", "--lifetime", "90d", ...more);
  return { certctl, after: (days: number) => certctl.with({ now: Date.now() + days * DAY }) };
}

function damage(home: string, name: string, collection = "certificates") {
  const folder = join(home, collection);
  const file = readdirSync(folder).find((each) => each.startsWith(name));
  writeFileSync(join(folder, file ?? ""), "{");
}

test("renew --quiet prints nothing unless something failed", async () => {
  const { certctl, after } = await selfSigned("--deploy-hook", "echo chatter; [ ! -e ~/broken ]");
  for (const days of [0, 61])
    expect(await after(days).run("renew", "--quiet", "--rehearse")).toMatchObject({ code: 0, output: "" });
  writeFile(join(certctl.cwd, "broken"), "");
  const stderr = expect.stringMatching(/^✗ a.test: The deploy hook exited with 1/);
  expect(await after(122).run("renew", "--quiet")).toMatchObject({ code: 1, stdout: "", stderr });
});

test("list shows it all at a glance, in colour on a terminal only", async () => {
  const { certctl, after } = await selfSigned();
  await certctl.ok("install", "a.test", "files", "--dir", scratch());
  await after(46).ok("renew");
  const { stdout } = await after(46).ok("list");
  const [headings, row] = stdout.split("\n").map((line) => line.split(/ {2,}/));
  expect(headings).toEqual(["NAME", "NAMES", "ISSUER", "TIME LEFT", "RENEWAL", "TARGETS", "REHEARSAL"]);
  const [left, renewal] = [expect.stringMatching(/^███░░░ 4\d days$/), expect.stringMatching(/^\d{4}-/)];
  expect(row).toEqual(["a.test", "a.test", "self-signed", left, renewal, "files not verified", "-"]);

  const onTerminal = async (env: Record<string, string>) =>
    (await after(46).with({ env }).startOnTerminal("list").done).stdout;
  expect(await onTerminal({})).toContain(`${ESCAPE}32m███`);
  expect(await onTerminal({ NO_COLOR: "1" })).toBe(stdout.replaceAll("\n", "\r\n"));
});

describe("check", () => {
  test("exits 0, 1 or 2 as a certificate goes unrenewed", async () => {
    const { after } = await selfSigned();
    for (const [days, code, line] of [
      [0, 0, /^OK: 1 certificate\n$/],
      [62, 1, /^WARNING: a.test: It has been due/],
      [80, 2, /^CRITICAL: a.test: It expires in/],
      [91, 2, /^CRITICAL: a.test: It expired/],
    ] as const) {
      expect(await after(days).run("check")).toMatchObject({ code, stdout: expect.stringMatching(line) });
    }
  });

  test("exits 3 when it cannot tell, and says so where a monitor looks", async () => {
    const certctl = command();
    const unknown = { code: 3, stdout: expect.stringMatching(/^UNKNOWN: /) };
    expect(await certctl.run("check")).toMatchObject(unknown);
    expect(await certctl.with({ env: { CERTCTL_STORE: "nonsense" } }).run("check")).toMatchObject(unknown);
    expect(await certctl.with({ home: writeFile(join(scratch(), "file"), "") }).run("check")).toMatchObject(
      unknown,
    );
    expect((await certctl.run("check", "--nonsense")).code).toBe(3);
  });

  test("a damaged record is critical, and hides no other problem", async () => {
    const { certctl, after } = await selfSigned();
    await certctl.ok("issue", "b.test", "--self-signed");
    damage(certctl.home, "b.test");
    const { code, json } = await after(62).run("check", "--json");
    expect(code).toBe(2);
    expect(json.problems).toMatchObject([
      { name: "b.test", severity: "critical" },
      { name: "a.test", severity: "warning" },
      { code: "schedule-dead" },
    ]);
  });

  test("a CRL that nobody signs again is a warning, then critical", async () => {
    const certctl = command();
    await certctl.ok("ca", "init");
    await certctl.ok("ca", "crl");
    const codes = [];
    for (const days of [0, 20, 40])
      codes.push((await certctl.with({ now: Date.now() + days * DAY }).run("check")).code);
    expect(codes).toEqual([0, 1, 2]);
  });
});

describe("daemon --metrics", () => {
  const get = (port: number, path: string) => fetch(`http://127.0.0.1:${port}${path}`);

  /** By name and labels. Any line that is not Prometheus's text format fails the test. */
  async function scrape(port: number): Promise<Record<string, number>> {
    const lines = (await (await get(port, "/metrics")).text()).trimEnd().split("\n");
    const samples = lines.filter((line) => !/^# (HELP|TYPE) /.test(line));
    for (const line of samples) expect(line).toMatch(/^certctl_\w+(\{(\w+="([^"\\]|\\["\\n])*",?)+\})? \d+$/);
    return Object.fromEntries(
      samples.map((line) => [line.slice(8).replace(/ \d+$/, ""), Number(line.split(" ").at(-1))]),
    );
  }

  test("tells the stored expiry from the served one, on loopback", async () => {
    const { certctl, nginx, old, install } = await oneSite();
    await nginx.start();
    await certctl.ok(...install, "--reload-cmd", `[ ! -e ~/broken ] && ${nginx.commandLine} -s reload`);
    await certctl.ok("install", NAME, "files", "--dir", join(scratch(), 'a "b" \\ c'));
    writeFile(join(certctl.cwd, "broken"), "");
    const expiry = (path: string) => Date.parse(leafOf(path).validTo) / 1000;
    // Read now: each attempt of the daemon's puts the new file there for a moment.
    const served = expiry(old.cert);
    const [port, now] = [await freePort(), Date.now() + 61 * DAY];
    const daemon = startDaemon(certctl.with({ now }), "--metrics", port, "--cron", "0 0 1 1 *");
    await daemon.passes(1);

    const target = `{name="${NAME}",type="nginx",path="${old.cert}"}`;
    const metrics = await scrape(port);
    expect(served).toBeLessThan(expiry(certctl.live(NAME).cert));
    expect(metrics).toMatchObject({
      [`certificate_expiry_timestamp_seconds{name="${NAME}"}`]: expiry(certctl.live(NAME).cert),
      [`served_expiry_timestamp_seconds${target}`]: served,
      [`target_failed${target}`]: 1,
      passes_total: 1,
      failures_total: 1,
      last_pass_success: 0,
    });
    expect(metrics.last_pass_timestamp_seconds).toBeGreaterThanOrEqual(Math.floor(now / 1000));
    expect(metrics).toMatchObject({
      status: 2,
      [`problems{code="deploy-failing",kind="deploy",severity="critical",name="${NAME}"}`]: 1,
    });
    const health = await get(port, "/healthz");
    expect([health.status, await health.text()]).toEqual([
      503,
      expect.stringMatching(`^${NAME}: .*deploy-failing`),
    ]);
    expect((await get(port, "/other")).status).toBe(404);
    expect(await isListening(port, "127.0.0.2")).toBe(false);
  });

  test("an empty store and a damaged CA do not look healthy", async () => {
    const [certctl, port] = [command(), await freePort()];
    await startDaemon(certctl, "--metrics", port, "--cron", "0 0 1 1 *").passes(1);
    expect(await scrape(port)).toMatchObject({
      status: 3,
      'problems{code="store-empty",kind="store",severity="unknown",name=""}': 1,
    });
    await prepareCa(certctl);
    expect(await scrape(port)).toMatchObject({ status: 0, damaged_records: 0 });
    damage(certctl.home, "default", "authorities");
    expect(await scrape(port)).toMatchObject({ status: 2, damaged_records: 1 });
    expect((await get(port, "/healthz")).status).toBe(503);
  });

  test("is unhealthy while no pass can be made", async () => {
    const { certctl } = await selfSigned();
    const port = await freePort();
    const daemon = startDaemon(certctl, "--metrics", port, "--cron", "* * * * * *");
    await daemon.passes(1);
    const status = (wanted: number) =>
      daemon.until(`/healthz gave ${wanted}`, async () => (await get(port, "/healthz")).status === wanted);

    const obstacle = join(certctl.home, "authorities");
    writeFile(obstacle, "not a folder");
    await status(503);
    await daemon.until("a pass failed", async () => (await scrape(port)).last_pass_success === 0);
    expect(await scrape(port)).toMatchObject({ store_up: 0, status: 2 });
    expect(await (await get(port, "/healthz")).text()).toMatch(/^The last pass could not be made/);
    expect(await (await get(port, "/")).text()).toContain("store-unreadable");
    rmSync(obstacle);
    await status(200);
  });
});
