import type { RevocationReason, RevokeOptions, RevokeResult } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import { type Authority, changeAuthority, idOf, loadAuthorities } from "../ca/authority.ts";
import { withCrl } from "../ca/crls.ts";
import { withFinalCrl } from "../ca/final-crl.ts";
import { successorStep } from "../ca/maintain.ts";
import type { Context } from "../context.ts";
import { remindToPublish } from "../reconcile/ca-changes.ts";
import { enforceRevocation } from "../reconcile/ca-files.ts";
import { iso } from "../system/time.ts";
import { type Certificate, labelOf } from "../x509/certificate.ts";
import { replaceManaged, reportLeft } from "./ca/retire-intermediate.ts";

interface Found {
  ca: Authority;
  certificate: Certificate;
}

export async function findIntermediate(
  context: Context,
  only: string | undefined,
  isMeant: (certificate: Certificate) => boolean,
): Promise<Found | undefined> {
  for (const ca of await loadAuthorities(context, only)) {
    const certificate = ca.intermediates.map(([first]) => first).find(isMeant);
    if (certificate) return { ca, certificate };
  }
  return undefined;
}

/**
 * For an intermediate whose key has leaked. The managed certificates under it are replaced and deployed first,
 * so that our own servers never show one that is revoked. Then the root's CRL and the bundle go out.
 */
export async function revokeIntermediate(
  context: Context,
  { ca, certificate }: Found,
  reason: RevocationReason,
  options: RevokeOptions,
): Promise<RevokeResult> {
  const label = labelOf(certificate.subject);
  const { serial } = certificate;
  const issuer = idOf(ca.root);
  if (!ca.ownsRoot || ca.intermediates.some((path) => path[0] === certificate && path.length > 2)) {
    const first = ca.issuing[0] === certificate ? `First get its successor: ${successorStep(ca)}\n` : "";
    throw new CertctlError("CA_ROOT_KEY_REQUIRED", `Only the CA above ${label} can revoke it`, {
      hint: `${first}Have that CA revoke it, and add the CRL with: certctl ca crl --name ${ca.name} --add FILE`,
    });
  }
  if (ca.issuing[0] === certificate) {
    throw new CertctlError("CA_REFUSED", `${label} is the intermediate that issues now`, {
      hint: `Make its successor first with \`${successorStep(ca)}\`, then run this again.`,
    });
  }
  // Asked for now, so that a missing root key stops this before anything is replaced.
  const root = { certificate: ca.root, signer: ca.signerFor(ca.root, options) };
  const { replaced, failure } = await replaceManaged(context, certificate, options.signal);

  await changeAuthority(context, ca.name, async (fresh) => {
    const { data, secrets } = fresh.entry;
    if (data.revoked.some((each) => each.issuer === issuer && each.serial === serial)) return;
    const revocation = { serial, issuer, revokedAt: iso(Date.now()), reason, isCa: true };
    const draft = { data: await withCrl({ ...data, revoked: [...data.revoked, revocation] }, root), secrets };
    await context.records.authorities.save({
      ...fresh.entry,
      ...(await withFinalCrl(context, fresh, draft, certificate, revocation)),
    });
  });
  const message = `Revoked the intermediate ${label} (serial ${serial})`;
  context.emit({ type: "done", kind: "revoked", serial, message });
  if (!certificate.namesCrl && (ca.entry.data.crlUrl ?? ca.entry.data.servedCrlUrl))
    context.emit({
      type: "warning",
      message: `${label} names no CRL address, so a client that fetches CRLs learns only of the certificates in the ledger, and not of any that its key signs later`,
      hint: `Give such clients the root's CRL, from: certctl ca crl --name ${ca.name}`,
    });
  const left = await reportLeft(context, ca, certificate, replaced);
  await remindToPublish(context, [ca.name]);
  const enforced = await enforceRevocation(context, [ca.name], [serial], options.signal);
  if (failure) throw failure;
  return { serials: [serial], left, ...enforced };
}
