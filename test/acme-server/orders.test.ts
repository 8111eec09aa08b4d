import { X509Certificate } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { createCaCsr, createCsr } from "../../packages/core/src/x509/csr.ts";
import { ecKey, openssl, rsaKey, run, scratch, serialOf, waitFor, writeFile } from "../harness/index.ts";
import { csrFor, RawClient } from "./raw-client.ts";
import { certificateId, derOf, type ServedCa, serveCa } from "./served-ca.ts";

const [HOUR, DAY] = [3_600_000, 86_400_000];
const NAMES = ["a.corp.test"];
let ca: ServedCa;
let client: RawClient;
beforeAll(async () => {
  ca = await serveCa();
  client = await ca.account();
});
afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

const endOf = (chain: string) => Date.parse(new X509Certificate(chain).validTo);
const skip = (time: number, now = Date.now) => vi.spyOn(Date, "now").mockImplementation(() => now() + time);

describe("orders", () => {
  test("only plain names within --allow can be ordered", async () => {
    for (const name of [
      "other.test",
      "xcorp.test",
      "corp.test.other.test",
      "*.test",
      "a.*.corp.test",
      "a.corp.test.",
      " a.corp.test",
      "é.corp.test",
      "a\0.corp.test",
      "10.0.0.1",
      "::ffff:127.0.0.1",
      "127.1",
      "",
    ])
      expect((await client.order([name])).outcome, name).toBe("400 rejectedIdentifier");
    for (const [type, value] of [
      ["dns", "127.0.0.1"],
      ["ip", "a.corp.test"],
      ["email", "a@corp.test"],
    ])
      expect(await client.outcome("new-order", { identifiers: [{ type, value }] })).toBe(
        "400 rejectedIdentifier",
      );
    expect((await client.order(["A.corp.test", "a.corp.test"])).body.identifiers).toEqual([
      { type: "dns", value: "a.corp.test" },
    ]);
  });

  test("nothing is signed until every name is proved, or once a proof is given up", async () => {
    const names = ["a.corp.test", "b.corp.test"];
    const { body } = await client.order(names);
    const { url, token, proof } = await client.challenge(body.authorizations[0]);
    ca.answers.set(token, proof);
    expect((await client.post(url)).body.status).toBe("pending");
    expect((await client.post(url, {})).body.status).toBe("valid");
    expect(await client.outcome(body.finalize, { csr: csrFor(names) })).toBe("403 orderNotReady");
    const order = await client.ready(NAMES);
    await client.post(order.authorizations[0], { status: "deactivated" });
    expect((await client.post(order.url)).body.status).toBe("invalid");
    expect(await client.outcome(order.finalize, { csr: csrFor(NAMES) })).toBe("403 orderNotReady");
  });

  test("the CSR must have the order's names and a sound key of its own", async () => {
    const names = ["a.corp.test", "127.0.0.1"];
    const order = await client.ready(names);
    const forged = createCsr(ecKey(), [], names);
    forged.writeUInt8(forged.readUInt8(forged.length - 1) ^ 1, forged.length - 1);
    for (const csr of [
      createCsr(ecKey(), [], NAMES),
      createCsr(ecKey(), [], [...names, "b.corp.test"]),
      createCsr(ecKey(), [], [...names, "spiffe://corp.test/admin"]),
      createCsr(ecKey(), [["CN", "admin"]], names),
      createCsr(client.key, [], names),
      createCsr(rsaKey(1024), [], names),
      createCaCsr(ecKey(), [["CN", "a.corp.test"]]),
      forged,
    ])
      expect(await client.outcome(order.finalize, { csr: csr.toString("base64url") })).toBe("400 badCSR");
    const csr = createCsr(ecKey(), [["O", "Admins"]], names).toString("base64url");
    const { text } = await client.post((await client.post(order.finalize, { csr })).body.certificate);
    expect(new X509Certificate(text)).toMatchObject({
      subject: "CN=a.corp.test",
      subjectAltName: "DNS:a.corp.test, IP Address:127.0.0.1",
      keyUsage: ["1.3.6.1.5.5.7.3.1"],
    });
    expect(await ca.statusOf(text)).toBe("valid");
  });

  test("a CSR is refused if it is signed with MD5, or has a key that was revoked as compromised", async () => {
    const [names, key] = [["leak.corp.test"], rsaKey()];
    const finalize = async (csr: Buffer) =>
      client.outcome((await client.ready(names)).finalize, { csr: csr.toString("base64url") });
    const keyFile = writeFile(join(scratch(), "key.pem"), key.export({ type: "pkcs8", format: "pem" }));
    const md5 = await openssl("req", "-new", "-md5", "-key", keyFile, "-subj", `/CN=${names[0]}`);
    expect(await finalize(Buffer.from(md5.replace(/-.*-/g, ""), "base64"))).toBe("400 badCSR");
    expect(await finalize(createCsr(key, [], names))).toMatch(/^200/);
    const { serial } = (await ca.library.ca.issued()).find((each) => each.names[0] === names[0]);
    await ca.library.revoke({ serial, reason: "keyCompromise" });
    expect(await finalize(createCsr(key, [], names))).toBe("400 badCSR");
  });

  test("an order that is finalized many times at once is signed once", async () => {
    const names = ["once.corp.test"];
    const { finalize } = await client.ready(names);
    const requests = await Promise.all(
      Array.from({ length: 8 }, () => client.sign(finalize, { csr: csrFor(names) })),
    );
    const answers = await Promise.all(requests.map((each) => client.send(finalize, each)));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(7).fill(403)]);
    expect((await ca.library.ca.issued()).filter((each) => each.names[0] === names[0])).toHaveLength(1);
  });

  test("a profile or notAfter sets the lifetime", async () => {
    const days = async (more: object) =>
      Math.round((endOf(await client.obtain(NAMES, more)) - Date.now()) / DAY);
    const notAfter = (time: number) => ({ notAfter: new Date(Date.now() + time).toISOString() });
    expect([await days({}), await days({ profile: "shortlived" }), await days(notAfter(3 * DAY))]).toEqual([
      90, 1, 3,
    ]);
    expect((await client.order(NAMES, { profile: "constructor" })).outcome).toBe("400 invalidProfile");
    expect((await client.order(NAMES, { profile: "client" })).outcome).toBe("403 unauthorized");
    for (const more of [
      notAfter(91 * DAY),
      notAfter(-HOUR),
      { notAfter: "soon" },
      { notBefore: "2030-01-01T00:00:00Z" },
    ])
      expect((await client.order(NAMES, more)).outcome).toBe("400 malformed");
  });

  test("policy is asked at the order and again at finalize", async () => {
    const own = await serveCa({ allow: ["test"] }, ["corp.test", "127.0.0.0/8"]);
    const early = await own.account();
    expect((await early.order(["a.other.test"])).body.detail).toContain("name constraints");
    const { finalize } = await early.ready(NAMES);
    const finish = () => early.again().outcome(finalize, { csr: csrFor(NAMES) });
    await own.restart({ allow: ["b.corp.test"] });
    expect(await finish()).toBe("400 rejectedIdentifier");
    await own.restart({ requireEab: true });
    expect(await finish()).toBe("403 unauthorized");
    await own.restart();
    expect(await finish()).toBe("200");
  });
});

describe("revocation", () => {
  const revoke = (signer: RawClient, chain: string, reason?: number) =>
    signer.outcome("revoke-cert", { certificate: derOf(chain), reason });

  test("by the account, by the certificate's key, or by whoever proves all of its names", async () => {
    const [key, other, names] = [ecKey(), await ca.account(), ["a.corp.test", "b.corp.test"]];
    const chains = [
      await client.obtain(names),
      await client.obtain(names, {}, key),
      await client.obtain(names),
    ] as const;
    await other.ready(NAMES);
    await other.order(names);
    expect(await revoke(other, chains[2])).toBe("403 unauthorized");
    expect(await revoke(new RawClient(ca, key), chains[0])).toBe("403 unauthorized");
    expect(await revoke(client, chains[0], 6)).toBe("400 badRevocationReason");
    expect(await Promise.all(chains.map(ca.statusOf))).toEqual(["valid", "valid", "valid"]);

    await other.ready(["b.corp.test"]);
    expect(await revoke(client, chains[0])).toBe("200");
    expect(await revoke(new RawClient(ca, key), chains[1], 1)).toBe("200");
    expect(await revoke(other, chains[2])).toBe("200");
    expect(await revoke(client, chains[0])).toBe("400 alreadyRevoked");
    expect(await Promise.all(chains.map(ca.statusOf))).toEqual(["revoked", "revoked", "revoked"]);
  });

  test("a look-alike with the same serial and issuer revokes nothing", async () => {
    const [chain, key] = [await client.obtain(NAMES), ecKey()];
    const keyFile = writeFile(join(scratch(), "key.pem"), key.export({ type: "pkcs8", format: "pem" }));
    const issuer = `/${new X509Certificate(chain).issuer.replaceAll("\n", "/")}`;
    const fake = await openssl(
      "req",
      "-x509",
      "-key",
      keyFile,
      "-subj",
      issuer,
      "-set_serial",
      `0x${serialOf(chain)}`,
    );
    expect(await revoke(new RawClient(ca, key), fake)).toBe("404 malformed");
    expect(await ca.statusOf(chain)).toBe("valid");
  });

  test("ARI says now, and OpenSSL finds the revocation at the address in the certificate", async () => {
    const chain = await client.obtain(NAMES);
    const dir = scratch();
    const [root, file] = [
      writeFile(join(dir, "root.pem"), ca.root),
      writeFile(join(dir, "chain.pem"), chain),
    ];
    const verify = async () =>
      (
        await run("openssl", [
          "verify",
          "-crl_check",
          "-crl_download",
          "-CAfile",
          root,
          "-untrusted",
          file,
          file,
        ])
      ).output;
    const window = async () =>
      (await client.send(`renewal-info/${certificateId(chain)}`)).body.suggestedWindow;
    expect(await verify()).toContain(": OK");
    expect(Date.parse((await window()).start)).toBeGreaterThan(Date.now() + 45 * DAY);
    await ca.library.revoke({ serial: serialOf(chain) });
    expect(await verify()).toContain("certificate revoked");
    expect(Date.parse((await window()).end)).toBeLessThan(Date.now());
    expect((await client.send("renewal-info/AAAA.AAAA")).status).toBe(404);
  });

  test("an order shows what it replaces, even a certificate from elsewhere (RFC 9773 §5)", async () => {
    for (const replaces of [certificateId(await client.obtain(NAMES)), "AAAA.AQID"])
      expect(
        (await client.post(String((await client.order(NAMES, { replaces })).headers.location))).body.replaces,
      ).toBe(replaces);
  });
});

describe("upkeep", () => {
  const shownBy = ({ port }: ServedCa) =>
    new Promise<string>((resolve, reject) => {
      const socket = connect({ port, host: "127.0.0.1", rejectUnauthorized: false }, () => {
        resolve(socket.getPeerCertificate().serialNumber);
        socket.destroy();
      }).on("error", reject);
    });

  test("its own certificate is replaced when it is revoked", async () => {
    const serial = await shownBy(ca);
    await ca.library.revoke({ serial });
    await waitFor("a new certificate", async () => (await shownBy(ca)) !== serial);
    expect((await client.again().send("directory")).status).toBe(200);
  });

  test("as days pass, it renews its own certificate and deletes expired orders", async () => {
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    const own = await serveCa();
    const [early, serial] = [await own.account(), await shownBy(own)];
    const chain = await early.obtain(NAMES);
    const expired = await early.ready(NAMES);
    skip(4 * DAY);
    expect(await early.outcome(expired.finalize, { csr: csrFor(NAMES) })).toBe("404 malformed");
    const fresh = await early.ready(NAMES);
    vi.advanceTimersByTime(60_000);
    await waitFor("a new certificate", async () => (await shownBy(own)) !== serial);
    await waitFor("the sweep", () => readdirSync(join(own.home, "served-orders")).length === 1);
    expect(await early.outcome(fresh.url)).toBe("200");
    expect(await own.statusOf(chain)).toBe("valid");
  });
});
