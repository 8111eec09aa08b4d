// What a vendor sends, and what becomes of it on nginx and HAProxy. The client trusts only the vendor's root.
import { join } from "node:path";
import { afterEach, beforeAll, expect, test, vi } from "vitest";
import {
  certificatesIn,
  command,
  defer,
  freePorts,
  handshake,
  openssl,
  opensslCertificate,
  readText,
  scratch,
  serialOf,
  snapshot,
  startHaproxy,
  startNginx,
  writeFile,
} from "../harness/index.ts";
import { openCertctl } from "../harness/library.ts";
import { alertInbox } from "../harness/scenes/alert-inbox.ts";
import { startDaemon } from "../harness/scenes/daemon-log.ts";
import { opensslVendor, type Vendor } from "../harness/scenes/vendor.ts";

const DAY = 86_400_000;
const SHOP = "shop.test";
let vendor: Vendor;
let chain: string;
let site: Awaited<ReturnType<typeof openSite>>;

async function openHost() {
  const cli = command();
  const warnings: string[] = [];
  const hints: string[] = [];
  const onEvent = ({ type, message, hint }) =>
    type === "warning" && warnings.push(message) && hints.push(hint);
  const library = await openCertctl({ home: cli.home, onEvent });
  defer(() => library.close());
  async function buy(names: string[], { days = 365, signed = names, name = undefined } = {}) {
    return vendor.answer(writeFile(vendor.path(), await library.request({ names, name })), signed, days);
  }
  return { cli, library, warnings, hints, buy };
}

/** Both servers, which start with a self-signed certificate, and get a bought one by the commands. */
async function openSite() {
  const [host, first, dir, ports] = [
    await openHost(),
    await opensslCertificate([SHOP]),
    scratch(),
    await freePorts(2),
  ];
  const [cert, key, combined] = (["cert", "key", "combined"] as const).map((part) =>
    writeFile(join(dir, `${part}.pem`), readText(first[part]), 0o600),
  );
  const http = `server { listen 127.0.0.1:${ports[0]} ssl; server_name ${SHOP};
    ssl_certificate ${cert}; ssl_certificate_key ${key}; }`;
  const nginx = await startNginx({ http });
  const haproxy = await startHaproxy({
    socket: true,
    body: `frontend web\n bind 127.0.0.1:${ports[1]} ssl crt ${combined}`,
  });
  await host.cli.ok("request", SHOP, "--out", "shop.csr");
  const bought = await vendor.answer(join(host.cli.cwd, "shop.csr"), [SHOP]);
  await host.cli.ok(
    "import",
    "certificate",
    "--cert",
    bought,
    "--chain",
    vendor.lower,
    "--chain",
    vendor.upper,
  );
  await host.cli.ok("install", SHOP, "nginx", "--config", nginx.config);
  await host.cli.ok("install", SHOP, "haproxy", "--config", haproxy.config);
  async function expectServed(leaf: string, ca = vendor.root) {
    for (const port of ports)
      expect((await handshake(port, { servername: SHOP, ca })).serial).toBe(serialOf(leaf));
  }
  await expectServed(bought);
  return { ...host, nginx, http, expectServed };
}

beforeAll(async () => {
  vendor = await opensslVendor();
  chain = vendor.bundle(vendor.lower, vendor.upper, vendor.root);
  site = await openSite();
}, 120_000);
afterEach(() => void vi.useRealTimers());

async function convert(...args: string[]) {
  const out = vendor.path();
  await openssl(...args, "-out", out);
  return out;
}
const der = (cert: string) => convert("x509", "-in", cert, "-outform", "DER");
const p7b = (form: string, cert: string) =>
  convert(
    "crl2pkcs7",
    "-nocrl",
    "-certfile",
    vendor.bundle(vendor.upper, cert, vendor.root, vendor.lower),
    "-outform",
    form,
  );
const p12 = (cert: string, key: string) =>
  convert("pkcs12", "-export", "-in", cert, "-inkey", key, "-certfile", chain, "-passout", "pass:sésame");
const encrypted = (key: string) => convert("pkey", "-in", key, "-aes256", "-passout", "pass:sésame");
const subjects = (file: string) => certificatesIn(file).map(({ subject }) => subject.slice(3));

const FORMS = {
  "a reversed bundle with its root": ({ cert, key }) => ({
    key,
    cert: vendor.bundle(vendor.root, vendor.upper, vendor.lower, cert),
  }),
  async "duplicates, strays and expired twins"({ cert, key }) {
    const stray = (await vendor.sell([SHOP], 900)).cert;
    const { expiredLower, expiredCross, oldRoot } = vendor;
    return { key, cert: vendor.bundle(stray, expiredLower, oldRoot, chain, cert, expiredCross, chain, cert) };
  },
  "one file with the key in it": ({ cert, key }) => ({ cert: vendor.bundle(chain, key, cert) }),
  "--cert and --chain swapped": ({ cert, key }) => ({ key, cert: chain, chain: cert }),
  DER: async ({ cert, key }) => ({
    cert: await der(cert),
    key: await convert("pkey", "-in", key, "-outform", "DER"),
    chain: [await der(vendor.upper), await der(vendor.lower)],
  }),
  "PKCS#7 as PEM": async ({ cert, key }) => ({ key, cert: await p7b("PEM", cert) }),
  "PKCS#7 as DER": async ({ cert, key }) => ({ key, cert: await p7b("DER", cert) }),
  "PKCS#12": async ({ cert, key }) => ({ cert: await p12(cert, key), password: "sésame" }),
  "an encrypted key": async ({ cert, key }) => ({
    cert,
    chain,
    key: await encrypted(key),
    password: "sésame",
  }),
};

test.for(Object.keys(FORMS))("%s is served with exactly its chain", async (form) => {
  const sold = await vendor.sell([SHOP]);
  const files = await FORMS[form](sold);
  // A new home, which has no earlier chain to fall back on.
  const { paths } = await (await openHost()).library.importCertificate(files);
  expect(subjects(paths.fullchain)).toEqual([SHOP, "Vendor Lower", "Vendor Upper"]);
  const { targets } = await site.library.importCertificate(files);
  expect(targets.map(({ status }) => status)).toEqual(["verified", "verified"]);
  await site.expectServed(sold.cert);
});

test("the command reads a password from a file, and says when it is wrong or missing", async () => {
  const [{ cert, key }, cli] = [await vendor.sell([SHOP]), command()];
  const args = ["import", "certificate", "--cert", await p12(cert, key)];
  expect((await cli.run(...args)).stderr).toContain("--password-file");
  const locked = await cli.run("import", "certificate", "--cert", cert, "--key", await encrypted(key));
  expect(locked.stderr).toContain("--password-file");
  const wrong = await cli.run(...args, "--password-file", writeFile(vendor.path(), "no\n", 0o600));
  expect(wrong).toMatchObject({ code: 1, stderr: expect.stringContaining("does not open") });
  await cli.ok(...args, "--password-file", writeFile(vendor.path(), "sésame\r\n", 0o600));
  expect(serialOf(cli.live(SHOP).cert)).toBe(serialOf(cert));
});

test("what clients would refuse is refused with the reason, and nothing is stored", async () => {
  const { library, warnings } = await openHost();
  const [{ cert, key }, expired, early] = await Promise.all([
    vendor.sell([SHOP]),
    vendor.sell([SHOP], -1),
    vendor.sell([SHOP], 365, 2),
  ]);
  const { root, upper, lower, expiredUpper, expiredLower } = vendor;
  for (const [files, reason] of [
    [{ cert, key }, /Vendor Lower.* is missing/],
    [{ cert, key, chain: [upper, root] }, /Vendor Lower.* is missing/],
    [{ cert, key, chain: [lower, root] }, /Vendor Upper.* is missing/],
    [{ cert, key, chain: [expiredLower, upper] }, /Vendor Lower is valid only/],
    [{ cert, key, chain: [lower, expiredUpper, root] }, /Vendor Upper is valid only/],
    [{ cert, chain, key: expired.key }, /is for the key in/],
    [{ cert, chain }, /has no key/],
    [{ cert: expired.cert, key: expired.key, chain }, /expired on/],
    [{ cert: early.cert, key: early.key, chain }, /not valid until/],
    [{ cert: early.csr, key }, /request/],
  ] as const)
    await expect(library.importCertificate(files)).rejects.toThrow(reason);
  expect((await library.list()).certificates).toEqual([]);
  // Without a root, a gap cannot be told from a root that was left out.
  await library.importCertificate({ cert, key, chain: lower });
  expect(warnings).toEqual([expect.stringContaining("ends at Vendor Upper")]);
});

test("next year's needs no chain, may add www, and can be rolled back and imported again", async () => {
  const { library, buy, expectServed } = site;
  const before = readText((await library.show(SHOP)).paths.cert);
  const cert = await buy([SHOP], { signed: [`www.${SHOP}`, SHOP] });
  expect(await library.importCertificate({ cert })).toMatchObject({ name: SHOP, action: "issued" });
  await expectServed(cert);
  expect(await library.importCertificate({ cert })).toMatchObject({ action: "unchanged" });
  await library.rollback(SHOP);
  await library.renew();
  await expectServed(before);
  await library.importCertificate({ cert });
  await expectServed(cert);
});

test("a successor is known by its names, and a shared key does not make one", async () => {
  const { library, buy, warnings } = await openHost();
  const nameOf = async (files) => (await library.importCertificate({ ...files, chain })).name;
  expect(await nameOf({ cert: await buy([SHOP], { name: "till" }) })).toBe("till");
  expect(await nameOf({ cert: await buy([SHOP]) })).toBe("till");
  const { csr, cert, key } = await vendor.sell([`www.${SHOP}`, SHOP]);
  expect(await nameOf({ cert, key })).toBe("till");
  expect(await nameOf({ cert: await vendor.answer(csr, ["blog.test"]) })).toBe("blog.test");
  expect(warnings).toEqual([]);
  expect(await nameOf({ cert: await vendor.answer(csr, [SHOP], 100) })).toBe("till");
  expect(warnings).toEqual([expect.stringContaining("expires before the one that it replaces")]);
});

test("a server that refuses it keeps the old one, and gets it from the next renew", async () => {
  const { library, buy, nginx, http, expectServed } = site;
  const other = await vendor.sell(["other.test"]);
  const before = readText((await library.show(SHOP)).paths.cert);
  await expect(library.importCertificate({ cert: other.cert, key: other.key, name: SHOP })).rejects.toThrow(
    SHOP,
  );
  await expectServed(before);

  const { names, serial } = await library.show(SHOP);
  expect(serial).toBe(serialOf(before));

  // With other names, the servers would be checked first and nothing stored.
  const cert = await buy([SHOP], { signed: names });
  const port = Number(/:(\d+) ssl/.exec(http)[1]);
  nginx.configure({ http: `${http} nonsense;` });
  await expect(library.importCertificate({ cert })).rejects.toThrow("nonsense");
  expect((await handshake(port, { servername: SHOP, ca: vendor.root })).serial).toBe(serialOf(before));
  expect((await library.check()).status).toBe("critical");
  nginx.configure({ http });
  expect(await library.renew()).toMatchObject({ ok: true });
  await expectServed(cert);
});

test("a cross-signed root that is added later reaches the servers, for clients of either root", async () => {
  const { library, buy, expectServed, warnings } = site;
  const cert = await buy([SHOP], { days: 400 });
  await library.importCertificate({ cert });
  await expect(expectServed(cert, vendor.oldRoot)).rejects.toThrow("issuer");
  warnings.length = 0;
  await library.importCertificate({ cert, chain: [chain, vendor.cross] });
  expect(warnings).toEqual([]);
  await expectServed(cert, vendor.oldRoot);
  await expectServed(cert, vendor.root);
});

test("one that is only for clients never replaces a server's", async () => {
  const { library, expectServed } = site;
  const { names, serial, paths } = await library.show(SHOP);
  const { csr, key, cert: good } = await vendor.sell(names);
  const cert = await vendor.answer(csr, names, 365, -1, "clientAuth");
  await expect(library.importCertificate({ cert, key, force: true })).rejects.toThrow("not for servers");
  expect((await library.show(SHOP)).serial).toBe(serial);
  await expectServed(paths.cert);

  const { library: bare } = await openHost();
  await bare.importCertificate({ cert: good, key, chain });
  await expect(bare.importCertificate({ cert, key })).rejects.toThrow("only for clients");
});

test("after a change of key, the hint leads to the vendor and back to the old kind", async () => {
  const { library, cli, hints, expectServed } = site;
  const { names } = await library.show(SHOP);
  const answer = (csr: string) => vendor.answer(writeFile(vendor.path(), csr), names, 500);
  await library.importCertificate({
    cert: await answer(await library.request({ names, keyType: "rsa2048" })),
  });
  const { stdout } = await cli.ok(.../`certctl (request .*?)`/.exec(hints.at(-1))[1].split(" "));
  const cert = await answer(stdout);
  expect(await library.importCertificate({ cert })).toMatchObject({ name: SHOP, keyType: "p256" });
  await expectServed(cert);
});

test("a wildcard lacks no name that it covers", async () => {
  const { library, buy, warnings } = await openHost();
  const cert = await buy([`www.${SHOP}`, SHOP], { signed: [`*.${SHOP}`] });
  await library.importCertificate({ cert, chain });
  expect(warnings).toEqual([`It lacks ${SHOP}, which the request named`]);
});

test("a short one that follows a short one is still to be renewed by hand", async () => {
  const { library, buy } = await openHost();
  for (const days of [20, 10]) {
    await library.importCertificate({ cert: await buy([SHOP], { days }), chain });
    expect((await library.check()).problems.map(({ code }) => code)).toContain("renew-by-hand");
  }
});

test("check and an alert warn 30 days ahead, once, and the hint leads to recovery", async () => {
  const { cli, library, buy } = await openHost();
  const alerts = await alertInbox(library);
  const { notAfter } = await library.importCertificate({ cert: await buy([SHOP], { days: 365 }), chain });
  async function problemsAt(daysLeft: number) {
    vi.setSystemTime(Date.parse(notAfter) - daysLeft * DAY);
    await library.renew();
    return (await library.check()).problems.filter(({ name }) => name === SHOP);
  }
  expect([await problemsAt(31), await problemsAt(30.01), alerts]).toEqual([[], [], []]);
  const problems = await problemsAt(30);
  expect(problems).toMatchObject([{ code: "renew-by-hand", severity: "warning" }]);
  await problemsAt(29);
  expect(alerts).toMatchObject([{ event: "expiring", name: SHOP }]);
  expect(await problemsAt(14)).toMatchObject([{ code: "expiring", severity: "critical" }]);

  const { stdout } = await cli.ok(.../`certctl (.*?)`/.exec(problems[0].hint)[1].split(" "));
  await library.importCertificate({ cert: await vendor.answer(writeFile(vendor.path(), stdout), [SHOP]) });
  expect(await problemsAt(13)).toEqual([]);
  expect(alerts.map(({ event }) => event)).toEqual(["expiring", "expiring", "recovery"]);
});

test("passes leave it alone, and every view says that it is renewed by hand", async () => {
  const { cli, library, buy } = await openHost();
  await library.importCertificate({ cert: await buy([SHOP], { days: 20 }), chain });
  await library.importCertificate({ cert: await buy(["blog.test"]), chain });
  const before = snapshot(join(cli.home, "certificates"));
  for (const flags of [[], ["--force"], ["--dry-run"], ["--rehearse"]]) {
    const { output } = await cli.ok("renew", ...flags);
    expect(output).toContain("renewed by hand");
    expect(output).not.toMatch(flags[0] === "--dry-run" ? /not due/ : /not due|skipped/);
    if (flags.length === 0) expect(output).toContain("will not renew itself");
  }
  expect((await cli.ok("list")).stdout.match(/by hand/g)).toHaveLength(2);
  expect((await cli.ok("show", SHOP)).stdout).toMatch(/Renewal +by hand/);

  const [port] = await freePorts(1);
  const daemon = startDaemon(cli, "--metrics", `127.0.0.1:${port}`);
  await daemon.passes(1);
  const page = await (await fetch(`http://127.0.0.1:${port}/`)).text();
  expect(page.match(/renewed by hand/g)).toHaveLength(2);
  expect(page).not.toMatch(/due for renewal|renews in/);
  await daemon.stop();
  expect(daemon.entries({ msg: /^Pass over/ })).toHaveLength(1);
  expect(daemon.entries().filter(({ level }) => level >= 50)).toEqual([]);
  expect(snapshot(join(cli.home, "certificates"))).toEqual(before);
});
