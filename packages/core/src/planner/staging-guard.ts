import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { examine } from "../deploy/files/installed-file.ts";
import { certificateIn } from "../deploy/plan.ts";
import { sourceOf } from "../issuers/kinds.ts";
import type { Target } from "../model/binding.ts";
import type { Request } from "../model/certificate.ts";
import { isSelfSigned } from "../x509/certificate.ts";
import { attributeOf } from "../x509/subject.ts";

/** How test CAs mark their own names. */
const TEST_ISSUER = /staging|fake le/i;

/**
 * No client trusts a staging CA, yet a handshake would show the certificate and the deploy be "verified".
 * So one may not take the place of a certificate that clients might trust.
 */
export async function refuseStaging(
  context: Context,
  name: string,
  request: Request,
  target: Target,
): Promise<void> {
  const [file] = target.files;
  if (!sourceOf(request).isStaging || !file) return;
  const old = certificateIn(examine(file, { ...target, replaceLinks: true }));
  if (!old || old.notAfter < Date.now() || isSelfSigned(old)) return;
  if (TEST_ISSUER.test(attributeOf(old.issuer, "CN") ?? "")) return;
  const own = (await context.records.certificates.get(name))?.data.versions ?? [];
  if (own.some(({ serial }) => serial === old.serial)) return;
  throw new CertctlError(
    "FORCE_REQUIRED",
    `${name} is from a staging CA, which no client trusts, and would replace the certificate in ${file.path}`,
    { hint: "Nothing was changed. If you mean it, add --force." },
  );
}
