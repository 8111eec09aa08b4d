import { constants, type KeyObject, sign, X509Certificate } from "node:crypto";
import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import { ecKey, ed25519Key, rsaKey } from "../harness/index.ts";
import { csrFor, encode, jwkOf, RawClient } from "./raw-client.ts";
import { type ServedCa, serveCa } from "./served-ca.ts";

let ca: ServedCa;
beforeAll(async () => {
  ca = await serveCa();
});
afterEach(() => void vi.restoreAllMocks());

describe("accounts", () => {
  test.each([
    ["P-256", ecKey],
    ["RSA", () => rsaKey(2048)],
    ["Ed25519", ed25519Key],
  ])("a %s key has one account, however often it asks at once", async (_, make) => {
    const client = new RawClient(ca, make());
    expect(await client.outcome("new-account", { onlyReturnExisting: true })).toBe("400 accountDoesNotExist");
    const answers = await Promise.all([1, 2, 3].map(() => client.post("new-account", {})));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 200, 201]);
    expect(new Set(answers.map(({ headers }) => headers.location)).size).toBe(1);
  });

  test("a weak key, and a private one, are refused", async () => {
    expect(await new RawClient(ca, rsaKey(1024)).outcome("new-account", {})).toBe("400 badPublicKey");
    const client = new RawClient(ca);
    expect(await client.outcome("new-account", {}, { jwk: client.key.export({ format: "jwk" }) })).toBe(
      "400 badPublicKey",
    );
  });

  test("contacts are checked and kept", async () => {
    const client = await ca.account();
    const update = (...contact: string[]) => client.outcome(String(client.kid), { contact });
    expect(await update("mailto:a@corp.test")).toBe("200");
    expect(await update("tel:1")).toBe("400 unsupportedContact");
    expect(await update("mailto:a@corp.test,b@corp.test")).toBe("400 invalidContact");
    expect((await client.post(String(client.kid), {})).body.contact).toEqual(["mailto:a@corp.test"]);
  });

  test("after a key change only the new key works", async () => {
    const [client, other, next] = [await ca.account(), await ca.account(), ecKey()];
    expect((await client.changeKey(next, { account: other.kid })).outcome).toBe("400 malformed");
    expect((await client.changeKey(next, { oldKey: jwkOf(other.key) })).outcome).toBe("400 malformed");
    expect((await client.changeKey(next, {}, { jwk: jwkOf(ecKey()) })).outcome).toBe("400 malformed");
    expect((await client.changeKey(next, {}, { url: client.url("new-order") })).outcome).toBe(
      "400 malformed",
    );
    expect(await client.changeKey(other.key)).toMatchObject({
      status: 409,
      headers: { location: other.kid },
    });

    expect((await client.changeKey(next)).outcome).toBe("200");
    expect(await client.outcome(String(client.kid))).toBe("400 malformed");
    expect(await new RawClient(ca, client.key).outcome("new-account", { onlyReturnExisting: true })).toBe(
      "400 accountDoesNotExist",
    );
    const moved = new RawClient(ca, next);
    expect((await moved.register()).headers.location).toBe(client.kid);
    await moved.obtain(["moved.corp.test"]);
  });

  test("a deactivated account can do nothing, and cannot come back", async () => {
    const client = await ca.account();
    const order = await client.ready(["a.corp.test"]);
    expect((await client.post(String(client.kid), { status: "deactivated" })).body.status).toBe(
      "deactivated",
    );
    expect(await client.outcome(order.finalize, { csr: csrFor(["a.corp.test"]) })).toBe("401 unauthorized");
    expect(await client.outcome(String(client.kid), { status: "valid" })).toBe("401 unauthorized");
    expect((await client.register()).outcome).toBe("401 unauthorized");
  });

  test("nothing of another account's can be read or changed", async () => {
    const [owner, other] = [await ca.account(), await ca.account()];
    const order = await owner.ready(["a.corp.test"]);
    const csr = csrFor(["a.corp.test"]);
    expect(await other.outcome(order.finalize, { csr })).toBe("403 unauthorized");
    const { certificate } = (await owner.post(order.finalize, { csr })).body;
    const [authorization] = order.authorizations;
    const { url } = await owner.challenge(authorization);
    for (const each of [owner.kid, `${owner.kid}/orders`, order.url, authorization, url, certificate]) {
      expect(await other.outcome(each)).toBe("403 unauthorized");
      expect(await other.outcome(each, { status: "deactivated" })).toBe("403 unauthorized");
      expect((await other.send(each)).status).toBe(405);
      expect(await owner.outcome(each)).toBe("200");
    }
    expect((await owner.post(`${owner.kid}/orders`)).body.orders).toEqual([order.url]);
    expect((await other.post(`${other.kid}/orders`)).body.orders).toEqual([]);
  });
});

describe("requests", () => {
  test("a nonce works once", async () => {
    const client = await ca.account();
    const kid = String(client.kid);
    const signed = await client.sign(kid);
    const answers = await Promise.all([1, 2, 3].map(() => client.send(kid, signed)));
    expect(answers.map(({ outcome }) => outcome).sort()).toEqual(["200", "400 badNonce", "400 badNonce"]);
    for (const nonce of [undefined, "", "A".repeat(40)])
      expect(await client.outcome(kid, undefined, { nonce })).toBe("400 badNonce");
    expect(await client.send("new-nonce", undefined, { method: "HEAD" })).toMatchObject({
      status: 200,
      headers: { "cache-control": "no-store" },
    });
  });

  test("each algorithm works with its own kind of key, and with no other", async () => {
    const keys: [RegExp, KeyObject][] = [
      [/ES256/, ecKey("P-256")],
      [/ES384/, ecKey("P-384")],
      [/ES512/, ecKey("P-521")],
      [/[RP]S/, rsaKey(2048)],
    ];
    for (const alg of ["ES", "RS", "PS"].flatMap((family) => [256, 384, 512].map((bits) => family + bits)))
      for (const [suits, key] of keys) {
        const client = new RawClient(ca, key);
        const request = JSON.parse(await client.sign("new-account", { onlyReturnExisting: true }, { alg }));
        const pss = alg.startsWith("PS") &&
          suits.test(alg) && {
            padding: constants.RSA_PKCS1_PSS_PADDING,
            saltLength: Number(alg.slice(2)) / 8,
          };
        const input = Buffer.from(`${request.protected}.${request.payload}`);
        const signature = sign(`sha${alg.slice(2)}`, input, {
          key,
          dsaEncoding: "ieee-p1363",
          ...pss,
        }).toString("base64url");
        const { outcome } = await client.send("new-account", JSON.stringify({ ...request, signature }));
        expect(outcome, `${alg} ${suits}`).toBe(
          suits.test(alg) ? "400 accountDoesNotExist" : "400 malformed",
        );
      }
  });

  test("the rules of RFC 8555 §6.2 to §6.4 hold", async () => {
    const client = await ca.account();
    const kid = String(client.kid);
    for (const [header, outcome] of [
      [{ alg: "none" }, "400 badSignatureAlgorithm"],
      [{ alg: "HS256" }, "400 badSignatureAlgorithm"],
      [{ alg: "RS256" }, "400 malformed"],
      [{ url: client.url("new-order") }, "403 unauthorized"],
      [{ jwk: jwkOf(client.key) }, "400 malformed"],
      [{ jwk: jwkOf(client.key), kid: undefined }, "400 malformed"],
      [{ kid: client.url(`account/${"0".repeat(24)}`) }, "400 accountDoesNotExist"],
      [{ crit: ["b64"], b64: false }, "400 malformed"],
    ] as const)
      expect(await client.outcome(kid, undefined, header), JSON.stringify(header)).toBe(outcome);
    const altered = { ...JSON.parse(await client.sign(kid, {})), payload: encode({ status: "deactivated" }) };
    expect((await client.send(kid, JSON.stringify(altered))).outcome).toBe("400 malformed");
    expect(
      (await client.send(kid, await client.sign(kid), { headers: { "content-type": "application/json" } }))
        .status,
    ).toBe(415);
    expect((await fetch(`http://127.0.0.1:${ca.port}/acme/directory`)).status).toBe(400);
  });
});

describe("EAB keys", () => {
  const add = (names: string[], more = {}) =>
    ca.library.ca.eab.add({ for: names, challenge: false, ...more });
  const enrol = async (eab: { kid: string; hmacKey: string }) =>
    (await new RawClient(ca).register(eab)).outcome;

  test("--require-eab admits only the holder of a key", async () => {
    const strict = await serveCa({ requireEab: true });
    const eab = await strict.library.ca.eab.add({ for: ["a.corp.test"] });
    const client = new RawClient(strict);
    expect((await client.register()).outcome).toBe("403 externalAccountRequired");
    expect((await client.register({ ...eab, hmacKey: "A".repeat(64) })).outcome).toBe("403 unauthorized");
    expect((await client.register({ ...eab, kid: "../format" })).outcome).toBe("403 unauthorized");
    expect(
      await client.outcome("new-account", { externalAccountBinding: client.binding(eab, ecKey()) }),
    ).toBe("400 malformed");
    expect((await client.register(eab)).outcome).toBe("201");
    expect((await client.order(["a.corp.test"])).body.status).toBe("pending");
  });

  test("a key gives its own names, within --allow", async () => {
    const client = await ca.account(await add(["a.corp.test", "*.web.corp.test", "a.other.test"]));
    for (const name of ["a.corp.test", "x.web.corp.test", "*.web.corp.test"]) await client.obtain([name]);
    for (const name of ["b.corp.test", "web.corp.test", "x.y.web.corp.test", "*.corp.test", "a.other.test"])
      expect((await client.order(["a.corp.test", name])).outcome, name).toBe("400 rejectedIdentifier");
  });

  test("its uses hold against a rush, and its expiry stops only new accounts", async () => {
    const twice = await add(["a.corp.test"], { uses: 2 });
    expect((await Promise.all([1, 2, 3, 4].map(() => enrol(twice)))).sort()).toEqual([
      "201",
      "201",
      "403 unauthorized",
      "403 unauthorized",
    ]);
    const brief = await add(["a.corp.test"], { uses: 2, expires: "1h" });
    const client = await ca.account(brief);
    vi.spyOn(Date, "now").mockReturnValue(Date.now() + 3_601_000);
    expect(await enrol(brief)).toBe("403 unauthorized");
    expect((await client.order(["a.corp.test"])).outcome).toBe("201");
  });

  test("`eab revoke` ends its accounts and their certificates, and no others", async () => {
    const eab = await add(["a.corp.test"], { uses: 5 });
    const [client, other] = [await ca.account(eab), await ca.account()];
    const chains = [await client.obtain(["a.corp.test"]), await other.obtain(["a.corp.test"])];
    const order = await client.ready(["a.corp.test"]);
    await ca.library.ca.eab.revoke(eab.kid);
    expect(await Promise.all(chains.map(ca.statusOf))).toEqual(["revoked", "valid"]);
    expect(await client.outcome(order.finalize, { csr: csrFor(["a.corp.test"]) })).toBe("401 unauthorized");
    expect(await enrol(eab)).toBe("403 unauthorized");
  });

  test.each([
    ["alice", "alice", "bob"],
    ["Carol", "carol", "dave"],
    ["one.fleet.corp.test", "one.fleet.corp.test", "two.fleet.corp.test"],
  ])("`revoke %s` shuts a --no-challenge client out", async (typed, name, colleague) => {
    const eab = await add(name.includes(".") ? ["*.fleet.corp.test"] : [name, colleague], {
      client: true,
      uses: 5,
    });
    const [client, other] = [await ca.account(eab), await ca.account(eab)];
    const chain = await client.obtain([name], { profile: "client" });
    expect(new X509Certificate(chain)).toMatchObject({
      subject: `CN=${name}`,
      keyUsage: ["1.3.6.1.5.5.7.3.2"],
    });
    const waiting = await other.ready([name]);
    await ca.library.revoke({ name: typed });
    expect(await ca.statusOf(chain)).toBe("revoked");
    expect((await client.order([colleague])).outcome).toBe("401 unauthorized");
    expect((await (await ca.account(eab)).order([name])).outcome).toBe("400 rejectedIdentifier");
    expect(await other.outcome(waiting.finalize, { csr: csrFor([name]) })).toBe("400 rejectedIdentifier");
    await other.obtain([colleague]);
  });

  test("a wildcard is no way back to a revoked name", async () => {
    const eab = await add(["*.pool.corp.test"], { uses: 2 });
    await (await ca.account(eab)).obtain(["a.pool.corp.test"]);
    await ca.library.revoke({ name: "a.pool.corp.test" });
    expect((await (await ca.account(eab)).order(["*.pool.corp.test"])).outcome).toBe(
      "400 rejectedIdentifier",
    );
  });
});
