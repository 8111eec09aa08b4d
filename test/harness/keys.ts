// biome-ignore lint/style/noRestrictedImports: this is the one safe use, on which the others build.
import { createPrivateKey, generateKeyPairSync, type KeyObject } from "node:crypto";

const AS_PEM = {
  privateKeyEncoding: { type: "pkcs8", format: "pem" },
  publicKeyEncoding: { type: "spki", format: "pem" },
};

/**
 * The key is read back from PEM because a `KeyObject` from `generateKeyPairSync` shares a mutex with the
 * finished job. If Node collects that job while it exports the key as a JWK, the process deadlocks.
 */
function newKey(type, options = {}): KeyObject {
  return createPrivateKey(generateKeyPairSync(type, { ...options, ...AS_PEM }).privateKey);
}

export const ecKey = (namedCurve = "P-256") => newKey("ec", { namedCurve });
export const rsaKey = (modulusLength = 2048) => newKey("rsa", { modulusLength });
export const ed25519Key = () => newKey("ed25519");
