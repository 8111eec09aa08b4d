import { constants, type KeyObject, sign, verify } from "node:crypto";
import { algorithmName } from "./algorithms.ts";
import * as der from "./der.ts";
import { invalidFile } from "./invalid-file.ts";
import { describeKey } from "./keys.ts";
import type { Signer } from "./signer.ts";

type Algorithm = [oid: string, key: string, hash: string | null];

const ALGORITHMS: Algorithm[] = [
  ["1.2.840.113549.1.1.4", "rsa", "md5"],
  ["1.2.840.113549.1.1.5", "rsa", "sha1"],
  ["1.2.840.113549.1.1.11", "rsa", "sha256"],
  ["1.2.840.113549.1.1.12", "rsa", "sha384"],
  ["1.2.840.113549.1.1.13", "rsa", "sha512"],
  ["1.2.840.113549.1.1.14", "rsa", "sha224"],
  ["1.2.840.10045.4.1", "ec", "sha1"],
  ["1.2.840.10045.4.3.1", "ec", "sha224"],
  ["1.2.840.10045.4.3.2", "ec", "sha256"],
  ["1.2.840.10045.4.3.3", "ec", "sha384"],
  ["1.2.840.10045.4.3.4", "ec", "sha512"],
  ["1.3.101.112", "ed25519", null],
  ["1.3.101.113", "ed448", null],
];
const RSA_PSS = "1.2.840.113549.1.1.10";
const PSS_HASHES: Record<string, string> = {
  "2.16.840.1.101.3.4.2.1": "sha256",
  "2.16.840.1.101.3.4.2.2": "sha384",
  "2.16.840.1.101.3.4.2.3": "sha512",
  "2.16.840.1.101.3.4.2.4": "sha224",
};
const CURVE_HASHES: Record<string, string> = { p384: "sha384", p521: "sha512" };

/** The envelope that certificates, CSRs and CRLs share: a body, an algorithm, a signature. */
export interface Signed {
  body: der.Node;
  algorithm: string;
  /** The digest's name, where the algorithm has one that we know. */
  hash: string | undefined;
  signature: Buffer;
}

/** Builds the part that is signed. It is given the algorithm's identifier, which most bodies repeat. */
export type BodyBuilder = (algorithm: der.Node) => der.Node;

/** Signs a certificate's or a CRL's body, and returns the whole envelope as DER. */
export async function signBody(signer: Signer, build: BodyBuilder): Promise<Buffer> {
  const { data, digest, seal } = prepareEnvelope(signer.publicKey, build);
  return seal(await signer.sign(data, digest));
}

/** The same for what a key signs about itself, such as a CSR. Such a key is always in memory. */
export function signOwnBody(key: KeyObject, build: BodyBuilder): Buffer {
  const { data, digest, seal } = prepareEnvelope(key, build);
  return seal(sign(digest, data, key));
}

/** Chooses the algorithm that suits `key`. Returns what to sign, and a function that adds the signature. */
function prepareEnvelope(key: KeyObject, build: BodyBuilder) {
  const wanted = CURVE_HASHES[describeKey(key)] ?? "sha256";
  const [oid, kind, hash] =
    ALGORITHMS.find(([, type, digest]) => type === key.asymmetricKeyType && (digest ?? wanted) === wanted) ??
    [];
  if (!oid) {
    throw invalidFile(
      `certctl cannot sign with a ${describeKey(key)} key`,
      "Use an RSA, ECDSA or Ed25519 key.",
    );
  }
  const algorithm = der.sequence(der.oid(oid), kind === "rsa" && der.nil());
  const body = build(algorithm);
  return {
    data: der.encode(body),
    digest: hash ?? null,
    seal: (signature: Buffer) => der.encode(der.sequence(body, algorithm, der.bits(signature))),
  };
}

/**
 * Makes a trial signature. A key file holds its public half too, so one with a damaged private half would
 * still match its certificate.
 */
export function checkCanSign(key: KeyObject, source: string): void {
  const trial = der.parsing("private key", () => openSigned(signOwnBody(key, (algorithm) => algorithm)));
  if (isSignedBy(trial, key)) return;
  throw invalidFile(
    `The key in ${source} is damaged: its signatures do not verify`,
    "Use another copy of it.",
  );
}

export function openSigned(bytes: Uint8Array): Signed {
  const [body, identifier, signature, extra] = der.membersOf(der.decode(bytes));
  if (extra) throw new Error("Trailing member");
  const [id, parameters] = der.membersOf(identifier);
  const algorithm = der.oidOf(id);
  const hash =
    algorithm === RSA_PSS ? pssHash(parameters) : ALGORITHMS.find(([oid]) => oid === algorithm)?.[2];
  return { body: der.present(body), algorithm, hash: hash ?? undefined, signature: der.bitsOf(signature) };
}

function pssHash(parameters: der.Node | undefined): string | undefined {
  const named = der.membersOf(parameters).find((member) => der.contextTag(member) === 0);
  return named ? PSS_HASHES[der.oidOf(der.membersOf(der.membersOf(named)[0])[0])] : "sha1";
}

/** The algorithm's name, if it is one whose signatures we cannot check. */
export function unsupportedAlgorithm({ algorithm, hash }: Signed): string | undefined {
  if (algorithm === RSA_PSS) return hash ? undefined : "RSA-PSS with an unknown digest";
  return ALGORITHMS.some(([oid]) => oid === algorithm) ? undefined : algorithmName(algorithm);
}

export function isSignedBy({ body, algorithm, hash, signature }: Signed, key: KeyObject): boolean {
  const pss = algorithm === RSA_PSS && hash !== undefined;
  if (!pss && !ALGORITHMS.some(([oid, type]) => oid === algorithm && type === key.asymmetricKeyType))
    return false;
  try {
    const padding = pss ? constants.RSA_PKCS1_PSS_PADDING : undefined;
    return verify(hash, der.encode(body), { key, padding }, signature);
  } catch {
    return false;
  }
}
