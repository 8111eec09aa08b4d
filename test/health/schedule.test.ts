import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { command, modeOf, readText, run, scratch, serialOf, start, waitFor } from "../harness/index.ts";
import { startDaemon } from "../harness/scenes/daemon-log.ts";
import { fakeCrontab } from "../harness/scenes/fake-crontab.ts";

const INSTALL = ["schedule", "install", "--method", "cron"];
const DAY = 86_400_000;

function setUp(table?: string) {
  const crontab = fakeCrontab(table === undefined ? undefined : Buffer.from(table, "latin1"));
  return { crontab, certctl: command({ env: crontab.env }) };
}

/** What cron hands to the shell: a bare % ends the command, and a backslash goes from before those in `escaped`. */
function afterCron(line: string, escaped: string): string {
  const text = Buffer.from(line, "latin1")
    .toString()
    .trimEnd()
    .replace(/^(\S+ ){5}/, "");
  return text.replace(/\\(.)|%.*/g, (all, next) => (!next ? "" : escaped.includes(next) ? next : all));
}

describe("schedule", () => {
  test("install, show and remove leave every other byte of the crontab alone", async () => {
    const above = 'MAILTO=""\n# caf\xe9 \xff\r\n\n  5 4 * * *\techo 100\\% # certctl renew\n';
    const below = "@reboot  true  \n\n";
    const { crontab, certctl } = setUp(above);
    expect(await certctl.json("schedule", "show")).toEqual({ installed: false });
    expect((await certctl.ok(...INSTALL, "--dry-run")).stdout).toContain("renew --quiet --rehearse");
    expect(crontab.read()).toBe(above);

    const { text } = await certctl.json(...INSTALL);
    expect(text).toMatch(/^[1-5]?\d \* \* \* \* .* \/\S+ \/\S+\/certctl\.cjs --home \/\S+ renew /);
    expect(crontab.read()).toBe(`${above}${text}\n`);
    expect((await certctl.ok("schedule", "show")).stdout).toBe(`${text}\n`);
    expect((await certctl.ok("issue", "a.test", "--self-signed")).stderr).not.toContain("Nothing renews it");

    crontab.write(`${above}${text}\n${below}`);
    await certctl.ok(...INSTALL);
    expect(crontab.read()).toBe(`${above}${text}\n${below}`);

    const other = (await command({ env: crontab.env }).json(...INSTALL)).text;
    await certctl.ok("schedule", "remove");
    expect(crontab.read()).toBe(`${above}${below}${other}\n`);
    expect((await certctl.ok("schedule", "remove")).stderr).toContain("Nothing was scheduled");
  });

  test("a crontab that cannot be read or written is left as it is", async () => {
    const table = "1 2 * * * backup\n3 4 * * * more\n";
    const { crontab, certctl } = setUp(table);
    for (const fault of ["echo 'Permission denied' >&2; exit 1", "head -n 1 table; kill -9 $$"]) {
      crontab.fault("-l", fault);
      for (const args of [INSTALL, ["schedule", "remove"]]) {
        const stderr = expect.stringMatching(/crontab -l .*The crontab was not changed/s);
        expect(await certctl.run(...args)).toMatchObject({ code: 1, stderr });
      }
    }
    crontab.fault("-l", "");
    crontab.fault("-", "echo 'No space left' >&2; exit 1");
    expect(await certctl.run(...INSTALL)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("No space"),
    });
    expect(crontab.read()).toBe(table);
    expect((await certctl.ok("issue", "a.test", "--self-signed")).stderr).toContain("Nothing renews it");
  });

  // Debian's cron also takes two backslashes for one.
  test.for(["%", "%\\"])(
    "the line renews an awkward home under a cron that unescapes %s",
    async (escaped) => {
      const crontab = fakeCrontab();
      const home = join(scratch(), `Zoë's "certs" 100% \\% a\\\\b $HOME #1`);
      const proxy = `http://ann:it's-$ecret"\\\`@127.0.0.1:9`;
      const certctl = command({ home, env: { ...crontab.env, HTTPS_PROXY: proxy, PGPASSWORD: "unrelated" } });
      const hook = 'printf %s "$HTTPS_PROXY" > "$HOME/proxy"';
      const past = certctl.with({ now: Date.now() - 300 * DAY });
      await past.ok("issue", "a.test", "--self-signed", "--deploy-hook", hook);
      const before = serialOf(certctl.live("a.test").cert);

      const { output } = await certctl.ok(...INSTALL, "--json");
      expect(output + crontab.read()).not.toContain("ecret");
      const file = join(home, "schedule.env");
      expect(modeOf(file)).toBe("600");
      expect(readText(file)).not.toContain("unrelated");

      const env = { HOME: scratch(), PATH: "/usr/bin:/bin" };
      const ran = await run("/bin/sh", ["-c", afterCron(crontab.read(), escaped)], { cwd: "/", env });
      expect(ran).toMatchObject({ code: 0, output: "" });
      expect(serialOf(certctl.live("a.test").cert)).not.toBe(before);
      expect(readText(join(env.HOME, "proxy"))).toBe(proxy);

      expect(await certctl.json("schedule", "show")).not.toHaveProperty("dead");
      await certctl.ok("schedule", "remove");
      expect(existsSync(file)).toBe(false);
    },
  );

  test("it warns of a certificate that an hourly pass would miss", async () => {
    const { certctl } = setUp();
    await certctl.ok("issue", "slow.test", "--self-signed", "--lifetime", "6h");
    expect((await certctl.ok(...INSTALL)).output).not.toContain("may expire");
    await certctl.ok("issue", "quick.test", "--self-signed", "--lifetime", "90m");
    expect((await certctl.ok(...INSTALL)).output).toMatch(/quick.test may expire.*--daemon/s);
  });

  test("it is dead when Node has moved, or its line or its environment is gone, until installed again", async () => {
    const { crontab, certctl } = setUp();
    const { text } = await certctl.json(...INSTALL);
    await certctl.ok("issue", "a.test", "--self-signed");
    const faults: [string, () => void][] = [
      [
        "needs /old/it's/node",
        () => crontab.write(`${text.replace(process.execPath, String.raw`'/old/it'\''s/node'`)}\n`),
      ],
      ["schedule.env, which has moved", () => rmSync(join(certctl.home, "schedule.env"))],
      ["crontab line is gone", () => crontab.write("")],
    ];
    for (const [reason, inject] of faults) {
      inject();
      expect((await certctl.ok("schedule", "show")).stderr).toContain(reason);
      expect(await certctl.run("check")).toMatchObject({ code: 1, output: expect.stringContaining(reason) });
      expect(await certctl.json("schedule", "install")).not.toHaveProperty("dead");
    }
  });

  test.for([
    ["--daemon", "--method", "cron"],
    ["--metrics", "9793"],
    ["--daemon", "--metrics", "1\nUser=x"],
  ])("install %s %s is refused", async (flags) => {
    expect((await setUp().certctl.run("schedule", "install", "--dry-run", ...flags)).code).toBe(2);
  });

  test("a home with a line break is refused", async () => {
    const { crontab, certctl } = setUp();
    expect((await certctl.with({ home: join(scratch(), "a\nb") }).run(...INSTALL)).code).toBe(2);
    expect(crontab.read()).toBe("");
  });
});

describe("SIGHUP", () => {
  test("makes a pass, each time", async () => {
    const daemon = startDaemon(command(), "--cron", "0 0 1 1 *");
    const { pid } = await daemon.logged({ msg: /^Started/ });
    for (const passes of [1, 2]) {
      await daemon.passes(passes);
      process.kill(pid, "SIGHUP");
    }
    await daemon.passes(3);
    expect((await daemon.stop()).code).toBe(0);
  });

  test("stops a daemon whose terminal has gone away", async () => {
    const line = `exec ${process.execPath} dist/certctl.cjs --home ${scratch()} daemon`;
    const terminal = start("script", ["-qfc", line, "/dev/null"], { cwd: process.cwd() });
    await terminal.waitForOutput(/Pass over/);
    const pid = /"pid":(\d+)/.exec(terminal.seen.output)?.[1];
    await terminal.stop("SIGKILL");
    await waitFor(
      "the daemon ended",
      async () => !/^[^Z]/.test((await run("ps", ["-o", "stat=", "-p", `${pid}`])).stdout),
    );
  });
});
