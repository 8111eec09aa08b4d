import type { KeyObject } from "node:crypto";
import { CertctlError } from "../api/errors.ts";
import { decodeText, MAX_INPUT_BYTES } from "../system/text.ts";
import { type Certificate, parseCertificate } from "./certificate.ts";
import { type Crl, parseCrl } from "./crl.ts";
import { type Csr, parseCsr } from "./csr.ts";
import * as der from "./der.ts";
import { invalidFile, overLimit } from "./invalid-file.ts";
import { type PemBlock, pemBlocks } from "./pem.ts";
import { type KeyFile, parseKey } from "./private-key.ts";

const MAX_BLOCKS = 10_000;
/** The size limit for all but CRLs, which can be far larger. */
const MAX_BLOCK_BYTES = 1024 * 1024;

/** All that a file holds, each kind in the order found. */
export interface Contents {
  certificates: Certificate[];
  keys: KeyFile[];
  requests: Csr[];
  crls: Crl[];
  /** A PKCS#12 file, still closed. */
  pkcs12?: Buffer;
}

export type Input = Uint8Array | string;

/** The one reader of keys, certificates, CSRs and CRLs: PEM however it was saved, DER, or bare base64. */
export function readContents(input: Input, source: string): Contents {
  try {
    if (input.length > MAX_INPUT_BYTES) throw overLimit(`${MAX_INPUT_BYTES / 1024 / 1024} MiB`);
    const blocks = findBlocks(input);
    if (blocks.length > MAX_BLOCKS) throw overLimit(`${MAX_BLOCKS} PEM blocks`);
    return contentsOf(blocks, source);
  } catch (error) {
    if (!(error instanceof CertctlError)) throw error;
    throw new CertctlError(error.code, `${source}: ${error.message}`, {
      hint: error.hint,
      cause: error.cause,
    });
  }
}

export function contentsOf(blocks: readonly PemBlock[], source: string): Contents {
  const contents: Contents = { certificates: [], keys: [], requests: [], crls: [] };
  for (const block of blocks) addBlock(contents, block, source);
  return contents;
}

export function readCertificates(input: Input, source: string): [Certificate, ...Certificate[]] {
  const contents = readContents(input, source);
  const [first, ...rest] = contents.certificates;
  if (!first) throw lacks("certificate", source, contents);
  return [first, ...rest];
}

export function readKeyFile(input: Input, source: string): KeyFile {
  const contents = readContents(input, source);
  return only("private key", contents.keys, source, contents);
}

export function readKey(input: Input, source: string, passphrase?: string): KeyObject {
  return readKeyFile(input, source).open(passphrase);
}

export function readCsr(input: Input, source: string): Csr {
  const contents = readContents(input, source);
  return only("certificate request", contents.requests, source, contents);
}

export function findBlocks(input: Input): PemBlock[] {
  const text = decodeText(input);
  const hasMarker = text.includes("-----BEGIN ");
  // DER opens with a SEQUENCE. Text may open with the same byte, "0", but not with a long-form length.
  if (typeof input !== "string" && input[0] === 0x30 && (!hasMarker || (input[1] ?? 0) >= 0x80)) {
    return [derBlock(Buffer.from(input))];
  }
  if (hasMarker) return pemBlocks(text);
  const bare = text.replace(/\s+/g, "");
  return /^M[A-I]/.test(bare) && !/[^A-Za-z0-9+/=]/.test(bare) ? [derBlock(Buffer.from(bare, "base64"))] : [];
}

/** Unlike PEM, DER has no label, so the kind of object is told from its structure. */
function derBlock(bytes: Buffer): PemBlock {
  const label = der.parsing("file", () => {
    const [first, second, third] = der.membersOf(der.decode(bytes));
    if (der.is(first, der.Tag.oid)) return "PKCS7";
    if (der.is(first, der.Tag.integer)) {
      if (der.integerOf(first) === 3n) return "PKCS12";
      if (der.is(second, der.Tag.integer)) return "RSA PRIVATE KEY";
      return der.is(second, der.Tag.octets) ? "EC PRIVATE KEY" : "PRIVATE KEY";
    }
    if (!third) return der.is(second, der.Tag.octets) ? "ENCRYPTED PRIVATE KEY" : "PUBLIC KEY";
    const body = der.membersOf(first);
    if (body.some(der.isTime)) return "X509 CRL";
    return body.length <= 4 ? "CERTIFICATE REQUEST" : "CERTIFICATE";
  });
  return { label, der: bytes, headers: [] };
}

function addBlock(contents: Contents, block: PemBlock, source: string): void {
  const { label, der: bytes } = block;
  if (label.endsWith("CRL")) contents.crls.push(parseCrl(bytes));
  else if (bytes.length > MAX_BLOCK_BYTES) throw overLimit("1 MiB for one key, certificate or request");
  else if (label === "PKCS12") contents.pkcs12 = bytes;
  else if (label === "PKCS7") contents.certificates.push(...certificatesInPkcs7(bytes));
  else if (label.endsWith("CERTIFICATE REQUEST")) contents.requests.push(parseCsr(bytes));
  else if (label === "TRUSTED CERTIFICATE") contents.certificates.push(parseCertificate(firstElement(bytes)));
  else if (label.endsWith("CERTIFICATE")) contents.certificates.push(parseCertificate(bytes));
  else if (label.endsWith("PRIVATE KEY")) contents.keys.push(parseKey(block, source));
}

/** OpenSSL appends its trust settings to a TRUSTED CERTIFICATE. */
function firstElement(bytes: Buffer): Buffer {
  return der.parsing("certificate", () => {
    const width = bytes.readUint8(1) & 0x7f;
    return bytes.subarray(0, 2 + width + bytes.readUintBE(2, width));
  });
}

/** A `.p7b` bundle, as Windows exports chains (RFC 5652 §5.1). */
function certificatesInPkcs7(bytes: Buffer): Certificate[] {
  return der.parsing("PKCS#7 bundle", () => {
    const [signedData] = der.membersOf(der.membersOf(der.decode(bytes))[1]);
    const list = der.membersOf(signedData).find((member) => der.contextTag(member) === 0);
    return (list ? der.membersOf(list) : []).map((node) => parseCertificate(der.encode(node)));
  });
}

function only<T>(what: string, found: T[], source: string, contents: Contents): T {
  const [first] = found;
  if (first === undefined) throw lacks(what, source, contents);
  if (found.length === 1) return first;
  throw invalidFile(
    `${source} holds ${found.length} ${what}s`,
    "Give a file with just the one that you mean.",
  );
}

function lacks(what: string, source: string, contents: Contents): CertctlError {
  const instead = [
    contents.certificates.length > 0 && "a certificate",
    contents.keys.length > 0 && "a private key",
    contents.requests.length > 0 && "a certificate request",
    contents.crls.length > 0 && "a CRL",
    contents.pkcs12 && "a PKCS#12 archive",
  ].filter(Boolean);
  const found = instead.length > 0 ? `, only ${instead.join(" and ")}` : "";
  return invalidFile(`${source} holds no ${what}${found}`, `Give a ${what} as PEM or DER.`);
}
