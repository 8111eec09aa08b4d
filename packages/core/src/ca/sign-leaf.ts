import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { caRefused } from "../system/failure.ts";
import { DAY, describeTime } from "../system/time.ts";
import { type Certificate, labelOf } from "../x509/certificate.ts";
import type { Identity } from "../x509/identity.ts";
import { BACKDATE } from "../x509/sign-certificate.ts";
import type { Authority } from "./authority.ts";
import { leafCaveats } from "./caveats.ts";
import { endOf, signLeaf } from "./hierarchy.ts";
import { stepPastEnd, successorStep } from "./maintain.ts";

export const LEAF_LIFETIME = 90 * DAY;
export const SELF_SIGNED_LIFETIME = 365 * DAY;
const APPLE_LIMIT = 825 * DAY;

/** Signs with the CA's issuing certificate, and warns if the lifetime is cut short or is too long for Apple. */
export async function signWith(
  context: Context,
  ca: Authority,
  leaf: Identity & { spki: Buffer; lifetime: number; crlUrl?: string },
  name?: string,
): Promise<Certificate> {
  const wanted = Date.now() + leaf.lifetime;
  const [issuer] = ca.issuing;
  if (ca.revocationOf(issuer)) {
    throw caRefused(
      `${labelOf(issuer.subject)} is revoked, so no client would take what it signs`,
      `Get its successor with: ${successorStep(ca)}`,
    );
  }
  const end = endOf(ca.issuing);
  if (end <= Date.now()) {
    throw new CertctlError("CA_EXPIRED", `${labelOf(issuer.subject)} expired on ${describeTime(end)}`, {
      hint: stepPastEnd(ca),
    });
  }
  const certificate = await signLeaf(
    { ...leaf, crlUrl: ca.crlUrlOf(issuer) ?? leaf.crlUrl },
    ca.issuing,
    ca.signerFor(ca.issuing[0]),
  );
  if (certificate.notAfter < wanted) {
    context.emit({
      type: "warning",
      name,
      message: `Its lifetime is cut short to ${describeTime(certificate.notAfter)}, when its issuer ends`,
      hint: stepPastEnd(ca),
    });
  }
  warnIfTooLong(context, certificate, name);
  for (const caveat of leafCaveats(ca, certificate)) context.emit({ type: "warning", name, ...caveat });
  return certificate;
}

export function warnIfTooLong(
  context: Context,
  { usages, notBefore, notAfter }: Certificate,
  name?: string,
): void {
  if (!usages.includes("server") || notAfter - notBefore <= APPLE_LIMIT) return;
  context.emit({
    type: "warning",
    name,
    message: "Apple's systems refuse a server certificate that is valid for over 825 days",
    hint: `If they must connect, use --lifetime ${Math.floor((APPLE_LIMIT - BACKDATE) / DAY)}d or less.`,
  });
}
