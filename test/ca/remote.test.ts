import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { createServer } from "node:https";
import { join } from "node:path";
import { beforeAll, expect, test, vi } from "vitest";
import {
  certificatesIn,
  command,
  defer,
  freePorts,
  listen,
  readText,
  runOk,
  scratch,
  waitFor,
  writeFile,
} from "../harness/index.ts";
import { openCertctl } from "../harness/library.ts";

async function openHost() {
  const cli = command();
  const library = await openCertctl({ home: cli.home });
  defer(() => library.close());
  return { cli, library, file: (name: string) => join(cli.cwd, name) };
}

async function startCa() {
  const host = await openHost();
  await host.library.ca.init();
  const [port] = await freePorts(1);
  const stop = new AbortController();
  let serving: Promise<void>;
  const { directory } = await new Promise<{ directory: string }>((onListening, reject) => {
    const where = { listen: `127.0.0.1:${port}`, hostname: "127.0.0.1", allow: ["corp.test"] };
    serving = host.library.ca.serve({ ...where, signal: stop.signal, onListening }).catch(reject);
  });
  defer(async () => {
    stop.abort();
    await serving;
  });
  const directoryCa = writeFile(host.file("root.pem"), (await host.cli.ok("ca", "export")).stdout);
  async function admit(name: string, more = {}) {
    const { kid, hmacKey } = await host.library.ca.eab.add({ for: [name], challenge: false, ...more });
    return {
      directory,
      directoryCa,
      agreeTos: true,
      eab: { kid, keyFile: writeFile(join(scratch(), "key"), hmacKey) },
    };
  }
  return { ...host, directory, directoryCa, admit };
}

let ca: Awaited<ReturnType<typeof startCa>>;
beforeAll(async () => {
  ca = await startCa();
});

test.each([
  ["alice", true, undefined],
  ["ann@corp.test", true, "email:ann@corp.test"],
  ["api.corp.test", false, "DNS:api.corp.test"],
])("%s is issued, rehearsed and renewed with no challenge", async (name, client, altNames) => {
  const { library } = await openHost();
  const options = { names: [name], client, name: "own", acme: await ca.admit(name, { client }) };
  await library.issue({ ...options, dryRun: true });
  const issued = await library.issue(options);
  expect(issued).toMatchObject({ action: "issued", solver: "none" });
  expect(await library.issue(options)).toMatchObject({ action: "unchanged" });
  expect(await library.renew({ dryRun: true })).toMatchObject({ ok: true });
  expect(await library.renew({ force: true })).toMatchObject({
    ok: true,
    certificates: [{ action: "renewed" }],
  });
  expect(await library.check()).toMatchObject({ status: "ok" });
  const { paths } = await library.show("own");
  expect(certificatesIn(paths.cert)[0]).toMatchObject({ subject: `CN=${name}`, subjectAltName: altNames });
  const purpose = client ? "sslclient" : "sslserver";
  await runOk("openssl", [
    "verify",
    "-purpose",
    purpose,
    "-CAfile",
    ca.directoryCa,
    "-untrusted",
    paths.chain,
    paths.cert,
  ]);
});

test("what cannot be had is refused with the reason", async () => {
  const { library } = await openHost();
  const order = async (name: string, key: object, client = false) =>
    library.issue({ names: [name], client, acme: await ca.admit(name.toLowerCase(), key) });
  await expect(order("a.corp.test", { challenge: true })).rejects.toMatchObject({
    message: expect.stringContaining("wants a challenge answered for a.corp.test"),
    hint: expect.stringContaining("--standalone, --webroot"),
  });
  await expect(order("b.corp.test", { client: true })).rejects.toThrow("is not for server authentication");
  await expect(order("Bob", { client: true }, true)).rejects.toThrow("cannot be ordered");
});

test("a revoked client does not enrol again, and the operator hears of each way back in", async () => {
  const [dan, erin] = [await openHost(), await openHost()];
  const acme = await ca.admit("dan", { for: ["dan", "erin"], client: true, uses: 2 });
  await dan.library.issue({ names: ["dan"], client: true, acme });
  expect((await ca.cli.ok("revoke", "dan")).output).toContain("may still order erin");
  expect(await dan.cli.run("renew", "--force")).toMatchObject({
    code: 1,
    output: expect.stringContaining("has disabled our account"),
  });

  const { serial } = await erin.library.issue({ names: ["erin"], client: true, acme });
  const [, advice] = /run: certctl (.*)/.exec((await ca.cli.ok("revoke", "--serial", serial)).output);
  await erin.cli.ok("renew", "--force");
  await ca.cli.ok(...advice.split(" "));
  expect((await erin.cli.run("renew", "--force")).code).toBe(1);
});

test("a daemon brings a revocation from the certificate's own CA between its passes", async () => {
  const { library, file } = await openHost();
  const install = [{ type: "files" as const, dir: file("tls"), crlFile: file("crl.pem") }];
  await library.issue({ names: ["c.corp.test"], acme: await ca.admit("c.corp.test"), install });
  const { serial } = await ca.library.issue({ names: ["carol"], client: true });
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  const stop = new AbortController();
  let passes = 0;
  // A pass that only deploys, after a write to the store, tends no CA.
  const onPass = ({ authorities }) => (passes += authorities.length);
  const daemon = library.daemon({ cron: "0 0 29 2 *", signal: stop.signal, onPass });
  try {
    await waitFor("the first pass", () => passes === 1);
    await ca.library.revoke({ name: "carol" });
    vi.advanceTimersByTime(3 * 60_000);
    await waitFor("a second pass", () => passes === 2);
  } finally {
    stop.abort();
    await daemon;
    vi.useRealTimers();
  }
  const listed = await runOk("sh", ["-c", 'openssl storeutl -noout -text -crls "$0"', file("crl.pem")]);
  expect(listed.stdout).toContain(serial);
});

const blocks = (pem: string) => pem.match(/-----BEGIN[\s\S]*?-----END.*\n/g);

/** A host that keeps a CA's files from the stand-in, which sends whatever is in `sent`. */
async function behindStandIn() {
  const origin = await openHost();
  await origin.library.ca.init();
  const { paths } = await origin.library.issue({ names: ["127.0.0.1"] });
  await origin.library.issue({ names: ["dora"], client: true });
  await origin.library.install("dora", {
    type: "files",
    dir: origin.file("tls"),
    caFile: origin.file("ca.pem"),
    crlFile: origin.file("crl.pem"),
  });
  const current = () => ({
    "/ca.pem": readText(origin.file("ca.pem")),
    "/crl.pem": readText(origin.file("crl.pem")),
  });
  const sent: Record<string, string> = current();
  const server = createServer(
    { cert: readText(paths.fullchain), key: readText(paths.key) },
    ({ url }, response) => response.end(sent[url]),
  );
  const base = `https://127.0.0.1:${await listen(server)}`;
  const point = (to: string) => {
    const meta = { certctl: { caBundle: `${to}/ca.pem`, crls: `${to}/crl.pem` } };
    sent["/directory"] = JSON.stringify({ newNonce: base, newAccount: base, newOrder: base, meta });
  };
  point(base);
  const host = await openHost();
  await host.library.issue({ names: ["web.test"], selfSigned: true });
  const url = `${base}/directory`;
  const files = { caFile: host.file("ca.pem"), crlFile: host.file("crl.pem") };
  await host.library.install("web.test", {
    type: "files",
    dir: host.file("tls"),
    ...files,
    ca: url,
    directoryCa: paths.ca,
  });
  const installed = () => ({ "/ca.pem": readText(files.caFile), "/crl.pem": readText(files.crlFile) });
  async function expectRefusal(words: RegExp) {
    const before = installed();
    expect(await host.library.renew()).toMatchObject({
      ok: false,
      authorities: [{ name: url, action: "failed" }],
    });
    expect(installed()).toEqual(before);
    expect((await host.library.check()).problems).toMatchObject([
      { code: "ca-failing", name: url, message: expect.stringMatching(words) },
    ]);
  }
  return { ...host, origin, server, sent, current, installed, point, expectRefusal };
}

test("a forged or older CRL, a revoked or strange certificate and another origin are all refused", async () => {
  const { library, origin, sent, current, installed, point, expectRefusal } = await behindStandIn();
  const first = current();
  expect(installed()).toEqual(first);
  await origin.library.revoke({
    serial: (await origin.library.issue({ names: ["eve"], client: true })).serial,
  });
  Object.assign(sent, current());
  expect(await library.renew()).toMatchObject({ ok: true, authorities: [{ action: "fetched" }] });
  expect(installed()).toEqual(current());

  Object.assign(sent, first);
  await expectRefusal(/older than the one this host has/);

  const [rootCrl, issuerCrl] = blocks(current()["/crl.pem"]);
  const forged = Buffer.from(issuerCrl.replace(/-----.*/g, ""), "base64");
  forged[forged.length - 1] ^= 1;
  sent["/crl.pem"] =
    `${rootCrl}-----BEGIN X509 CRL-----\n${forged.toString("base64")}\n-----END X509 CRL-----\n`;
  await expectRefusal(/no CRL with a good signature/);

  Object.assign(sent, current(), { "/ca.pem": readText(ca.directoryCa) });
  await expectRefusal(/not told to trust/);
  sent["/ca.pem"] = first["/ca.pem"] + readText(ca.directoryCa);
  await expectRefusal(/not a CA under its root/);

  await origin.library.ca.rotate();
  const rotated = current();
  await origin.library.revoke({ serial: certificatesIn(first["/ca.pem"])[1].serialNumber });
  Object.assign(sent, rotated, { "/crl.pem": rotated["/crl.pem"] + current()["/crl.pem"] });
  await expectRefusal(/which is revoked/);

  Object.assign(sent, current());
  expect(await library.renew()).toMatchObject({ ok: true });
  expect(await library.check()).toMatchObject({ status: "ok" });

  point(new URL(ca.directory).origin);
  await expectRefusal(/does not publish/);
});

test("a CA that was restored from a backup cannot undo a revocation with a newer CRL", async () => {
  const { library, origin, sent, current, expectRefusal } = await behindStandIn();
  const revokeNew = async (name) =>
    origin.library.revoke({ serial: (await origin.library.issue({ names: [name], client: true })).serial });
  const backup = scratch();
  await origin.library.store.copy({ to: backup });
  await revokeNew("eve");
  Object.assign(sent, current());
  expect(await library.renew()).toMatchObject({ ok: true });

  // The restore is on a new machine, which has no deployed CRLs of its own to notice the loss by.
  await origin.library.store.copy({ from: backup, force: true });
  rmSync(join(origin.library.home, "deployed-crls"), { recursive: true });
  rmSync(origin.file("crl.pem"));
  await origin.library.renew();
  // CRL numbers follow the clock, so the restored CA soon outranks the one that knew of her.
  const numberOf = (input) =>
    BigInt(
      execFileSync("openssl", ["crl", "-noout", "-crlnumber"], { input: blocks(input).at(-1) })
        .toString()
        .split("=")[1],
    );
  for (let count = 0; numberOf(current()["/crl.pem"]) <= numberOf(sent["/crl.pem"]); count++)
    await revokeNew(`other${count}`);
  Object.assign(sent, current());
  await expectRefusal(/would undo the revocation/);
});

test("while the CA is down certificates are still deployed, and check warns before its CRL runs out", async () => {
  const { cli, library, server, file, expectRefusal } = await behindStandIn();
  server.close().closeAllConnections();
  await expectRefusal(/cannot be reached/);
  const { certificates } = await library.renew({ force: true });
  expect(certificatesIn(file("tls/fullchain.pem"))[0].serialNumber).toBe(certificates[0].serial);
  expect(certificates[0].action).toBe("renewed");
  const { json } = await cli.with({ now: Date.now() + 20 * 86_400_000 }).run("check", "--json");
  expect(json.problems.map(({ code }) => code)).toEqual(["ca-failing", "crl-ending", "schedule-dead"]);
});

test("the CRLs of each of a target's own CAs are kept against a restore", async () => {
  const { cli, library, file } = await openHost();
  for (const name of ["one", "two"]) await library.ca.init({ name });
  await library.issue({ names: ["web.test"], ca: "one" });
  await library.install("web.test", {
    type: "files",
    dir: file("tls"),
    crlFile: file("crl.pem"),
    ca: ["one", "two"],
  });
  const record = join(cli.home, "authorities/two.json");
  const { serial } = await library.issue({ names: ["fred"], client: true, ca: "two" });
  const backup = readText(record);
  await library.revoke({ serial });
  writeFile(record, backup, 0o600);
  rmSync(file("crl.pem"));
  await cli.ok("renew");
  expect(await library.ca.issued({ name: "two", revoked: true })).toMatchObject([{ serial }]);
});
