import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import type { AuthorityRecord } from "../model/authority.ts";
import { SKEW } from "../model/policy.ts";
import { caRefused } from "../system/failure.ts";
import { DAY, iso } from "../system/time.ts";
import { type Certificate, labelOf } from "../x509/certificate.ts";
import { type Crl, signCrl } from "../x509/crl.ts";
import { invalidFile } from "../x509/invalid-file.ts";
import { pemBlocks } from "../x509/pem.ts";
import { readContents } from "../x509/reader.ts";
import type { SigningCa } from "../x509/sign-certificate.ts";
import { type Authority, crlFileOf, foreignCrl, foreignRevocations, idOf } from "./authority.ts";

const CRL_LIFETIME = 30 * DAY;
/** Re-signed with this much left, so that three weeks of failed runs still lock nobody out. */
const CRL_MARGIN = 21 * DAY;

/**
 * The record with a fresh CRL from `ca`. The key of a root with an intermediate below it may be offline,
 * so that root's CRL lasts until the root expires. Any other lasts 30 days, or `until`.
 */
export async function withCrl(
  record: AuthorityRecord,
  ca: SigningCa,
  until?: number,
): Promise<AuthorityRecord> {
  const issuer = ca.certificate;
  const id = idOf(issuer);
  const longLived = issuer.pem === record.root && record.intermediates.length > 0;
  const nextUpdate = until ?? (longLived ? issuer.notAfter : Date.now() + CRL_LIFETIME);
  // At least the time in seconds, so that it also outranks the numbers that an imported CA has used.
  const number = Math.max((record.crls[id]?.number ?? 0) + 1, Math.floor(Date.now() / 1000));
  const revoked = [...record.revoked, ...foreignRevocations(record, id)];
  const entries = revoked
    .filter((entry) => entry.issuer === id)
    .map((entry) => ({ ...entry, revokedAt: Math.min(Date.parse(entry.revokedAt), Date.now()) }));
  const pem = await signCrl({ entries, number, nextUpdate }, ca);
  return { ...record, revoked, crls: { ...record.crls, [id]: { number, nextUpdate: iso(nextUpdate), pem } } };
}

/** The CA certificates whose CRL is missing, or expires soon and before the certificate does. */
export function staleIssuers(ca: Authority): Certificate[] {
  return ca.certificates.filter((issuer) => {
    const crl = ca.entry.data.crls[idOf(issuer)];
    return (
      !crl || isAhead(crl) || Date.parse(crl.nextUpdate) < Math.min(Date.now() + CRL_MARGIN, issuer.notAfter)
    );
  });
}

/**
 * Why this CA cannot publish CRLs, if it cannot. Some roots, such as mkcert's, are not allowed to sign
 * them, and a server that is given such a CRL refuses every client.
 */
export function crlObstacle(ca: Authority): { message: string; hint: string } | undefined {
  const issuer = ca.certificates.find(({ signsCrls }) => !signsCrls);
  return (
    issuer && {
      message: `${labelOf(issuer.subject)} may not sign CRLs, so no server can be told what the CA ${ca.name} revokes`,
      hint: "If you need revocation, make a new CA with `certctl ca init --name NEW`.",
    }
  );
}

/** One CRL from each CA certificate: nginx and HAProxy refuse every client if any in the chain is lacking. */
export function crlBundle(ca: Authority): string {
  const obstacle = crlObstacle(ca);
  if (obstacle) throw caRefused(obstacle.message, obstacle.hint);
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
    // Replacing the stored CRL with an older one would undo revocations.
    const [stored] = foreignCrl(record, idOf(issuer));
    if (newest && nextUpdate && nextUpdate > Date.now() && newest.thisUpdate >= (stored?.thisUpdate ?? 0))
      crls[idOf(issuer)] = { number: 0, nextUpdate: iso(nextUpdate), pem: newest.pem };
  }
  return { ...record, crls };
}

export async function addForeignCrls(
  context: Context,
  ca: Authority,
  crls: Crl[],
  path: string,
): Promise<void> {
  // A CRL that we sign ourselves knows revocations that a file may not.
  const foreign = ca.certificates.filter(
    (issuer) =>
      ca.entry.secrets[idOf(issuer)] === undefined &&
      !ca.isExternal(issuer) &&
      !ca.entry.data.crls[idOf(issuer)]?.number,
  );
  const data = withForeignCrls(ca.entry.data, foreign, crls);
  if (foreign.every((issuer) => data.crls[idOf(issuer)] === ca.entry.data.crls[idOf(issuer)])) {
    throw invalidFile(
      `${path} holds no current CRL from a CA above ${ca.name}`,
      "Give a fresh one, signed by the root that this CA was imported under.",
    );
  }
  await context.records.authorities.save({ ...ca.entry, data });
}

/** Whether a CRL of ours was signed while the clock was ahead. Its number is at least the second of its signing. */
export function isAhead({ number, pem }: AuthorityRecord["crls"][string]): boolean {
  const limit = Date.now() + SKEW;
  return number * 1000 > limit && (readContents(pem, "The stored CRL").crls[0]?.thisUpdate ?? 0) > limit;
}

/** Each issuer's CRL in DER, by the file name that is in its certificates' CRL address. A revoked intermediate's is among them. */
export function crlFiles(ca: Authority): Map<string, Buffer> {
  const revoked = ca.intermediates.flatMap(([first]) => (ca.revocationOf(first) ? first : []));
  return new Map(
    [...ca.certificates, ...revoked].flatMap((issuer) =>
      pemBlocks(ca.entry.data.crls[idOf(issuer)]?.pem ?? "").map(
        ({ der }) => [crlFileOf(issuer), der] as const,
      ),
    ),
  );
}
