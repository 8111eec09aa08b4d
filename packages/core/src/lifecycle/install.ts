import type { Abortable, CertificateInfo } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { InstallOptions, TargetInfo, TargetType } from "../api/targets.ts";
import { loadAuthority } from "../ca/authority.ts";
import type { Context } from "../context.ts";
import { recoverFiles } from "../deploy/staging.ts";
import { checkTargetType, locateTarget } from "../deploy/target.ts";
import { type Target, withTargets } from "../records/binding.ts";
import { currentVersion, type Request, type Version } from "../records/certificate.ts";
import { describeTime } from "../system/time.ts";
import { findCertificate, loadCertificate, outlineOf } from "./certificates.ts";
import { withDeployLock } from "./deliver.ts";
import { describeCertificate, describeTarget } from "./describe.ts";
import { reconcileOne } from "./reconcile.ts";
import { TargetCheck } from "./rehearse.ts";

/** A target that is refused is not recorded. One that fails while deploying stays, and `renew` retries it. */
export async function install(
  context: Context,
  given: string,
  options: InstallOptions & Abortable,
): Promise<CertificateInfo> {
  const { id: name, data } = await findCertificate(context, given);
  const version = currentVersion(data);
  checkUsable(name, version);
  const targets = (await prepareTargets(context, name, version.request, [options], options.signal)).map(
    ({ target }) => target,
  );
  await context.records.bindings.update(name, (binding) => withTargets(binding, targets));
  await reconcileOne(context, { name, deployOnly: true }, options);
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

/** Finds each target's files and checks that a deploy there could succeed. */
export async function prepareTargets(
  context: Context,
  name: string,
  request: Request,
  list: readonly InstallOptions[],
  signal?: AbortSignal,
): Promise<{ target: Target; stopped: boolean }[]> {
  const outline = outlineOf(name, request);
  const check = new TargetCheck(context);
  // Under the lock, so that another deploy's files are not caught in mid-switch.
  return withDeployLock(context, signal, async () => {
    await recoverFiles(context);
    const prepared = [];
    for (const options of list) {
      const own = request.issuer.type === "ca" ? request.issuer.ca : undefined;
      const ca =
        options.caFile || options.crlFile
          ? (await loadAuthority(context, options.ca ?? own)).name
          : undefined;
      const target = await locateTarget(context, outline, options, ca);
      prepared.push({ target, stopped: await check.run({ outline, target }, true) });
    }
    return prepared;
  });
}

/** Forgets targets. Their files stay, since the server still needs them. */
export async function uninstall(context: Context, given: string, type?: TargetType): Promise<TargetInfo[]> {
  if (type !== undefined) checkTargetType(type);
  const { id: name, data } = await findCertificate(context, given);
  let removed: Target[] = [];
  await withDeployLock(context, undefined, () =>
    context.records.bindings.update(name, (binding) => {
      removed = binding?.targets.filter((target) => type === undefined || target.type === type) ?? [];
      if (binding && removed.length > 0)
        return { ...binding, targets: binding.targets.filter((each) => !removed.includes(each)) };
      throw new CertctlError("NOT_FOUND", `${name} has no ${type ? `${type} ` : ""}target`, {
        hint: `\`certctl show ${name}\` lists where it is installed.`,
      });
    }),
  );
  return removed.map((target) => describeTarget(target, currentVersion(data)));
}
