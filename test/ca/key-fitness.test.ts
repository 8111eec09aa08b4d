import { checkPrimeSync, createPrivateKey, createPublicKey, generatePrimeSync } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createCsr } from "../../packages/core/src/x509/csr.ts";
import * as der from "../../packages/core/src/x509/der.ts";
import { signOwnBody } from "../../packages/core/src/x509/signature.ts";
import { encodeSubject } from "../../packages/core/src/x509/subject.ts";
import {
  assertVerifies,
  command,
  leafOf,
  openssl,
  readText,
  rsaKey,
  scratch,
  startPebble,
  writeFile,
} from "../harness/index.ts";

async function setUp() {
  const certctl = command();
  await certctl.ok("ca", "init");
  const at = (name: string) => join(certctl.cwd, name);
  const signCsr = (csr: string | Buffer) =>
    certctl.run("sign", writeFile(at("a.csr"), csr), "--san", "a.test", "--json");
  const sign = async (key: string, ...more: string[]) =>
    signCsr(
      await openssl(
        "req",
        "-new",
        "-key",
        writeFile(join(scratch(), "key.pem"), key),
        "-subj",
        "/CN=a.test",
        ...more,
      ),
    );
  const newKey = () => openssl("ecparam", "-name", "prime256v1", "-genkey", "-noout");
  return { certctl, at, sign, signCsr, newKey };
}

const refused = (words: RegExp) => ({ code: 1, stdout: expect.stringMatching(words) });
const secretsOf = (path: string): string[] => Object.values(JSON.parse(readText(path)).secrets);

/** A working RSA key with these primes. */
function rsaFrom(p: bigint, q: bigint) {
  const inverse = (value: bigint, modulus: bigint): bigint =>
    value === 1n ? 1n : (1n + modulus * (value - inverse(modulus % value, value))) / value;
  const d = inverse(65_537n, (p - 1n) * (q - 1n));
  const parts = { n: p * q, e: 65_537n, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q % p, p) };
  const encode = (hex: string) => Buffer.from(hex.length % 2 ? `0${hex}` : hex, "hex").toString("base64url");
  const members = Object.entries(parts).map(([name, value]) => [name, encode(value.toString(16))]);
  return createPrivateKey({ format: "jwk", key: { kty: "RSA", ...Object.fromEntries(members) } });
}

/** The first prime from here on that suits the exponent 65537. */
function primeAfter(start: bigint): bigint {
  let candidate = start | 1n;
  while (candidate % 65_537n === 1n || !checkPrimeSync(candidate)) candidate += 2n;
  return candidate;
}

test("a key that anyone can work out, or that is a CA's or an account's, gets no certificate", async () => {
  const { certctl, sign, signCsr } = await setUp();
  const p = primeAfter(generatePrimeSync(1024, { bigint: true }) | (3n << 1022n));
  const csrOf = (key) => createCsr(key, [["CN", "a.test"]], ["a.test"]);
  expect(await signCsr(csrOf(rsaFrom(p, primeAfter(p + 2n))))).toMatchObject(refused(/primes so close/));
  expect(await signCsr(csrOf(rsaFrom(primeAfter(1n << 2047n), 743n)))).toMatchObject(refused(/small factor/));
  for (const key of secretsOf(join(certctl.home, "authorities/default.json")))
    expect(await sign(key)).toMatchObject(refused(/belongs to the CA default/));

  const pebble = await startPebble();
  await certctl.ok("issue", "b.test", ...pebble.args, ...pebble.standaloneArgs);
  const [account] = readdirSync(join(certctl.home, "accounts"));
  expect(await sign(secretsOf(join(certctl.home, "accounts", account))[0])).toMatchObject(
    refused(/ACME account/),
  );
});

test("a key that was revoked as compromised is barred in any encoding, and its other certificates are named", async () => {
  const { certctl, at, sign, newKey } = await setUp();
  const key = await newKey();
  const [first, second] = [(await sign(key)).json, (await sign(key)).json];
  await certctl.ok("revoke", "--serial", first.serial, "--reason", "superseded");
  expect((await sign(key)).code).toBe(0);
  const { stderr } = await certctl.ok("revoke", "--serial", first.serial, "--reason", "keyCompromise");
  expect(stderr).toContain(`certctl revoke --serial ${second.serial}`);
  const compressed = await openssl("ec", "-in", writeFile(at("key.pem"), key), "-conv_form", "compressed");
  for (const each of [key, compressed])
    expect(await sign(each)).toMatchObject(refused(/revoked as compromised/));
});

test("--reuse-key gives up a key that was revoked as compromised under an earlier version", async () => {
  const { certctl } = await setUp();
  const publicKey = () =>
    leafOf(certctl.live("a.test").cert).publicKey.export({ type: "spki", format: "pem" });
  const { serial } = await certctl.json("issue", "a.test", "--reuse-key");
  const before = publicKey();
  await certctl.ok("renew", "--force");
  expect(publicKey()).toBe(before);
  await certctl.ok("revoke", "--serial", serial, "--reason", "keyCompromise");
  expect((await certctl.ok("renew", "--force")).stderr).toMatch(/gets a new one despite --reuse-key/);
  expect(publicKey()).not.toBe(before);
});

test("a key in an odd encoding is certified in the usual one", async () => {
  const { certctl, at, sign, signCsr, newKey } = await setUp();
  await certctl.ok("ca", "export", "--out", "root.pem");
  const expectUsual = async ({ json }, key: string) => {
    const usual = await openssl("pkey", "-in", writeFile(at("key.pem"), key), "-pubout");
    expect(leafOf(json.pem).raw.includes(Buffer.from(usual.replace(/-.*-/g, ""), "base64"))).toBe(true);
    await assertVerifies({ cert: json.pem, ca: at("root.pem") });
  };
  for (const form of ["-param_enc explicit", "-conv_form compressed"]) {
    const key = await newKey();
    await expectUsual(
      await sign(await openssl("ec", "-in", writeFile(at("key.pem"), key), ...form.split(" "))),
      key,
    );
  }
  const rsa = rsaKey();
  const [, bits] = der.membersOf(der.decode(createPublicKey(rsa).export({ type: "spki", format: "der" })));
  const withoutNull = der.sequence(der.sequence(der.oid("1.2.840.113549.1.1.1")), bits);
  const csr = signOwnBody(rsa, () =>
    der.sequence(der.integer(0), encodeSubject([["CN", "a.test"]]), withoutNull),
  );
  await expectUsual(await signCsr(csr), rsa.export({ type: "pkcs8", format: "pem" }));
});
