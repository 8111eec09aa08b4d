import { createPrivateKey, type KeyObject } from "node:crypto";
import { CertctlError } from "../api/errors.ts";
import { errnoOf } from "../system/failure.ts";
import { loadingKey } from "./algorithms.ts";
import * as der from "./der.ts";
import { invalidFile } from "./invalid-file.ts";
import { wellFormed } from "./keys.ts";
import { type PemBlock, toPem } from "./pem.ts";

/** Ten times our own figure. A file could otherwise ask for hours of key derivation. */
const MAX_ROUNDS = 6_000_000;

/** A private key as found in a file, which may still need its passphrase. */
export interface KeyFile {
  encrypted: boolean;
  open(passphrase?: string): KeyObject;
}

export function parseKey({ label, der: bytes, headers }: PemBlock, source: string): KeyFile {
  if (label === "OPENSSH PRIVATE KEY") {
    throw invalidFile("OpenSSH's key format is unsupported", "Give the key as PKCS#8, PKCS#1 or SEC1.");
  }
  const pem = toPem(label, bytes, headers);
  const pkcs8Encrypted = label === "ENCRYPTED PRIVATE KEY";
  if (!pkcs8Encrypted && !headers.some((header) => header.includes("ENCRYPTED"))) {
    // cfssl labels PKCS#8 by its algorithm, which OpenSSL does not expect.
    const known = toPem(/^ed25519 /i.test(label) ? "PRIVATE KEY" : label, bytes);
    const key = der.parsing("private key", () =>
      wellFormed(loadingKey(bytes, () => createPrivateKey(known))),
    );
    return { encrypted: false, open: () => key };
  }
  if (pkcs8Encrypted) der.parsing("private key", () => checkRounds(der.membersOf(der.decode(bytes))[0]));
  return {
    encrypted: true,
    open(passphrase) {
      if (passphrase === undefined) {
        throw new CertctlError("PASSPHRASE_REQUIRED", `The key in ${source} is encrypted`, {
          hint: "Give its passphrase with --passphrase-file.",
        });
      }
      try {
        return wellFormed(createPrivateKey({ key: pem, passphrase }));
      } catch (cause) {
        const old = errnoOf(cause) === "ERR_OSSL_EVP_UNSUPPORTED";
        throw new CertctlError("PASSPHRASE_WRONG", `The passphrase does not open the key in ${source}`, {
          hint: old
            ? "Its cipher may be too old. Convert it with: openssl pkcs8 -topk8 -provider legacy -provider default"
            : "Check the passphrase. In a file it is the first line, with any spaces at its ends.",
          cause,
        });
      }
    },
  };
}

/** Every integer in an encryption algorithm's parameters is a cost or a length. */
export function checkRounds(parameters: der.Node | undefined, most = MAX_ROUNDS): void {
  if (der.is(parameters, der.Tag.sequence))
    for (const member of der.membersOf(parameters)) checkRounds(member, most);
  if (der.is(parameters, der.Tag.integer) && der.integerOf(parameters) > most) {
    throw invalidFile(
      `It asks for more than ${most} rounds of key derivation`,
      "Encrypt it again with fewer rounds.",
    );
  }
}
