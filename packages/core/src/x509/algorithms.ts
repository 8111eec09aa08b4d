import * as der from "./der.ts";
import { invalidFile } from "./invalid-file.ts";

// Telling an algorithm that we do not support from a file that is damaged.

/** RSA, RSA-PSS, EC, Ed25519 and Ed448. A key of these that does not load is damaged. */
const KEY_ALGORITHMS = [
  "1.2.840.113549.1.1.1",
  "1.2.840.113549.1.1.10",
  "1.2.840.10045.2.1",
  "1.3.101.112",
  "1.3.101.113",
];

const NAMES: [oid: RegExp, name: string][] = [
  [/^2\.16\.840\.1\.101\.3\.4\.3\.1[7-9]$/, "ML-DSA"],
  [/^2\.16\.840\.1\.101\.3\.4\.3\.(2\d|3[01])$/, "SLH-DSA"],
  [/^2\.16\.840\.1\.101\.3\.4\.3\.(9|1[0-6])$/, "SHA-3"],
  [/^2\.16\.840\.1\.101\.3\.4\.4\.[1-3]$/, "ML-KEM"],
  [/^1\.2\.840\.10040\.4\.\d$|^2\.16\.840\.1\.101\.3\.4\.3\.[1-8]$/, "DSA"],
];

export function algorithmName(oid: string): string {
  return NAMES.find(([pattern]) => pattern.test(oid))?.[1] ?? `the algorithm ${oid}`;
}

/** Runs `load` on a SubjectPublicKeyInfo or a PKCS#8 key. If that fails for its algorithm, the error says so. */
export function loadingKey<T>(encoded: Buffer, load: () => T): T {
  try {
    return load();
  } catch (cause) {
    const identifier = der.membersOf(der.decode(encoded)).find((member) => der.is(member, der.Tag.sequence));
    const oid = der.oidOf(der.membersOf(identifier)[0]);
    if (KEY_ALGORITHMS.includes(oid)) throw cause;
    throw invalidFile(
      `Its key uses ${algorithmName(oid)}, which is unsupported`,
      "certctl works with RSA, ECDSA and Ed25519 keys.",
      cause,
    );
  }
}
