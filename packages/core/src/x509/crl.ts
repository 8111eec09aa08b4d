import type { RevocationReason } from "../api/certificates.ts";
import { invalidOption } from "../system/failure.ts";
import type { Certificate } from "./certificate.ts";
import * as der from "./der.ts";
import { authorityKeyId, decodeExtensions, EXTENSION, extension, extensionValue } from "./extensions.ts";
import { publicKeyOf } from "./keys.ts";
import { toPem } from "./pem.ts";
import { BACKDATE, type SigningCa } from "./sign-certificate.ts";
import { isSignedBy, openSigned, signBody } from "./signature.ts";
import { decodeSubject, type Subject } from "./subject.ts";

/** In the order of their codes (RFC 5280 §5.3.1). */
export const REASONS = [
  "unspecified",
  "keyCompromise",
  "cACompromise",
  "affiliationChanged",
  "superseded",
  "cessationOfOperation",
  "certificateHold",
] as const satisfies RevocationReason[];

export interface CrlEntry {
  serial: string;
  revokedAt: number;
  reason: RevocationReason;
}

export interface Crl {
  pem: string;
  issuer: Subject;
  /** RFC 5280 §5.2.3. Zero if it has none. */
  number(): number;
  thisUpdate: number;
  nextUpdate?: number;
  entries: CrlEntry[];
  isSignedBy(issuer: Certificate): boolean;
}

/** Accepts any letter case, and words joined by `-` or `_`. */
export function findReason(text: string): RevocationReason | undefined {
  return REASONS.find((reason) => reason.toLowerCase() === text.toLowerCase().replace(/[-_]/g, ""));
}

export function checkReason(text = "unspecified"): RevocationReason {
  const reason = findReason(text);
  if (reason) return reason;
  throw invalidOption(`"${text}" is not a reason for revoking`, `Use one of ${REASONS.join(", ")}.`);
}

/** RFC 5280 §5.1, as PEM. */
export async function signCrl(
  { entries, number, nextUpdate }: { entries: readonly CrlEntry[]; number: number; nextUpdate: number },
  { certificate, signer }: SigningCa,
): Promise<string> {
  const revoked = entries.map(({ serial, revokedAt, reason }) =>
    der.sequence(
      der.integer(BigInt(`0x${serial}`)),
      der.time(revokedAt),
      reason !== "unspecified" &&
        der.sequence(extension(EXTENSION.reasonCode, der.enumerated(REASONS.indexOf(reason)))),
    ),
  );
  const extensions = [authorityKeyId(certificate.keyId), extension(EXTENSION.crlNumber, der.integer(number))];
  const signed = await signBody(signer, (algorithm) =>
    der.sequence(
      der.integer(1),
      algorithm,
      der.decode(certificate.subjectDer),
      der.time(Date.now() - BACKDATE),
      der.time(nextUpdate),
      revoked.length > 0 && der.sequenceOf(revoked),
      der.explicit(0, der.sequenceOf(extensions)),
    ),
  );
  return toPem("X509 CRL", signed);
}

export function parseCrl(bytes: Uint8Array): Crl {
  return der.parsing("CRL", () => {
    const members = der.membersOf(openSigned(bytes).body);
    const [, issuer, thisUpdate, ...optional] = members.slice(der.is(members[0], der.Tag.integer) ? 1 : 0);
    const nextUpdate = optional.find(der.isTime);
    const revoked = optional.find((member) => der.is(member, der.Tag.sequence));
    const extensions = optional.find((member) => der.contextTag(member) === 0);
    return {
      number: () =>
        der.parsing("CRL", () => {
          const value =
            extensions && extensionValue(decodeExtensions(der.membersOf(extensions)[0]), EXTENSION.crlNumber);
          return value ? Number(der.integerOf(value)) : 0;
        }),
      pem: toPem("X509 CRL", bytes),
      issuer: decodeSubject(issuer),
      thisUpdate: der.timeOf(thisUpdate),
      nextUpdate: nextUpdate && der.timeOf(nextUpdate),
      entries: (revoked ? der.membersOf(revoked) : []).map(decodeEntry),
      // Decoded again when asked, because the tree of a long CRL is too large to keep.
      isSignedBy: (certificate) =>
        isSignedBy(
          openSigned(bytes),
          der.parsing("certificate's key", () => publicKeyOf(certificate)),
        ),
    };
  });
}

export type CrlHead = Pick<Crl, "issuer" | "thisUpdate" | "nextUpdate"> & { isEmpty: boolean };

/** What a CRL says of itself. Its entries, which may be many, are not decoded. */
export function parseCrlHead(bytes: Uint8Array): CrlHead {
  return der.parsing("CRL", () => {
    const members = der.split(bytes, 1).flatMap((body) => der.split(body, 6));
    const [, issuer, thisUpdate, ...optional] = members.slice(members[0]?.[0] === der.Tag.integer ? 1 : 0);
    const isList = (member: Uint8Array) => member[0] === 0x30;
    const nextUpdate = optional
      .filter((each) => !isList(each))
      .map(der.decode)
      .find(der.isTime);
    return {
      issuer: decodeSubject(issuer && der.decode(issuer)),
      thisUpdate: der.timeOf(thisUpdate && der.decode(thisUpdate)),
      nextUpdate: nextUpdate && der.timeOf(nextUpdate),
      isEmpty: !optional.some((each) => isList(each) && each.length > 2),
    };
  });
}

function decodeEntry(entry: der.Node): CrlEntry {
  const [serial, revokedAt, extensions] = der.membersOf(entry);
  const code = extensionValue(decodeExtensions(extensions), EXTENSION.reasonCode);
  return {
    serial: der.toHex(der.integerOf(serial)),
    revokedAt: der.timeOf(revokedAt),
    reason: (code && REASONS[Number(der.integerOf(code))]) ?? "unspecified",
  };
}
