import type { Context } from "../context.ts";
import type { Revocation } from "../model/authority.ts";
import { toCertctlError } from "../system/failure.ts";
import { type Certificate, labelOf } from "../x509/certificate.ts";
import { type Authority, idOf } from "./authority.ts";
import { withCrl } from "./crls.ts";
import type { Draft } from "./init.ts";
import { scanLedger } from "./ledger.ts";

/**
 * The last use of a revoked intermediate's key, which is then deleted: a CRL that lists all that it issued and lasts
 * as long as it does. Many clients check only the leaf's CRL, and so never learn that the intermediate is revoked.
 */
export async function withFinalCrl(
  context: Context,
  ca: Authority,
  { data, secrets: { ...secrets } }: Draft,
  certificate: Certificate,
  { revokedAt, reason: cause }: Pick<Revocation, "revokedAt" | "reason">,
): Promise<Draft> {
  const id = idOf(certificate);
  delete secrets[id];
  if (!certificate.signsCrls || certificate.notAfter <= Date.now()) return { data, secrets };
  try {
    const reason = cause === "keyCompromise" ? "cACompromise" : cause;
    const known = new Set(data.revoked.flatMap(({ issuer, serial }) => (issuer === id ? serial : [])));
    const ended = (await scanLedger(context, ca)).entries
      .filter(({ issuer, serial }) => issuer === id && !known.has(serial))
      .filter(({ notAfter }) => Date.parse(notAfter) > Date.now())
      .map(({ serial }) => ({ serial, issuer: id, revokedAt, reason }));
    // The record need not list them: it counts all that a revoked intermediate issued as revoked.
    const listing = { ...data, revoked: [...data.revoked, ...ended] };
    const signing = { certificate, signer: ca.signerFor(certificate) };
    const { crls } = await withCrl(listing, signing, certificate.notAfter);
    return { data: { ...data, crls }, secrets };
  } catch (error) {
    context.emit({
      type: "warning",
      message: `The CRL of ${labelOf(certificate.subject)} does not list what it issued: ${toCertctlError(error).message}`,
      hint: "Have clients check the root's CRL, or take the intermediate out of their trust.",
    });
    return { data, secrets };
  }
}
