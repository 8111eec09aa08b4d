import { createPublicKey, generateKeyPair, type KeyObject } from "node:crypto";
import { promisify } from "node:util";
import type { KeyType } from "../api/key-type.ts";
import { invalidOption } from "../system/failure.ts";
import { loadingKey } from "./algorithms.ts";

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
  return key.export({ type: "pkcs8", format: "pem" }).toString();
}

/** The SubjectPublicKeyInfo of a private key. */
export function spkiOf(key: KeyObject): Buffer {
  return createPublicKey(key).export({ type: "spki", format: "der" });
}

export function publicKeyOf({ spki }: { spki: Buffer }): KeyObject {
  return wellFormed(loadingKey(spki, () => createPublicKey({ key: spki, format: "der", type: "spki" })));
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
