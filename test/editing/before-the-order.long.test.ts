// What certctl finds out about a site before it orders: its ciphers, its other names, and whether its route works.
import { lutimesSync, readdirSync, readlinkSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import {
  command,
  freePorts,
  type Pebble,
  readText,
  serialOf,
  startHaproxy,
  startPebble,
  writeFile,
} from "../harness/index.ts";
import { applyHost } from "../harness/scenes/apply-host.ts";
import {
  type Backdrop,
  type Stage,
  stageSite,
  startBackdrop,
  type Terms,
} from "../harness/scenes/nginx-stage.ts";
import { applyPatch, visit } from "../harness/scenes/nginx-visits.ts";
import { shownTo } from "../harness/scenes/openssl-clients.ts";

let pebble: Pebble;
let backdrop: Backdrop;
beforeAll(async () => {
  [pebble, backdrop] = await Promise.all([startPebble(), startBackdrop()]);
});

const stage = (files: (terms: Terms) => string) => stageSite({ files }, { pebble, backdrop });
const block = ({ v4, name, www }: Terms, more = "") =>
  `server { listen ${v4}; server_name ${name}; root ${www}; ${more} }\n`;
const orders = () => pebble.log().match(/Added order/g)?.length ?? 0;
const expectHome = async (site: Stage, name = site.name) =>
  expect(await visit(site, { name, tls: true, ca: pebble.rootPem })).toMatchObject({
    status: 200,
    body: "home",
  });

function applyFile(site: Stage): string {
  const acme = { directory: pebble.directory, directoryCa: pebble.caFile, agreeTos: true };
  const install = [{ ...site.target, editConfig: true, httpsPort: site.httpsPort }];
  const certificates = [{ names: site.names, acme, install }];
  return writeFile(join(site.cli.cwd, "certificates.json"), JSON.stringify({ certificates }));
}

describe("ciphers for RSA alone", () => {
  const RSA = "ECDHE-RSA-AES256-GCM-SHA512:ECDHE-RSA-AES256-GCM-SHA384:AES128-SHA:!aNULL:!MD5";
  const CIPHERS = `ssl_protocols TLSv1.2 TLSv1.3; ssl_ciphers "${RSA}";`;

  test.each([
    ["inherited by the TLS that the edit adds", (terms: Terms) => CIPHERS + block(terms)],
    [
      "in a TLS block",
      (terms: Terms) => block(terms, `listen ${terms.tls4} ssl; ${terms.pair("own")} ${CIPHERS}`),
    ],
  ])("%s: ECDSA is refused with no order, and RSA is chosen and kept", async (_, files) => {
    const site = await stage(files);
    const [bytes, before] = [site.bytes(), orders()];
    const refused = await site.cli.run(...site.args, "--edit-config", "--key-type", "p384");
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/need an RSA key.*rsa2048/s) });
    expect([site.bytes(), orders()]).toEqual([bytes, before]);

    expect((await site.cli.ok(...site.args, "--edit-config")).stderr).toContain("Choosing rsa2048");
    const serial = serialOf(site.cli.live(site.name).cert);
    expect(await shownTo("tls12", site.tls4, site.name)).toBe(serial);
    expect(await site.issue({ editConfig: true })).toMatchObject({ action: "unchanged", serial });
    expect(await site.issue({ install: [] })).toMatchObject({ action: "unchanged", serial });
    expect(orders()).toBe(before + 1);
  });

  test.each([
    ["are another site's", (terms: Terms) => block(terms) + block({ ...terms, name: "other.test" }, CIPHERS)],
    [
      "go unused, with TLS 1.3 alone",
      (terms: Terms) => `ssl_protocols TLSv1.3; ssl_ciphers ${RSA};${block(terms)}`,
    ],
  ])("that %s leave the default key", async (_, files) => {
    const site = await stage(files);
    await site.issue({ editConfig: true });
    expect(await shownTo("ecdsa", site.tls4, site.name)).toBe(serialOf(site.cli.live(site.name).cert));
  });

  test("in HAProxy's global section, for a file that is then applied again", async () => {
    const [host, [plain, httpsPort]] = [await applyHost(), await freePorts(2)];
    const { config } = await startHaproxy({
      global: `  ssl-default-bind-ciphers ${RSA}`,
      body: `frontend web\n  bind 127.0.0.1:${plain}\n  http-request return status 200\n`,
    });
    const entries = [
      { names: ["a.test"], install: [{ type: "haproxy", config, editConfig: true, httpsPort }] },
    ];
    await host.apply(entries);
    expect(await shownTo("tls12", `127.0.0.1:${httpsPort}`, "a.test")).toBe(
      serialOf(host.cli.live("a.test").cert),
    );
    await host.expectSettled(entries);
  });
});

describe("a site with a name that was not asked for", () => {
  const withWww = () =>
    stage((terms) => block({ ...terms, name: `${terms.name} www.${terms.name} localhost` }));

  test("gets a warning, whose command covers both", async () => {
    const site = await withWww();
    const { stderr } = await site.cli.ok(...site.args, "--edit-config");
    expect(stderr).toContain(`also has www.${site.name}, where`);
    const words = /run: certctl (issue .*)/.exec(stderr)?.[1].split(" ") ?? [];
    expect((await site.cli.ok(...words)).stderr).not.toContain("also has www");
    for (const name of [site.name, `www.${site.name}`]) await expectHome(site, name);
  });

  test("is offered both on a terminal, for one order", async () => {
    const [site, before] = [await withWww(), orders()];
    const running = site.cli.startOnTerminal(...site.args, "--edit-config");
    await running.waitForOutput(/Add to the certificate\?/);
    running.stdin.write("y\n");
    await running.waitForOutput(/every hour\?/);
    running.stdin.write("n\n");
    expect(await running.done).toMatchObject({ code: 0 });
    for (const name of [site.name, `www.${site.name}`]) await expectHome(site, name);
    expect(orders()).toBe(before + 1);
  });

  test("is noticed in HAProxy's rules too", async () => {
    const [cli, [plain, httpsPort]] = [command(), await freePorts(2)];
    const { config } = await startHaproxy({
      body: `frontend web\n  bind 127.0.0.1:${plain}\n  acl shop hdr(host) -i shop.test www.shop.test\n  http-request return status 200 if shop\n`,
    });
    const where = ["--haproxy", "--config", config, "--edit-config", "--https-port", httpsPort];
    const { stderr } = await cli.ok("issue", "shop.test", "--self-signed", ...where);
    expect(stderr).toContain("certctl issue shop.test www.shop.test --self-signed");
  });
});

describe("a route that the configuration only seems to have", () => {
  const RULE =
    "location / { if (!-f $document_root$uri.html) { return 404; } } location = / {} location = /index.html {}";

  test.each([
    ["issue", (site: Stage) => [...site.args, "--edit-config"]],
    ["apply", (site: Stage) => ["apply", applyFile(site)]],
  ])("%s adds ours, for one order, and renewals use it", async (_, argsOf) => {
    const [site, before] = [await stage((terms) => block(terms, RULE)), orders()];
    expect((await site.cli.ok(...argsOf(site))).stderr).not.toMatch(/[!✗]/);
    await expectHome(site);
    const bytes = site.bytes();
    await site.cli.ok(...argsOf(site));
    expect([site.bytes(), orders()]).toEqual([bytes, before + 1]);
    expect((await site.cli.ok("renew", "--force")).stderr).toContain("Validated");
    await expectHome(site);
  });

  test("a dry run passes, and leaves nothing", async () => {
    const site = await stage((terms) => block(terms, RULE));
    const bytes = site.bytes();
    await site.cli.ok(...site.args, "--edit-config", "--dry-run");
    expect(site.bytes()).toEqual(bytes);
  });

  test("without consent, ours is offered as a patch that works", async () => {
    const site = await stage((terms) =>
      block(terms, `listen ${terms.tls4} ssl; ${terms.pair("own")} ${RULE}`),
    );
    const [bytes, before] = [site.bytes(), orders()];
    const { code, stdout, stderr } = await site.cli.run(...site.args);
    expect([code, site.bytes(), orders()]).toEqual([1, bytes, before]);
    expect(stderr).toMatch(/HTTP 404.*Add --edit-config/s);
    await applyPatch(stdout);
    await site.machine.reload();
    await site.cli.ok(...site.args);
    await expectHome(site);
  });
});

test("a site on IPv4 alone, beside a default site on IPv6, is quiet until it has an AAAA record", async () => {
  const site = await stage(
    (terms) =>
      `server { listen ${terms.v4} default_server; listen ${terms.v6} default_server; return 404; }${block(terms)}`,
  );
  const args = [...site.args, "--edit-config", "--force"];
  const resolver = ["--dns-resolver", pebble.dns.address];
  for (const more of [[], resolver]) expect((await site.cli.ok(...args, ...more)).stderr).not.toContain("!");
  await pebble.dns.addAaaa(site.name, "::1");
  const before = orders();
  expect(await site.cli.run(...args, ...resolver)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`listen ${site.v6}`),
  });
  expect(orders()).toBe(before);
});

describe("after an edit was cut off with its lines in the files", () => {
  /** Kills the command, and gives each lock that it leaves the text and the age that `alter` returns. */
  async function cutOff(alter: (owner: string, lock: string) => [string, number]) {
    const site = await stage(block);
    const nodeArgs = ["--import", new URL("../harness/kill.mjs", import.meta.url).href];
    await site.cli
      .with({ nodeArgs, env: { TEST_KILL_ON: "^unlink .*/journal/" } })
      .run(...site.args, "--edit-config");
    expect(readText(site.file)).toContain("include certctl/");
    for (const lock of readdirSync(join(site.cli.home, "locks"))) {
      const path = join(site.cli.home, "locks", lock);
      const [owner, age] = alter(readlinkSync(path).replace(/^\w+/, "elsewhere"), lock);
      rmSync(path);
      symlinkSync(owner, path);
      lutimesSync(path, new Date(Date.now() - age), new Date(Date.now() - age));
    }
    return site;
  }

  test("after a reboot, with the clock behind, the repeated command waits for nothing and ends with HTTPS", async () => {
    // In a container an owner names no machine, and only its silence counts.
    const site = await cutOff((owner) => [
      owner.replace(/_\w+_/, "_former_"),
      owner.includes("-_") ? 60_000 : -3_600_000,
    ]);
    expect((await site.cli.ok(...site.args, "--edit-config")).stderr).not.toContain("Waiting");
    await site.machine.reload();
    await expectHome(site);
  });

  test("the repeated command waits for locks that lapse one by one, says so, and ends with HTTPS", async () => {
    const site = await cutOff((owner, lock) => [owner, /^(edit|deploy)/.test(lock) ? 60_000 : 53_000]);
    const { stderr } = await site.cli.ok(...site.args, "--edit-config");
    expect(stderr).toContain("Waiting for another certctl that is editing /");
    await site.cli.ok("renew");
    await site.machine.reload();
    await expectHome(site);
  });
});
