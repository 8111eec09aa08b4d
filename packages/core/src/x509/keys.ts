import { createPrivateKey, createPublicKey, generateKeyPair, type KeyObject } from "node:crypto";
import { promisify } from "node:util";
import type { KeyType } from "../api/key-type.ts";
import { invalidOption } from "../system/failure.ts";
import { loadingKey } from "./algorithms.ts";
import * as der from "./der.ts";
import { toPem } from "./pem.ts";

export const KEY_TYPES = [
  "p256",
  "p384",
  "rsa2048",
  "rsa3072",
  "rsa4096",
  "ed25519",
] as const satisfies KeyType[];
const generate = promisify(generateKeyPair);
const CURVES: Record<string, string> = { prime256v1: "p256", secp384r1: "p384", secp521r1: "p521" };

export function checkKeyType(keyType: string = "p256"): KeyType {
  const known = KEY_TYPES.find((type) => type === keyType);
  if (known) return known;
  throw invalidOption(`"${keyType}" is not a key type`, `Use one of ${KEY_TYPES.join(", ")}.`);
}

export async function generateKey(type: KeyType): Promise<KeyObject> {
  const pair =
    type === "ed25519"
      ? generate("ed25519")
      : type === "p256" || type === "p384"
        ? generate("ec", { namedCurve: `P-${type.slice(1)}` })
        : generate("rsa", { modulusLength: Number(type.slice(3)) });
  return (await pair).privateKey;
}

/** A `KeyType` where the key is of one, else a name in the same style, such as `rsa1024`. */
export function describeKey(key: KeyObject): string {
  const { modulusLength, namedCurve } = key.asymmetricKeyDetails ?? {};
  if (namedCurve) return CURVES[namedCurve] ?? namedCurve;
  return `${key.asymmetricKeyType}${modulusLength ?? ""}`;
}

/** The type that we would make in place of a foreign key. */
export function nearestKeyType(key: KeyObject): KeyType {
  const exact = KEY_TYPES.find((type) => type === describeKey(key));
  if (exact) return exact;
  const bits = key.asymmetricKeyDetails?.modulusLength;
  return bits === undefined ? "p384" : bits > 2048 ? "rsa4096" : "rsa2048";
}

export function isStrong(key: KeyObject): boolean {
  if (key.asymmetricKeyType === "rsa") return (key.asymmetricKeyDetails?.modulusLength ?? 0) >= 2048;
  return ["p256", "p384", "p521", "ed25519", "ed448"].includes(describeKey(key));
}

/** Unencrypted PKCS#8. */
export function keyToPem(key: KeyObject): string {
  const parts = partsOfP256(key);
  if (!parts) return key.export({ type: "pkcs8", format: "pem" }).toString();
  const inner = der.sequence(der.integer(1), der.octets(parts.scalar), der.explicit(1, parts.point));
  return toPem(
    "PRIVATE KEY",
    der.encode(der.sequence(der.integer(0), parts.algorithm, der.octets(der.encode(inner)))),
  );
}

/** The SubjectPublicKeyInfo of a private key. */
export function spkiOf(key: KeyObject): Buffer {
  const parts = partsOfP256(key);
  return parts
    ? der.encode(der.sequence(parts.algorithm, parts.point))
    : createPublicKey(key).export({ type: "spki", format: "der" });
}

/**
 * The default kind of key, in the pieces that RFC 5480 and RFC 5915 lay out. OpenSSL 3 gives the same bytes,
 * but takes longer to encode a key than to make it and sign for it.
 */
function partsOfP256(key: KeyObject) {
  if (describeKey(key) !== "p256") return undefined;
  const { x = "", y = "", d = "" } = key.export({ format: "jwk" });
  const bytes = (base64url: string) => Buffer.from(base64url, "base64url");
  return {
    algorithm: der.sequence(der.oid("1.2.840.10045.2.1"), der.oid("1.2.840.10045.3.1.7")),
    point: der.bits(Buffer.concat([Buffer.of(4), bytes(x), bytes(y)])),
    scalar: bytes(d),
  };
}

/** How every SubjectPublicKeyInfo of an uncompressed P-256 point begins (RFC 5480 §2). The 64 bytes of x and y follow. */
const P256_PREFIX = Buffer.from("3059301306072a8648ce3d020106082a8648ce3d03010703420004", "hex");

export function publicKeyOf({ spki }: { spki: Buffer }): KeyObject {
  const start = P256_PREFIX.length;
  // OpenSSL 3 takes a fifth of the time to load the coordinates, and checks that they are a point of the curve.
  if (spki.length === start + 64 && P256_PREFIX.equals(spki.subarray(0, start))) {
    const [x, y] = [start, start + 32].map((at) => spki.toString("base64url", at, at + 32));
    return createPublicKey({ key: { kty: "EC", crv: "P-256", x, y }, format: "jwk" });
  }
  return wellFormed(loadingKey(spki, () => createPublicKey({ key: spki, format: "der", type: "spki" })));
}

/** A P-256 key in PKCS#8, as we and OpenSSL write it: the scalar, then the point's x and y (RFC 5915 §3). */
const P256_PKCS8 =
  /^308187020100301306072a8648ce3d020106082a8648ce3d030107046d306b0201010420(.{64})a14403420004(.{64})(.{64})$/;

/** The same short cut for a private key. Undefined for every other kind or layout. */
export function p256FromPkcs8(bytes: Buffer): KeyObject | undefined {
  const parts = P256_PKCS8.exec(bytes.toString("hex"))?.slice(1);
  if (!parts) return undefined;
  const [d, x, y] = parts.map((hex) => Buffer.from(hex, "hex").toString("base64url"));
  return createPrivateKey({ key: { kty: "EC", crv: "P-256", d, x, y }, format: "jwk" });
}

/**
 * For every key from outside. Node loads an EC key whose point is at infinity or whose scalar is too long,
 * and aborts the process when asked for its details. Encoding such a key throws instead.
 */
export function wellFormed(key: KeyObject): KeyObject {
  if (key.asymmetricKeyType === "ec")
    key.export({ type: key.type === "public" ? "spki" : "pkcs8", format: "der" });
  return key;
}
