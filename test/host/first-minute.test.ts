import { once } from "node:events";
import { createServer } from "node:net";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import {
  curl,
  type HostPebble,
  hostCommand,
  resetHost,
  startHostPebble,
  systemctl,
} from "../harness/host.ts";
import { defer, handshake, readText, runOk, serialOf } from "../harness/index.ts";
import { expectHttps, expectUntouched, issueArgs } from "./first-minute-checks.ts";
import {
  IPV4_ONLY,
  ON_SNAKEOIL,
  PAGE,
  RECIPES,
  type Site,
  SNAKEOIL,
  startApplication,
  startSite,
} from "./first-minute-sites.ts";

let pebble: HostPebble;
beforeAll(async () => {
  pebble = await startHostPebble();
  await startApplication();
});
beforeEach(resetHost);

const certctl = hostCommand();
const oneCommand = (site: Site) => [...issueArgs(site, pebble), "--edit-config"];
const served = async ({ name }: Site) => (await handshake(443, { servername: name })).serial;

test.each(Object.entries(RECIPES))("%s reaches HTTPS, renews and is restored", async (_, recipe) => {
  const site = await startSite(recipe);
  await certctl.ok(...oneCommand(site));
  await expectHttps(site, pebble);
  await systemctl("restart", site.server);
  await expectHttps(site, pebble);

  // The certificate's own files may lie among the configuration, and those are meant to change.
  const configuration = () =>
    Object.entries(site.files()).filter(([, text]) => !text.includes("-----BEGIN "));
  const [edited, first] = [configuration(), await served(site)];
  await certctl.ok("renew", "--force");
  expect(await served(site)).not.toBe(first);
  expect(await served(site)).toBe(serialOf(certctl.live(site.name).cert));
  expect(configuration()).toEqual(edited);
  await expectHttps(site, pebble);

  await certctl.ok("uninstall", site.name, site.server, "--edit-config");
  await expectUntouched(site);
});

test("what a site kept from strangers stays kept from them", async () => {
  const locked = await startSite(RECIPES["a site behind auth_basic"]);
  await certctl.ok(...oneCommand(locked));
  expect((await pebble.curl(`https://${locked.name}/`)).status).toBe(401);
  const wayRound = `https://${locked.name}/.well-known/acme-challenge/../../index.html`;
  expect((await pebble.curl(wayRound, "--path-as-is")).status).toBe(401);
  expect(await curl("http://other.test/")).toEqual(locked.before.answers.at(-1));
});

describe.each([
  ["nginx", RECIPES["a proxy_pass site"]],
  ["HAProxy", RECIPES["a plain HAProxy frontend"]],
])("%s", (_, recipe) => {
  test("a failed validation leaves files and answers as before", async () => {
    const site = await startSite(recipe);
    await pebble.dns.manage("set-servfail", { host: site.name });
    const orders = pebble.orders();
    expect(await certctl.run(...oneCommand(site))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("could not resolve"),
    });
    expect(pebble.orders()).toBe(orders + 1);
    await pebble.dns.manage("clear-servfail", { host: site.name });
    await expectUntouched(site);

    await certctl.ok(...oneCommand(site));
    await expectHttps(site, pebble);
  });

  test("a port 443 that another program holds costs no order", async () => {
    const site = await startSite(recipe);
    const other = createServer((socket) => socket.destroy()).listen(443, "0.0.0.0");
    await once(other, "listening");
    defer(() => once(other.close(), "close"));
    const orders = pebble.orders();
    expect(await certctl.run(...oneCommand(site))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("443"),
    });
    expect(pebble.orders()).toBe(orders);
    await expectUntouched(site);
  });

  test("without consent it prints a patch that applies, and changes nothing", async () => {
    const site = await startSite(recipe);
    const orders = pebble.orders();
    const { code, stdout, stderr } = await certctl.run(...issueArgs(site, pebble));
    expect({ code, stderr }).toMatchObject({ code: 1, stderr: expect.stringContaining("--edit-config") });
    expect(pebble.orders()).toBe(orders);
    await expectUntouched(site);
    const applied = await runOk("patch", ["--dry-run", "--batch", "-d/", "-p0"], { input: stdout });
    expect(applied.stdout).toContain(`etc/${site.server}/`);
  });

  test("on a terminal it shows the diff, asks, and offers the schedule", async () => {
    const site = await startSite(recipe);
    const running = certctl.with({ env: { NO_COLOR: "1" } }).startOnTerminal(...issueArgs(site, pebble));
    await running.waitForOutput(/\[y\/n\]/i);
    expect(running.seen.output).toMatch(new RegExp(`^\\+\\+\\+ \\S*etc/${site.server}/`, "m"));
    expect(running.seen.output).toMatch(/^\+.*443/m);
    await expectUntouched(site);

    running.stdin.write("y\n");
    await running.waitForOutput(/\[y\/n\][\s\S]*(renew|schedule).*\[y\/n\]/i);
    running.stdin.write("y\n");
    expect(await running.done).toMatchObject({ code: 0 });
    await expectHttps(site, pebble);
    expect((await systemctl("list-timers")).stdout).toContain("certctl-renew");
  });

  test("on a terminal a no changes nothing", async () => {
    const site = await startSite(recipe);
    const orders = pebble.orders();
    const running = certctl.startOnTerminal(...issueArgs(site, pebble));
    await running.waitForOutput(/\[y\/n\]/i);
    running.stdin.write("n\n");
    expect(await running.done).toMatchObject({ code: 1 });
    expect(pebble.orders()).toBe(orders);
    await expectUntouched(site);
  });
});

test("Debian's shared snakeoil pair is not overwritten", async () => {
  const site = await startSite(ON_SNAKEOIL);
  const shared = () => [...SNAKEOIL, "/etc/nginx/snippets/snakeoil.conf"].map(readText);
  const before = shared();
  await certctl.ok(...oneCommand(site));
  await expectHttps(site, pebble);
  await certctl.ok("renew", "--force");
  expect(shared()).toEqual(before);

  await certctl.ok("uninstall", site.name, "nginx", "--edit-config");
  expect(site.files()).toEqual(site.before.files);
  await expect.poll(() => served(site), { timeout: 10_000 }).toBe(serialOf(SNAKEOIL[0]));
});

describe("a name with an AAAA record", () => {
  test("gets HTTPS over IPv6 too, where the site listens there", async () => {
    const site = await startSite(RECIPES["a proxy_pass site"]);
    await pebble.dns.addAaaa(site.name, "::1");
    await certctl.ok(...oneCommand(site));
    for (const address of ["127.0.0.1", "[::1]"]) {
      const route = ["--resolve", `${site.name}:443:${address}`];
      expect(await pebble.curl(`https://${site.name}/`, ...route)).toMatchObject(PAGE);
    }
  });

  test("costs no order where another site answers on IPv6, and the hint fixes it", async () => {
    // Debian's default site holds [::]:80, so that is where the CA would look for the token.
    const site = await startSite(IPV4_ONLY);
    await pebble.dns.addAaaa(site.name, "::1");
    const orders = pebble.orders();
    // certctl looks up a .test name only at a resolver that it is given.
    expect(await certctl.run(...oneCommand(site), "--dns-resolver", "127.0.0.1")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("listen [::]:80"),
    });
    expect(pebble.orders()).toBe(orders);
    await expectUntouched(site);

    await runOk("sed", ["-i", "/listen 80;/a listen [::]:80;", `/etc/nginx/sites-available/${site.name}`]);
    await systemctl("reload", "nginx");
    await certctl.ok(...oneCommand(site));
    await expectHttps(site, pebble);
  });
});
