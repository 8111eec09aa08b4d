import { existsSync, mkdirSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import type { Alert } from "../../packages/core/src/api/operations.ts";
import { startWebrootCa } from "../harness/acme-site.ts";
import { type Command, command, listen, readText, scratch, writeFile } from "../harness/index.ts";
import { startDaemon } from "../harness/scenes/daemon-log.ts";

const DAY = 86_400_000;

/** Sets a webhook and a command. Each `news` gives what has arrived since the last. */
async function subscribe(certctl: Command) {
  const webhook = { status: 200, alerts: [] as Alert[] };
  const server = createServer(async (request, response) => {
    const alert = (await json(request)) as Alert;
    if (webhook.status === 200 && request.url === "/s3cret") webhook.alerts.push(alert);
    response.writeHead(webhook.status).end();
  });
  const url = `http://127.0.0.1:${await listen(server)}/s3cret`;
  const log = join(certctl.cwd, "told");
  await certctl.ok(
    "alerts",
    "set",
    "--webhook",
    url,
    "--command",
    'echo "$CERTCTL_EVENT $CERTCTL_NAME" >> ~/told',
  );
  function news() {
    const told = existsSync(log) ? readText(log).trimEnd().split("\n") : [];
    rmSync(log, { force: true });
    return {
      webhook: webhook.alerts.splice(0).map(({ event, name = "" }) => `${event} ${name}`),
      command: told,
    };
  }
  return { webhook, news };
}

const both = (...alerts: string[]) => ({ webhook: alerts, command: alerts });

/** A certificate with a target that can be made to fail. */
async function installed() {
  const [certctl, dir] = [command(), scratch()];
  await certctl.ok("issue", "a.test", "--self-signed");
  await certctl.ok("install", "a.test", "files", "--dir", dir);
  const file = join(dir, "cert.pem");
  const fix = () => rmSync(file, { recursive: true });
  function spoil() {
    fix();
    writeFile(join(file, "in the way"), "");
  }
  return { certctl, spoil, fix };
}

describe("alerts", () => {
  test("a failure, nearing expiry and the recovery are each told once", async () => {
    const { cli, name, issue, webroot } = await (
      await startWebrootCa({ validitySeconds: (90 * DAY) / 1000 })
    ).site();
    await issue();
    const { webhook, news } = await subscribe(cli);
    const renewOn = (day: number) => cli.with({ now: Date.now() + day * DAY }).run("renew", "--quiet");
    rmSync(webroot, { recursive: true });

    await renewOn(0);
    expect(news()).toEqual(both());
    await renewOn(61);
    expect(webhook.alerts).toMatchObject([
      { text: expect.stringContaining(`${name}: The webroot ${webroot}`) },
    ]);
    await renewOn(62);
    expect(news()).toEqual(both(`failure ${name}`));
    await renewOn(76);
    await renewOn(77);
    expect(news()).toEqual(both(`expiring ${name}`));

    // Pebble dates what it issues by the real clock.
    mkdirSync(webroot);
    await cli.ok("renew", "--force");
    await renewOn(0);
    expect(news()).toEqual(both(`recovery ${name}`));
  });

  test("one that did not arrive is sent again, to that channel alone", async () => {
    const { certctl, spoil } = await installed();
    const { webhook, news } = await subscribe(certctl);
    spoil();
    webhook.status = 500;
    const { stderr } = await certctl.run("renew");
    expect(stderr).toMatch(/will be sent again.*HTTP 500/);
    expect(stderr + (await certctl.ok("alerts", "show", "--json")).output).not.toContain("s3cret");
    expect(news()).toEqual({ webhook: [], command: ["failure a.test"] });

    webhook.status = 200;
    await certctl.run("renew");
    await certctl.run("renew");
    expect(news()).toEqual({ webhook: ["failure a.test"], command: [] });
  });

  test("a daemon tells of each change, not of each pass", async () => {
    const { certctl, spoil, fix } = await installed();
    const { webhook, news } = await subscribe(certctl);
    spoil();
    const daemon = startDaemon(certctl, "--cron", "* * * * * *");
    await daemon.passes(3);
    fix();
    await daemon.until("the recovery was told", () => webhook.alerts.length > 1);
    await daemon.stop();
    expect(news()).toEqual(both("failure a.test", "recovery a.test"));
  });

  test("a daemon tells of a deploy that fails between its passes", async () => {
    const { certctl, spoil } = await installed();
    const { webhook } = await subscribe(certctl);
    const daemon = startDaemon(certctl, "--cron", "0 0 1 1 *");
    await daemon.passes(1);
    spoil();
    await certctl.ok("issue", "b.test", "--self-signed");
    await daemon.until("the failure was told", () => webhook.alerts.length > 0);
    await daemon.stop();
    expect(webhook.alerts).toMatchObject([{ event: "failure", name: "a.test" }]);
  });

  test("a problem that grows graver is told again", async () => {
    const certctl = command();
    await certctl.ok("ca", "init", "--lifetime", "1y");
    const { webhook } = await subscribe(certctl);
    for (const days of [350, 351, 370, 371])
      await certctl.with({ now: Date.now() + days * DAY }).run("renew");
    expect(webhook.alerts.filter(({ event }) => event === "expiring")).toHaveLength(2);
  });

  test("a home whose format cannot be read is told of, and so is its repair", async () => {
    const certctl = command();
    await certctl.ok("issue", "a.test", "--self-signed");
    const { news } = await subscribe(certctl);
    const marker = join(certctl.home, "format.json");
    const sound = readText(marker);
    writeFile(marker, "");
    expect((await certctl.run("renew")).code).toBe(1);
    expect(news()).toEqual({ webhook: ["failure "], command: ["failure"] });
    writeFile(marker, sound);
    await certctl.ok("renew");
    expect(news()).toEqual({ webhook: ["recovery "], command: ["recovery"] });
  });

  test("can be tried, refused and removed", async () => {
    const certctl = command();
    expect((await certctl.run("alerts", "test")).code).toBe(1);
    expect((await certctl.run("alerts", "set", "--webhook", "hooks.test/x")).code).toBe(2);
    const { webhook, news } = await subscribe(certctl);
    await certctl.ok("alerts", "test");
    expect(news().webhook).toEqual(["test "]);
    webhook.status = 302;
    expect(await certctl.run("alerts", "test")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("302"),
    });
    await certctl.ok("alerts", "remove");
    expect(await certctl.json("alerts", "show")).toEqual({});
  });
});
