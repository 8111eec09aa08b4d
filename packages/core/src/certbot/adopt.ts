import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { acmeSettingsOf } from "../issuers/acme/kind.ts";
import { currentVersion } from "../model/certificate.ts";
import { withCertificateLock } from "../reconcile/certificates.ts";
import { syncLive } from "../reconcile/live.ts";
import type { Lineage } from "./lineage.ts";
import type { RenewalSettings } from "./settings.ts";
import type { TreeEntry } from "./tree.ts";

/** A certificate as it stands after the import. */
export interface Move extends TreeEntry, Pick<Lineage, "record" | "binding"> {
  name: string;
  /** As certbot has it. */
  theirs: Lineage;
  settings: RenewalSettings;
  hasAccount: boolean;
  /** certctl had it before this run. */
  wasPresent: boolean;
  /** A take-over found no way to answer its challenges. */
  lacksRoute?: boolean;
  /** A take-over tried to answer them, and failed. */
  failsChallenges?: boolean;
}

/** What certctl has under that name. Another certificate there would leave certbot's with nothing to renew it. */
export async function findPresent(context: Context, name: string, theirs: Lineage) {
  const record = (await context.records.certificates.get(name))?.data;
  if (!record) return undefined;
  const { names } = record.request;
  if (!acmeSettingsOf(record.request) || !theirs.record.request.names.some((each) => names.includes(each))) {
    throw new CertctlError("ALREADY_EXISTS", "certctl has another certificate of this name", {
      hint: `Drop that one with \`certctl remove ${name}\`, or issue this one anew with another --name.`,
    });
  }
  const binding = (await context.records.bindings.get(name))?.data ?? { targets: [] };
  return { record, binding };
}

export function adopt(context: Context, name: string, { record, secrets, binding }: Lineage): Promise<void> {
  const { certificates, bindings } = context.records;
  return withCertificateLock(context, name, undefined, async () => {
    if (await certificates.get(name)) return;
    await bindings.update(name, () => binding);
    await syncLive(context, await certificates.create(name, record, secrets));
  });
}

/** certbot may have renewed since an earlier import, and a server must not be taken back to the older one. */
export function catchUp(context: Context, { name, theirs }: Move): Promise<void> {
  const { certificates } = context.records;
  return withCertificateLock(context, name, undefined, async () => {
    const ours = await certificates.get(name);
    const newer = currentVersion(theirs.record);
    if (!ours || ours.data.versions.some(({ serial }) => serial === newer.serial)) return;
    if (Date.parse(newer.notBefore) < Date.parse(currentVersion(ours.data).notBefore)) return;
    const data = { ...theirs.record, fleet: ours.data.fleet, versions: [newer, ...ours.data.versions] };
    const secrets = { ...ours.secrets, ...theirs.secrets };
    await syncLive(context, await certificates.save({ id: name, revision: ours.revision, data, secrets }));
  });
}

/** A plain import has not seen certbot's schedule, and so lacks the hooks on its line. A hook of ours stays. */
export function addHooks(context: Context, { name, theirs: { binding } }: Move): Promise<void> {
  return context.records.bindings.update(name, (ours) => {
    const { solver, preHook, postHook } = binding.validation ?? {};
    const validation = ours?.validation;
    const isBare = validation && validation.solver.type === solver?.type && !validation.preHook;
    return (
      ours && {
        ...ours,
        validation: isBare && preHook ? { ...validation, preHook, postHook } : validation,
        deployHook: ours.deployHook ?? binding.deployHook,
      }
    );
  });
}
