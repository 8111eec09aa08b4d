import { connect as connectTls } from "node:tls";
import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import { ecKey } from "../harness/index.ts";
import { type Answer, csrFor, type Json, jwkOf, jws, RawClient } from "./raw-client.ts";
import { certificateId, derOf, type ServedCa, serveCa } from "./served-ca.ts";

// Each case is a sound request with one part spoilt, so that it gets past the checks before that part.
// No challenge is answered here, so no made-up name is ever visited.

const RUNS = { seed: 8555, numRuns: 150 };
const NAMES = ["a.corp.test"];
let ca: ServedCa;
let client: RawClient;
let chain: string;
beforeAll(async () => {
  ca = await serveCa();
  client = await ca.account(
    await ca.library.ca.eab.add({ for: [...NAMES, "alice"], challenge: false, client: true }),
  );
  chain = await client.obtain(NAMES);
});

const anything = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.string({ unit: "binary" }),
  fc.constantFrom(
    undefined,
    "",
    "__proto__",
    "../..",
    "*",
    "*.",
    "::",
    "fe80::1%1",
    "xn--",
    "a@",
    "https://[",
    "A".repeat(5000),
    -1,
    1e308,
    [],
    {},
  ),
);
const spoiling = fc.tuple(fc.nat(), anything);

/** A copy with one member, at any depth, replaced. */
function spoil(sound: object, [choice, value]: [number, unknown]): Json {
  const holder = { copy: structuredClone(sound) };
  const placesIn = (parent: Json): [Json, string][] =>
    typeof parent === "object" && parent
      ? Object.keys(parent).flatMap((key) => [[parent, key], ...placesIn(parent[key])])
      : [];
  const places = placesIn(holder);
  const [parent, key = ""] = places[choice % places.length] ?? [];
  parent[key] = value;
  return holder.copy;
}

const damage = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 })), { minLength: 1, maxLength: 3 });
function flip(base64url: string, changes: [number, number][]): string {
  const bytes = Buffer.from(base64url, "base64url");
  for (const [at, mask] of changes)
    bytes.writeUInt8(bytes.readUInt8(at % bytes.length) ^ mask, at % bytes.length);
  return bytes.toString("base64url");
}

function survives<T>(input: fc.Arbitrary<T>, send: (value: T) => Promise<Answer>): Promise<void> {
  return fc.assert(
    fc.asyncProperty(input, async (value) => {
      const { status, headers, text } = await send(value);
      expect(status, text).toBeLessThan(500);
      if (status >= 400) expect(headers["content-type"]).toBe("application/problem+json");
    }),
    RUNS,
  );
}

test("the body and the JWS around a payload", async () => {
  await survives(fc.uint8Array(), (bytes) => client.send("new-order", bytes));
  const signed = JSON.parse(await client.sign("new-order", {}));
  await survives(spoiling, (how) => client.send("new-order", JSON.stringify(spoil(signed, how)) ?? ""));
  const stranger = new RawClient(ca);
  const header = { alg: "ES256", url: client.url("new-account"), jwk: jwkOf(stranger.key) };
  await survives(spoiling, (how) =>
    stranger.post("new-account", { onlyReturnExisting: true }, spoil(header, how)),
  );
  await survives(fc.tuple(fc.constantFrom("kid", "nonce", "url", "alg"), anything), ([name, value]) =>
    client.post("directory", undefined, { [name]: value }),
  );
});

test("accounts, their bindings and key changes", async () => {
  const eab = await ca.library.ca.eab.add({ for: NAMES });
  await ca.account(eab);
  const [stranger, mac] = [new RawClient(ca), Buffer.from(eab.hmacKey, "base64url")];
  const binding = {
    header: { alg: "HS256", kid: eab.kid, url: client.url("new-account") },
    jwk: jwkOf(stranger.key),
  };
  await survives(spoiling, (how) => {
    const { header, jwk } = spoil(binding, how) ?? {};
    return stranger.post("new-account", { externalAccountBinding: jws(mac, header, jwk) });
  });
  await survives(spoiling, (how) =>
    client.post(String(client.kid), spoil({ contact: ["mailto:a@corp.test"], status: "valid" }, how)),
  );
  const taken = (await ca.account()).key;
  const change = {
    header: { jwk: jwkOf(taken), url: client.url("key-change") },
    claim: { account: client.kid, oldKey: jwkOf(client.key) },
  };
  await survives(spoiling, (how) => {
    const { header, claim } = spoil(change, how) ?? {};
    return client.post("key-change", jws(taken, header, claim));
  });
});

test("orders", async () => {
  const order = {
    identifiers: [{ type: "dns", value: "alice" }],
    profile: "client",
    notBefore: null,
    notAfter: null,
    replaces: certificateId(chain),
  };
  await survives(spoiling, (how) => client.post("new-order", spoil(order, how)));
  const name = fc.string({ unit: fc.constantFrom(..."a1.:*@-_%/ ", "xn--", ".corp.test", "127.0.0.") });
  await survives(fc.record({ type: fc.constantFrom("dns", "ip", "email"), value: name }), (each) =>
    client.post("new-order", { identifiers: [each] }),
  );
});

test("a damaged CSR or certificate", async () => {
  const { finalize } = await client.ready(NAMES);
  const csr = csrFor(NAMES, ecKey());
  await survives(damage, (changes) => client.post(finalize, { csr: flip(csr, changes) }));
  await survives(damage, (changes) =>
    client.post("revoke-cert", { certificate: flip(derOf(chain), changes) }),
  );
});

test("paths and the Host header", async () => {
  const id = fc.string({ unit: fc.constantFrom(..."Aa0_-.%/="), maxLength: 40 });
  await survives(id, (each) => client.send(`renewal-info/AA${each}`));
  const line = fc.tuple(
    fc.constantFrom("/", "/acme/", "/acme/directory?", "/crl/", "*"),
    fc.string(),
    fc.string({ unit: "grapheme" }),
  );
  await fc.assert(
    fc.asyncProperty(line, async ([start, rest, host]) => {
      const socket = connectTls({ port: ca.port, host: "127.0.0.1", ca: ca.root });
      socket.write(`GET ${start}${rest} HTTP/1.0\r\nhost: ${host}\r\n\r\n`);
      for await (const chunk of socket) return void expect(String(chunk)).toMatch(/^HTTP\/1.1 [24]/);
      expect.unreachable("There was no reply");
    }),
    { ...RUNS, numRuns: 60 },
  );
});
