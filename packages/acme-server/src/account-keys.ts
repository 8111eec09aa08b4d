import { createPublicKey, type JsonWebKey, type KeyObject } from "node:crypto";
import { isStrong, type ServedAccount, wellFormed } from "@certctl/core/ca";
import { calculateJwkThumbprint, flattenedVerify } from "jose";
import type { Jws } from "./parse.ts";
import { Problem } from "./problem.ts";
import type { Account } from "./service.ts";

/** RFC 7518 §3.1 and RFC 8037 §3.1. */
const ALGORITHMS = ["ES256", "ES384", "ES512", "EdDSA", "RS256", "RS384", "RS512", "PS256", "PS384", "PS512"];
/** Larger ones would let a stranger buy much processor time with one request. */
const LARGEST_RSA = { bits: 8192, exponent: 2n ** 32n };

export interface PublicKey extends Pick<ServedAccount, "jwk" | "thumbprint"> {
  key: KeyObject;
}

export function isAcceptable(key: KeyObject): boolean {
  const { modulusLength = 0, publicExponent = 65537n } = key.asymmetricKeyDetails ?? {};
  const isSound = publicExponent >= 3n && publicExponent % 2n === 1n && publicExponent < LARGEST_RSA.exponent;
  return isStrong(key) && isSound && modulusLength <= LARGEST_RSA.bits;
}

export function keyOf({ data }: Account): KeyObject {
  return createPublicKey({ key: data.jwk, format: "jwk" });
}

export function isSameKey(one: KeyObject, other: KeyObject): boolean {
  // Comparing keys of two types leaves an error behind in OpenSSL, which the next call would throw.
  return one.asymmetricKeyType === other.asymmetricKeyType && one.equals(other);
}

export const KEY_RULE = `The key must be RSA of 2048 to ${LARGEST_RSA.bits} bits, P-256, P-384, P-521 or Ed25519`;

/** The key in a JWS header. Its `jwk` is encoded afresh, so that one key has one thumbprint however it was spelt. */
export async function readJwk(given: Record<string, unknown> = {}): Promise<PublicKey> {
  try {
    const key = wellFormed(createPublicKey({ key: given as JsonWebKey, format: "jwk" }));
    if (!("d" in given) && isAcceptable(key)) {
      const jwk = key.export({ format: "jwk" }) as Record<string, string>;
      return { key, jwk, thumbprint: await calculateJwkThumbprint(jwk) };
    }
  } catch {
    // Refused below, like any other key that will not do.
  }
  throw new Problem("badPublicKey", `${KEY_RULE}, and only its public part may be sent`);
}

export function checkAlgorithm({ header }: Jws): void {
  if (ALGORITHMS.includes(header.alg)) return;
  throw new Problem("badSignatureAlgorithm", `Sign with one of ${ALGORITHMS.join(", ")}`, {
    members: { algorithms: ALGORITHMS },
  });
}

/** False also when the algorithm does not suit the key. */
export function isSignedBy(
  { flattened }: Jws,
  key: KeyObject | Buffer,
  algorithms = ALGORITHMS,
): Promise<boolean> {
  return flattenedVerify(flattened, key, { algorithms }).then(Boolean, () => false);
}
