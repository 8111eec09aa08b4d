import { createPublicKey, hash, type KeyObject, X509Certificate } from "node:crypto";
import { type Constraints, decodeConstraints } from "./constraints.ts";
import * as der from "./der.ts";
import {
  decodeAltNames,
  decodeAuthorityKeyId,
  decodeBasicConstraints,
  decodeExtensions,
  EXTENSION,
  extensionMembers,
  extensionValue,
  USAGE_OID,
  type Usage,
} from "./extensions.ts";
import { publicKeyOf } from "./keys.ts";
import { pemBlocks, toPem } from "./pem.ts";
import { openSigned } from "./signature.ts";
import { attributeOf, decodeSubject, formatSubject, type Subject } from "./subject.ts";

/** Each link may cost a signature check of every certificate in a file. Real chains have up to four. */
const MAX_CHAIN = 10;

export interface Certificate {
  der: Buffer;
  pem: string;
  version: number;
  /** Upper-case hex, as OpenSSL prints it. */
  serial: string;
  /** The serial as encoded, with any leading zero byte. */
  serialBytes: Buffer;
  subject: Subject;
  /** The subject as encoded. What this certificate signs repeats these very bytes. */
  subjectDer: Buffer;
  issuer: Subject;
  notBefore: number;
  notAfter: number;
  spki: Buffer;
  /** Subject alternative names. */
  names: string[];
  usages: Usage[];
  isCa: boolean;
  pathLength?: number;
  /** Whether verifiers accept a certificate that it signed (RFC 5280 §6.1.4). */
  signsCertificates: boolean;
  /** Whether verifiers accept a CRL that it signed (RFC 5280 §4.2.1.3). */
  signsCrls: boolean;
  /** Whether it says where its issuer's CRL is published. */
  namesCrl: boolean;
  constraints?: Constraints;
  /** The subject key identifier, or the one it would have. */
  keyId: Buffer;
  authorityKeyId?: Buffer;
  /** The digest that it was signed with. */
  hash?: string;
}

/** RFC 5280 §4.1. */
export function parseCertificate(bytes: Uint8Array): Certificate {
  return der.parsing("certificate", () => {
    const signed = openSigned(bytes);
    const members = der.membersOf(signed.body);
    const versioned = der.contextTag(members[0]) === 0;
    const [serial, , issuer, validity, subject, publicKey, ...optional] = members.slice(versioned ? 1 : 0);
    const [notBefore, notAfter] = der.membersOf(validity);
    const wrapper = optional.find((member) => der.contextTag(member) === 3);
    const extensions = decodeExtensions(wrapper && der.membersOf(wrapper)[0]);
    const purposes = extensionMembers(extensions, EXTENSION.extendedKeyUsage).map(der.oidOf);
    const keyId = extensionValue(extensions, EXTENSION.subjectKeyId);
    const keyUsage = extensionValue(extensions, EXTENSION.keyUsage);
    const mayUseKey = (bit: number) => !keyUsage || ((der.bitsOf(keyUsage)[0] ?? 0) & bit) !== 0;
    const basic = decodeBasicConstraints(extensions);
    return {
      der: Buffer.from(bytes),
      pem: toPem("CERTIFICATE", bytes),
      version: versioned ? Number(der.integerOf(der.membersOf(members[0])[0])) + 1 : 1,
      serial: der.toHex(der.integerOf(serial)),
      serialBytes: der.bytesOf(serial),
      subject: decodeSubject(subject),
      subjectDer: der.encode(der.present(subject)),
      issuer: decodeSubject(issuer),
      notBefore: der.timeOf(notBefore),
      notAfter: der.timeOf(notAfter),
      spki: der.encode(der.present(publicKey)),
      names: decodeAltNames(extensions),
      usages: (["server", "client"] as const).filter(
        (usage) => purposes.length === 0 || purposes.includes(USAGE_OID[usage]),
      ),
      ...basic,
      signsCertificates: (basic.isCa || !versioned) && mayUseKey(0b0000_0100),
      signsCrls: mayUseKey(0b0000_0010),
      namesCrl: extensionValue(extensions, EXTENSION.crlDistributionPoints) !== undefined,
      constraints: decodeConstraints(extensions),
      keyId: keyId ? der.bytesOf(keyId) : keyIdOf(publicKey),
      authorityKeyId: decodeAuthorityKeyId(extensions),
      hash: signed.hash,
    };
  });
}

/** A certificate that we stored ourselves. Users' files go through the reader. */
export function certificateFromPem(pem: string): Certificate {
  return parseCertificate(pemBlocks(pem)[0]?.der ?? Buffer.alloc(0));
}

/** RFC 5280 §4.2.1.2, method 1. SHA-1 only names the key here; nothing rests on its strength. */
export function keyIdOf(spki: der.Node | undefined): Buffer {
  return hash("sha1", der.bitsOf(der.membersOf(spki)[1]), "buffer");
}

export function fingerprintOf(certificate: Certificate): string {
  return hash("sha256", certificate.der).toUpperCase();
}

/** What to call a certificate or an issuer in a sentence. */
export function labelOf(subject: Subject): string {
  return attributeOf(subject, "CN") ?? formatSubject(subject);
}

/** The names that identify it: its SANs, or the common name of one that has none. */
export function identitiesOf({ names, subject }: { names: string[]; subject: Subject }): string[] {
  const commonName = attributeOf(subject, "CN");
  return names.length === 0 && commonName ? [commonName] : names;
}

export function matchesKey(certificate: Certificate, privateKey: KeyObject): boolean {
  const own = der.parsing("certificate's key", () => publicKeyOf(certificate));
  // Comparing keys of different types leaves an error in OpenSSL's queue for the next call to find.
  return own.asymmetricKeyType === privateKey.asymmetricKeyType && own.equals(createPublicKey(privateKey));
}

/** The same algorithm, and the same curve if it has one. */
export function sharesKeyKind(one: Certificate, other: Certificate): boolean {
  const kindOf = ({ spki }: Certificate) => der.encode(der.present(der.membersOf(der.decode(spki))[0]));
  return kindOf(one).equals(kindOf(other));
}

export function namesAsIssuer(certificate: Certificate, issuer: Certificate): boolean {
  const fold = (subject: Subject) => formatSubject(subject).toLowerCase();
  return fold(certificate.issuer) === fold(issuer.subject);
}

export function isIssuedBy(certificate: Certificate, issuer: Certificate): boolean {
  if (!namesAsIssuer(certificate, issuer)) return false;
  return der.parsing("certificate", () => new X509Certificate(certificate.der).verify(publicKeyOf(issuer)));
}

export function isSelfSigned(certificate: Certificate): boolean {
  return isIssuedBy(certificate, certificate);
}

/** A version 1 root has no extension with which to say that it is a CA. */
export function actsAsCa(certificate: Certificate): boolean {
  return certificate.isCa || (certificate.version < 3 && isSelfSigned(certificate));
}

/** The path from a certificate upwards, through whichever of `pool` issued it, in any order. */
export function buildChain(leaf: Certificate, pool: readonly Certificate[]): Certificate[] {
  const chain = [leaf];
  for (let last = leaf; chain.length < MAX_CHAIN && !isSelfSigned(last); ) {
    const child = last;
    const next = pool.find((each) => !chain.some((link) => link.pem === each.pem) && isIssuedBy(child, each));
    if (!next) break;
    chain.push(next);
    last = next;
  }
  return chain;
}
