import { type KeyObject, randomBytes } from "node:crypto";
import { HOUR, SECOND } from "../system/time.ts";
import { type Certificate, keyIdOf, parseCertificate } from "./certificate.ts";
import { type Constraints, encodeConstraints } from "./constraints.ts";
import * as der from "./der.ts";
import {
  altNames,
  authorityKeyId,
  caExtensions,
  crlDistributionPoint,
  EXTENSION,
  extension,
  keyUsage,
  USAGE_OID,
  type Usage,
} from "./extensions.ts";
import { type BodyBuilder, signBody, signOwnBody } from "./signature.ts";
import type { Signer } from "./signer.ts";
import { encodeSubject, type Subject } from "./subject.ts";

/** Whatever we sign is valid from an hour ago, for peers whose clocks are behind. */
export const BACKDATE = HOUR;

const RSA_KEY = "1.2.840.113549.1.1.1";

/** A CA certificate, with the signer for its key. */
export interface SigningCa {
  certificate: Certificate;
  signer: Signer;
}

/** What a new certificate is to say. */
export interface Template {
  subject: Subject;
  spki: Buffer;
  notAfter: number;
  /** Where its issuer publishes its CRL. */
  crlUrl?: string;
  profile:
    | { isCa: false; names: readonly string[]; usages: readonly Usage[] }
    | { isCa: true; pathLength?: number; constraints?: Constraints };
  otherExtensions?: readonly der.Node[];
}

/** 126 random bits. The first two are fixed, so every serial is positive and 16 bytes long. */
function randomSerial(): bigint {
  return (BigInt(`0x${randomBytes(16).toString("hex")}`) >> 2n) | (1n << 126n);
}

/** Signs as a CA. A root signs its own certificate, so for that `ca` has none yet. */
export async function signCertificate(
  template: Template,
  ca: SigningCa | { certificate?: undefined; signer: Signer },
): Promise<Certificate> {
  return parseCertificate(await signBody(ca.signer, certificateBody(template, ca.certificate)));
}

/** A self-signed leaf involves no CA: it is signed with the key that the server will use. */
export function signOwnCertificate(template: Template, key: KeyObject): Certificate {
  return parseCertificate(signOwnBody(key, certificateBody(template)));
}

/** The TBSCertificate of RFC 5280 §4.1. Without an `issuer`, the certificate is its own. */
function certificateBody(template: Template, issuer?: Certificate): BodyBuilder {
  const publicKey = der.decode(template.spki);
  const keyId = keyIdOf(publicKey);
  const subject = encodeSubject(template.subject);
  const extensions = [
    ...profileExtensions(template, publicKey, !issuer),
    extension(EXTENSION.subjectKeyId, der.octets(keyId)),
    authorityKeyId(issuer?.keyId ?? keyId),
    ...(template.otherExtensions ?? []),
    template.crlUrl !== undefined && crlDistributionPoint(template.crlUrl),
  ];
  return (algorithm) =>
    der.sequence(
      der.explicit(0, der.integer(2)),
      der.integer(randomSerial()),
      algorithm,
      issuer ? der.decode(issuer.subjectDer) : subject,
      der.sequence(der.time(Date.now() - BACKDATE), der.time(Math.ceil(template.notAfter / SECOND) * SECOND)),
      subject,
      publicKey,
      der.explicit(3, der.sequenceOf(extensions)),
    );
}

function profileExtensions(
  { profile, subject }: Template,
  publicKey: der.Node,
  selfSigned: boolean,
): (der.Node | false | undefined)[] {
  if (profile.isCa) {
    const { pathLength, constraints } = profile;
    return [...caExtensions(pathLength), constraints && encodeConstraints(constraints)];
  }
  const isRsa = der.oidOf(der.membersOf(der.membersOf(publicKey)[0])[0]) === RSA_KEY;
  return [
    // GnuTLS will not take a certificate as its own trust anchor if these two say that it signs none.
    // Without them it is still no CA (RFC 5280 §4.2.1.9), except to a GnuTLS that was told to trust it.
    !selfSigned && extension(EXTENSION.basicConstraints, der.sequence(), true),
    // digitalSignature, and keyEncipherment for the RSA key exchange, in which only a server decrypts
    !selfSigned &&
      (isRsa && profile.usages.includes("server") ? keyUsage(0b1010_0000, 5) : keyUsage(0b1000_0000, 7)),
    extension(
      EXTENSION.extendedKeyUsage,
      der.sequenceOf(profile.usages.map((usage) => der.oid(USAGE_OID[usage]))),
    ),
    // With an empty subject the SANs are the identity, and must be critical (RFC 5280 §4.2.1.6).
    profile.names.length > 0 && altNames(profile.names, subject.length === 0),
  ];
}
