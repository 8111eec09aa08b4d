import type { KeyObject } from "node:crypto";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import type { AuthorityRecord } from "../records/authority.ts";
import { readInput } from "../system/input.ts";
import { DAY, iso } from "../system/time.ts";
import { type Certificate, labelOf } from "../x509/certificate.ts";
import { type Crl, signCrl } from "../x509/crl.ts";
import { readContents } from "../x509/reader.ts";
import { type Authority, changeAuthority, idOf } from "./authority.ts";

const CRL_LIFETIME = 30 * DAY;
/** Re-signed with this much left, so that three weeks of failed runs still lock nobody out. */
const CRL_MARGIN = 21 * DAY;

/**
 * The record with a fresh CRL from `issuer`. A root with an intermediate below it may be locked away, so
 * its CRL lasts as long as it does.
 */
export function withCrl(record: AuthorityRecord, issuer: Certificate, key: KeyObject): AuthorityRecord {
  const id = idOf(issuer);
  const longLived = issuer.pem === record.root && record.intermediates.length > 0;
  const nextUpdate = longLived ? issuer.notAfter : Date.now() + CRL_LIFETIME;
  // At least the time in seconds, so that it also outranks the numbers that an imported CA has used.
  const number = Math.max((record.crls[id]?.number ?? 0) + 1, Math.floor(Date.now() / 1000));
  const entries = record.revoked
    .filter((entry) => entry.issuer === id)
    .map((entry) => ({ ...entry, revokedAt: Date.parse(entry.revokedAt) }));
  const pem = signCrl({ entries, number, nextUpdate }, { certificate: issuer, key });
  return { ...record, crls: { ...record.crls, [id]: { number, nextUpdate: iso(nextUpdate), pem } } };
}

/** The CA certificates whose CRL is missing or will run out before they do, and soon. */
export function staleIssuers(ca: Authority): Certificate[] {
  return ca.certificates.filter((issuer) => {
    const crl = ca.entry.data.crls[idOf(issuer)];
    return !crl || Date.parse(crl.nextUpdate) < Math.min(Date.now() + CRL_MARGIN, issuer.notAfter);
  });
}

/** One CRL from each CA certificate: nginx and HAProxy refuse every client if any in the chain is lacking. */
export function crlBundle(ca: Authority): string {
  return ca.certificates
    .map((issuer) => {
      const crl = ca.entry.data.crls[idOf(issuer)];
      if (crl) return crl.pem;
      throw new CertctlError(
        "CA_ROOT_KEY_REQUIRED",
        `The CA ${ca.name} has no CRL from ${labelOf(issuer.subject)}`,
        {
          hint: "Servers would refuse every client. Get one from whoever holds that key, and run `certctl ca crl --add FILE`.",
        },
      );
    })
    .join("");
}

/** The record with CRLs that others have signed: those of the CAs above an imported intermediate. */
export function withForeignCrls(
  record: AuthorityRecord,
  issuers: readonly Certificate[],
  given: readonly Crl[],
): AuthorityRecord {
  const crls = { ...record.crls };
  for (const issuer of issuers) {
    const [newest] = given
      .filter((crl) => crl.isSignedBy(issuer))
      .sort((one, other) => other.thisUpdate - one.thisUpdate);
    const nextUpdate = newest && (newest.nextUpdate ?? issuer.notAfter);
    if (newest && nextUpdate && nextUpdate > Date.now())
      crls[idOf(issuer)] = { number: 0, nextUpdate: iso(nextUpdate), pem: newest.pem };
  }
  return { ...record, crls };
}

export async function addForeignCrls(context: Context, name: string, path: string): Promise<void> {
  const { crls } = readContents(readInput(path), path);
  await changeAuthority(context, name, async (ca) => {
    // A CRL that we sign ourselves knows revocations that a file may not.
    const foreign = ca.certificates.filter(
      (issuer) => ca.entry.secrets[idOf(issuer)] === undefined && !ca.entry.data.crls[idOf(issuer)]?.number,
    );
    const data = withForeignCrls(ca.entry.data, foreign, crls);
    if (foreign.every((issuer) => data.crls[idOf(issuer)] === ca.entry.data.crls[idOf(issuer)])) {
      throw new CertctlError("INVALID_FILE", `${path} holds no current CRL from a CA above ${name}`, {
        hint: "Give a fresh one, signed by the root that this CA was imported under.",
      });
    }
    await context.records.authorities.save({ ...ca.entry, data });
  });
}
