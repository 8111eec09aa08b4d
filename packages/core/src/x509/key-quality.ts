import { createPublicKey, hash, type KeyObject } from "node:crypto";
import { describeKey, isStrong } from "./keys.ts";

/** As the CA/Browser Forum's Baseline Requirements have them, in §6.1.6 and §6.1.1.3. */
const SMALLEST_FACTOR = 752n;
const FERMAT_ROUNDS = 100;
/** OpenSSL verifies with no larger one. */
const MOST_BITS = 16_384;

/** A public key in the one encoding that every client reads: a named curve, a whole point, RSA with its NULL. */
export function usualSpki(key: KeyObject): Buffer {
  const { d: _d, p: _p, q: _q, dp: _dp, dq: _dq, qi: _qi, ...jwk } = key.export({ format: "jwk" });
  return createPublicKey({ key: jwk, format: "jwk" }).export({ type: "spki", format: "der" });
}

/** `spki` must be in the usual encoding, so that one key has one hash. */
export function keyHashOf(spki: Buffer): string {
  return hash("sha256", spki, "base64url");
}

/** What is wrong with the key itself, to follow "The key". */
export function flawOf(key: KeyObject): string | undefined {
  if (!isStrong(key)) return `is weak or unusual (${describeKey(key)})`;
  const { modulusLength, publicExponent = 0n } = key.asymmetricKeyDetails ?? {};
  if (modulusLength === undefined) return undefined;
  if (modulusLength > MOST_BITS) return `has more than ${MOST_BITS} bits`;
  if (publicExponent < 3n || publicExponent % 2n === 0n) return "has an exponent that RSA does not allow";
  const modulus = BigInt(
    `0x${Buffer.from(key.export({ format: "jwk" }).n ?? "", "base64url").toString("hex")}`,
  );
  for (let factor = 2n; factor < SMALLEST_FACTOR; factor++)
    if (modulus % factor === 0n) return "has a small factor, so anyone can work out its private part";
  return hasClosePrimes(modulus)
    ? "has primes so close that anyone can work out its private part"
    : undefined;
}

/** Fermat's method: a modulus that is a difference of two squares is (a + b)(a - b). */
function hasClosePrimes(modulus: bigint): boolean {
  const first = rootOf(modulus - 1n) + 1n;
  for (let a = first; a < first + BigInt(FERMAT_ROUNDS); a++) {
    const rest = a * a - modulus;
    if (rootOf(rest) ** 2n === rest) return true;
  }
  return false;
}

/** The square root, rounded down, by Newton's method. */
function rootOf(square: bigint): bigint {
  if (square < 2n) return square;
  let root = 1n << BigInt(square.toString(16).length * 2);
  for (let next = (root + square / root) >> 1n; next < root; next = (root + square / root) >> 1n) root = next;
  return root;
}
