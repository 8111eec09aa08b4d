import { createCipheriv, type KeyObject, pbkdf2Sync, randomBytes } from "node:crypto";
import * as der from "./der.ts";
import { toPem } from "./pem.ts";

/** OWASP's figure for PBKDF2-HMAC-SHA-256. Node's own export is fixed at 2,048 rounds. */
const ROUNDS = 600_000;

export const PBES2 = "1.2.840.113549.1.5.13";
const PBKDF2 = "1.2.840.113549.1.5.12";
const HMAC_SHA256 = "1.2.840.113549.2.9";
const AES_256_CBC = "2.16.840.1.101.3.4.1.42";

/** PBES2 with PBKDF2-HMAC-SHA-256 and AES-256-CBC (RFC 8018 §6.2), which every current tool reads. */
export function pbes2Encrypt(
  plain: Buffer,
  passphrase: string,
  rounds = ROUNDS,
): { algorithm: der.Node; data: Buffer } {
  const salt = randomBytes(16);
  const iv = randomBytes(16);
  const cipher = createCipheriv("aes-256-cbc", pbkdf2Sync(passphrase, salt, rounds, 32, "sha256"), iv);
  const derivation = der.sequence(
    der.octets(salt),
    der.integer(rounds),
    der.sequence(der.oid(HMAC_SHA256), der.nil()),
  );
  return {
    algorithm: der.sequence(
      der.oid(PBES2),
      der.sequence(
        der.sequence(der.oid(PBKDF2), derivation),
        der.sequence(der.oid(AES_256_CBC), der.octets(iv)),
      ),
    ),
    data: Buffer.concat([cipher.update(plain), cipher.final()]),
  };
}

/** Encrypted PKCS#8, as PEM. */
export function encryptKey(key: KeyObject, passphrase: string): string {
  const { algorithm, data } = pbes2Encrypt(key.export({ type: "pkcs8", format: "der" }), passphrase);
  return toPem("ENCRYPTED PRIVATE KEY", der.encode(der.sequence(algorithm, der.octets(data))));
}
