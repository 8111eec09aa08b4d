import type { Abortable, CertificateInfo } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { InstallOptions } from "../api/targets.ts";
import type { Context } from "../context.ts";
import { describeCertificate } from "../health/describe.ts";
import { withTargets } from "../model/binding.ts";
import { currentVersion, type Version } from "../model/certificate.ts";
import { withEditLock } from "../planner/edits.ts";
import { runEntry } from "../planner/run.ts";
import { prepareTargets } from "../planner/targets.ts";
import { withChangedCas } from "../planner/trusted-cas.ts";
import { findCertificate, loadCertificate } from "../reconcile/certificates.ts";
import { reconcileOne } from "../reconcile/reconcile.ts";
import { describeTime } from "../system/time.ts";

/** A target that is refused is not recorded. One that fails while deploying stays, and `renew` retries it. */
export async function install(
  context: Context,
  given: string,
  options: InstallOptions & Abortable,
): Promise<CertificateInfo> {
  const { id: name, data } = await findCertificate(context, given);
  const version = currentVersion(data);
  checkUsable(name, version);
  const { request } = version;
  // An edit that is made again must bring back the challenge route that renewals count on.
  const { validation, targets = [] } = (await context.records.bindings.get(name))?.data ?? {};
  const needsRoute = Boolean(
    options.editConfig && validation?.traced && (targets[0] ?? options).type === options.type,
  );
  await withEditLock(context, Boolean(options.editConfig), options.signal, async () => {
    const { prepared, sharers } = await withChangedCas(context, name, options, () =>
      prepareTargets(context, name, request, [options], { signal: options.signal, needsRoute }),
    );
    // Preparing may have brought back its revocation.
    checkUsable(name, currentVersion((await loadCertificate(context, name)).data));
    await context.records.bindings.update(name, (binding) => withTargets(binding, prepared));
    const job = { name, deployOnly: true, edits: prepared.edits };
    await runEntry(context, { name, job, prepared: { targets: prepared } }, options.signal);
    for (const other of sharers) await reconcileOne(context, { name: other, deployOnly: true }, options);
  });
  return describeCertificate(context, await loadCertificate(context, name));
}

export function checkUsable(what: string, { serial, revokedAt, notAfter }: Version): void {
  if (revokedAt) {
    throw new CertctlError("REVOKED", `${what} (serial ${serial}) is revoked`, {
      hint: "Get a new one with `certctl issue`.",
    });
  }
  if (Date.parse(notAfter) > Date.now()) return;
  throw new CertctlError(
    "EXPIRED",
    `${what} (serial ${serial}) expired on ${describeTime(Date.parse(notAfter))}`,
    {
      hint: "Get a new one with `certctl renew`.",
    },
  );
}
