import { createCipheriv, createDecipheriv, createHmac, pbkdf2Sync, randomBytes } from "node:crypto";
import forge from "node-forge/lib/forge.js";
import { invalidFile } from "./invalid-file.ts";
import "node-forge/lib/pbe.js";
import "node-forge/lib/sha1.js";
import "node-forge/lib/sha256.js";
import "node-forge/lib/sha512.js";
import * as der from "./der.ts";
import { PBES2, pbes2Encrypt } from "./key-encryption.ts";
import { checkRounds } from "./private-key.ts";

// PKCS#12's password-based algorithms (RFC 7292 appendices B and C). Node lacks its key derivation and RC2,
// so those two are forge's.

type Hash = "sha1" | "sha256" | "sha384" | "sha512";

const ROUNDS = { modern: 100_000, legacy: 10_000 };
/** The limit on rounds is low because this key derivation runs in JavaScript. Windows also refuses more. */
const MAX_ROUNDS = 600_000;
const TRIPLE_DES = "1.2.840.113549.1.12.1.3";
const RC2_BITS: Record<string, number> = { "1.2.840.113549.1.12.1.5": 128, "1.2.840.113549.1.12.1.6": 40 };
const DIGESTS: [Hash, digest: string, hmac: string][] = [
  ["sha1", "1.3.14.3.2.26", "1.2.840.113549.2.7"],
  ["sha256", "2.16.840.1.101.3.4.2.1", "1.2.840.113549.2.9"],
  ["sha384", "2.16.840.1.101.3.4.2.2", "1.2.840.113549.2.10"],
  ["sha512", "2.16.840.1.101.3.4.2.3", "1.2.840.113549.2.11"],
];
const CIPHERS: Record<string, [name: string, keyLength: number]> = {
  "2.16.840.1.101.3.4.1.2": ["aes-128-cbc", 16],
  "2.16.840.1.101.3.4.1.22": ["aes-192-cbc", 24],
  "2.16.840.1.101.3.4.1.42": ["aes-256-cbc", 32],
  "1.2.840.113549.3.7": ["des-ede3-cbc", 24],
};
const PURPOSE = { key: 1, iv: 2, mac: 3 };

const toForge = (bytes: Buffer) => forge.util.createBuffer(bytes.toString("latin1"));

function deriver(password: string, salt: Buffer, rounds: number, hash: Hash = "sha1") {
  return (purpose: number, length?: number) => {
    const digest = forge.md[hash].create();
    const bytes = forge.pbe.generatePkcs12Key(
      password,
      toForge(salt),
      purpose,
      rounds,
      length ?? digest.digestLength,
      digest,
    );
    return Buffer.from(bytes.getBytes(), "latin1");
  };
}

function macOf(content: Buffer, password: string, salt: Buffer, rounds: number, hash: Hash): Buffer {
  const key = deriver(password, salt, rounds, hash)(PURPOSE.mac);
  return createHmac(hash, key).update(content).digest();
}

/** Legacy is 3DES, which older macOS and Windows need. */
export function encrypt(
  plain: Buffer,
  password: string,
  legacy: boolean,
): { algorithm: der.Node; data: Buffer } {
  if (!legacy) return pbes2Encrypt(plain, password, ROUNDS.modern);
  const salt = randomBytes(8);
  const derive = deriver(password, salt, ROUNDS.legacy);
  const cipher = createCipheriv("des-ede3-cbc", derive(PURPOSE.key, 24), derive(PURPOSE.iv, 8));
  return {
    algorithm: der.sequence(der.oid(TRIPLE_DES), der.sequence(der.octets(salt), der.integer(ROUNDS.legacy))),
    data: Buffer.concat([cipher.update(plain), cipher.final()]),
  };
}

export function macData(content: Buffer, password: string, legacy: boolean): der.Node {
  const [hash, oid] = DIGESTS[legacy ? 0 : 1] ?? unsupported("digest");
  const [salt, rounds] = [randomBytes(legacy ? 8 : 16), legacy ? ROUNDS.legacy : ROUNDS.modern];
  const mac = macOf(content, password, salt, rounds, hash);
  return der.sequence(
    der.sequence(der.sequence(der.oid(oid), der.nil()), der.octets(mac)),
    der.octets(salt),
    der.integer(rounds),
  );
}

export function macMatches(node: der.Node, content: Buffer, password: string): boolean {
  checkRounds(node, MAX_ROUNDS);
  const [digestInfo, salt, rounds] = der.membersOf(node);
  const [algorithm, mac] = der.membersOf(digestInfo);
  const oid = der.oidOf(der.membersOf(algorithm)[0]);
  const [hash] = DIGESTS.find(([, digest]) => digest === oid) ?? unsupported(oid);
  const count = rounds ? Number(der.integerOf(rounds)) : 1;
  return macOf(content, password, der.bytesOf(salt), count, hash).equals(der.bytesOf(mac));
}

export function decrypt(algorithm: der.Node | undefined, data: Buffer, password: string): Buffer {
  const [id, parameters] = der.membersOf(algorithm);
  const oid = der.oidOf(id);
  checkRounds(parameters, oid === PBES2 ? undefined : MAX_ROUNDS);
  const [first, second] = der.membersOf(parameters);
  if (oid === PBES2) {
    const [salt, rounds, ...optional] = der.membersOf(der.membersOf(first)[1]);
    const prf = optional.find((member) => der.is(member, der.Tag.sequence));
    const [hash] =
      DIGESTS.find(([, , hmac]) => !prf || hmac === der.oidOf(der.membersOf(prf)[0])) ??
      unsupported("digest");
    const [cipherId, iv] = der.membersOf(second);
    const [cipher, length] = CIPHERS[der.oidOf(cipherId)] ?? unsupported(der.oidOf(cipherId));
    const key = pbkdf2Sync(password, der.bytesOf(salt), Number(der.integerOf(rounds)), length, hash);
    return decipher(cipher, key, der.bytesOf(iv), data);
  }
  const derive = deriver(password, der.bytesOf(first), Number(der.integerOf(second)));
  if (oid === TRIPLE_DES)
    return decipher("des-ede3-cbc", derive(PURPOSE.key, 24), derive(PURPOSE.iv, 8), data);
  const bits = RC2_BITS[oid] ?? unsupported(oid);
  const rc2 = forge.rc2.createDecryptionCipher(toForge(derive(PURPOSE.key, bits / 8)), bits);
  rc2.start(toForge(derive(PURPOSE.iv, 8)));
  rc2.update(toForge(data));
  rc2.finish();
  return Buffer.from(rc2.output.getBytes(), "latin1");
}

function decipher(name: string, key: Buffer, iv: Buffer, data: Buffer): Buffer {
  const cipher = createDecipheriv(name, key, iv);
  return Buffer.concat([cipher.update(data), cipher.final()]);
}

function unsupported(algorithm: string): never {
  throw invalidFile(
    `The PKCS#12 file uses an algorithm that certctl does not know (${algorithm})`,
    "Convert it to PEM with `openssl pkcs12`.",
  );
}
