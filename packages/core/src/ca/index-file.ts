import type { RevocationReason } from "../api/certificates.ts";
import type { LedgerEntry, Revocation } from "../model/authority.ts";
import { decodeText } from "../system/text.ts";
import { iso } from "../system/time.ts";
import { findReason } from "../x509/crl.ts";
import { parseTime, toHex } from "../x509/der.ts";
import { invalidFile } from "../x509/invalid-file.ts";
import { formatSubject, type Subject } from "../x509/subject.ts";

const MAX_LINE_LENGTH = 16_384;

/** Spellings that only `openssl ca` has. */
const OPENSSL_REASONS: Record<string, RevocationReason> = {
  keyTime: "keyCompromise",
  CAkeyTime: "cACompromise",
  holdInstruction: "certificateHold",
};

/**
 * The database of `openssl ca` and easy-rsa. A line is: status, expiry, revocation, serial, file, subject.
 * One that cannot be read stops the import, since passing over it might lose a revocation.
 */
export function parseIndex(
  bytes: Uint8Array,
  source: string,
  issuer: string,
): { entries: LedgerEntry[]; revoked: Revocation[] } {
  const entries: LedgerEntry[] = [];
  const revoked: Revocation[] = [];
  for (const [index, line] of decodeText(bytes).split("\n").entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    try {
      if (line.length > MAX_LINE_LENGTH) throw new Error("Overlong line");
      const [, status, expiry = "", revocation, hex, subject = ""] =
        /^\s*([VRES])\s+(\d+Z)\s+(?:(\d+Z\S*)\s+)?([0-9A-Fa-f]{1,80})\s+\S+\s*(.*)$/s.exec(line) ?? [];
      if (!hex || (status === "R") !== (revocation !== undefined)) throw new Error("Malformed fields");
      const serial = toHex(BigInt(`0x${hex}`));
      entries.push({
        serial,
        issuer,
        subject: formatSubject(readSubject(subject.trimEnd())),
        names: [],
        notAfter: iso(parseTime(expiry)),
      });
      if (revocation === undefined) continue;
      const [at = "", why = ""] = revocation.split(",");
      const reason =
        findReason(why) ?? (Object.hasOwn(OPENSSL_REASONS, why) ? OPENSSL_REASONS[why] : undefined);
      revoked.push({ serial, issuer, revokedAt: iso(parseTime(at)), reason: reason ?? "unspecified" });
    } catch (cause) {
      throw invalidFile(
        `Line ${index + 1} of ${source} is not a line of an OpenSSL index`,
        "It needs a status, an expiry, for R a revocation time, a serial, a file name and a subject. Nothing was imported.",
        cause,
      );
    }
  }
  return { entries, revoked };
}

/** `/CN=a/O=b`, with each byte outside ASCII written as `\xC3`, be the string UTF-8, Latin-1 or UTF-16. */
function readSubject(text: string): Subject {
  return text
    .split(/(?<!\\)\/(?=[\w.]+=)/)
    .filter(Boolean)
    .map((attribute) => {
      const [type = "", ...value] = attribute.split("=");
      const bytes = Buffer.from(value.join("="))
        .toString("latin1")
        .replace(
          /\\x([0-9A-F]{2})|\\([/+])/g,
          (_, hex, plain) => plain ?? String.fromCharCode(Number.parseInt(hex, 16)),
        );
      return [type, decodeText(Buffer.from(bytes, "latin1"))];
    });
}
