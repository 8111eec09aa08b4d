import type { Abortable, CertificateInfo } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { describeCertificate } from "../health/describe.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { currentVersion } from "../model/certificate.ts";
import { isDue } from "../model/policy.ts";
import { checkTargetsFit } from "../planner/targets.ts";
import { loadCertificate, resolveName, withCertificateLock } from "../reconcile/certificates.ts";
import { recoverRevocations } from "../reconcile/lost-revocations.ts";
import { reconcileOne } from "../reconcile/reconcile.ts";
import { issuerRevokedAt } from "../reconcile/revoked-versions.ts";
import { describeTime } from "../system/time.ts";
import { checkUsable } from "./install.ts";

/** Makes the previous version current and deploys it. It then stays until it is itself due. */
export async function rollback(
  context: Context,
  given: string,
  { signal }: Abortable = {},
): Promise<CertificateInfo> {
  const name = await resolveName(context, given);
  await recoverRevocations(context);
  await withCertificateLock(context, name, signal, async () => {
    const entry = await loadCertificate(context, name);
    const { versions, current } = entry.data;
    const previous = versions[versions.findIndex(({ serial }) => serial === current) + 1];
    if (!previous) {
      throw new CertctlError("NOT_FOUND", `${name} has no earlier version`, {
        hint: `\`certctl show ${name}\` lists the versions kept.`,
      });
    }
    const revokedAt = previous.revokedAt ?? (await issuerRevokedAt(context, previous));
    checkUsable(`The previous version of ${name}`, { ...previous, revokedAt });
    await checkTargetsFit(context, name, currentVersion(entry.data).request, previous.request);
    // The stored request is rolled back too, or the next renewal would repeat the change that is being
    // undone.
    await context.records.certificates.save({
      ...entry,
      data: {
        ...entry.data,
        current: previous.serial,
        ...(!previous.isFallback && { request: previous.request, account: previous.account }),
        backoff: undefined,
      },
    });
    const message = `Rolled back to serial ${previous.serial}, valid until ${describeTime(Date.parse(previous.notAfter))}`;
    context.emit({ type: "done", kind: "rolled-back", name, serial: previous.serial, message });
    if (isDue(previous) && !sourceOf(previous.request).isManual)
      context.emit({
        type: "warning",
        name,
        message: "That version is due, so the next `certctl renew` replaces it",
      });
  });
  await reconcileOne(context, { name, deployOnly: true, urgent: true }, { signal });
  return describeCertificate(context, await loadCertificate(context, name));
}
