import type { RootKeyAccess } from "../api/authorities.ts";
import type { CertctlError } from "../api/errors.ts";
import { type Authority, changeAuthority, loadAuthority } from "../ca/authority.ts";
import { shutOutAgain } from "../ca/enrolment.ts";
import { intermediateOf, lostRevocations, restoreRevocations } from "../ca/restore.ts";
import type { Context } from "../context.ts";
import { type Evidence, findEvidence, refusalFor } from "../deploy/files/crl-guard.ts";
import { sourceOf } from "../issuers/kinds.ts";
import type { Revocation } from "../model/authority.ts";
import { casOf, isRemoteCa, type Target } from "../model/binding.ts";
import { ifLocked } from "../store/store.ts";
import { toCertctlError } from "../system/failure.ts";
import { plural } from "../system/spelling.ts";
import { SECOND } from "../system/time.ts";
import type { Crl } from "../x509/crl.ts";
import { withCertificateLock } from "./certificates.ts";
import { isUnder, markDue, markRevoked } from "./revoked-versions.ts";

// Revocation only moves forward. What a restored store has forgotten is taken back in from the CA's own signed
// CRLs, with the effects that `revoke` had.

/** Then it goes on without the lock. A renewal that holds it will find the record changed, and store nothing. */
const LOCK_PATIENCE = 3 * SECOND;

/**
 * Takes back what this host's CRL files show. Call it before anything is signed, renewed or planned.
 * Resolves to the CAs that have changed. Where it fails, the deploy refuses to replace those files.
 */
export async function recoverRevocations(context: Context, access: RootKeyAccess = {}): Promise<string[]> {
  const changed = [];
  for (const [name, evidence] of await searchHost(context))
    if (await tryTakeBack(context, name, evidence, access)) changed.push(name);
  return changed;
}

/** The last look before a deploy, at the files that it would replace. A target may be new to a restored home. */
export async function recoverBeforeDeploy(context: Context, targets: readonly Target[]): Promise<void> {
  const withCrls = targets.filter(({ files }) => files.some(({ role }) => role === "crl"));
  const names = [...new Set(withCrls.flatMap(casOf))].filter((name) => !isRemoteCa(name));
  const found = await search(context, names, withCrls);
  // If this fails, the deploy refuses to replace the file, and says so.
  for (const [name, evidence] of found) await takeBackFrom(context, name, evidence, {}).catch(() => {});
}

/** For `check`: by CA, what `recoverRevocations` has yet to take back. It changes nothing. */
export async function unrecovered(context: Context): Promise<Map<string, CertctlError>> {
  const refusals = new Map<string, CertctlError>();
  for (const [name, [first]] of await searchHost(context)) {
    const refusal = first && refusalFor(await loadAuthority(context, name), first);
    if (refusal) refusals.set(name, refusal);
  }
  return refusals;
}

async function searchHost(context: Context): Promise<Map<string, Evidence[]>> {
  const { authorities, bindings } = context.records;
  const names = await authorities.ids();
  const targets: Target[] = [];
  for (const id of names.length > 0 ? await bindings.ids() : [])
    targets.push(...((await bindings.get(id).catch(() => undefined))?.data.targets ?? []));
  return search(context, names, targets);
}

async function search(context: Context, names: readonly string[], targets: readonly Target[]) {
  const found = new Map<string, Evidence[]>();
  for (const name of names) {
    // Whoever needs a CA that cannot be read reports that.
    const evidence = await findEvidence(context, name, targets).catch(() => []);
    if (evidence.length > 0) found.set(name, evidence);
  }
  return found;
}

const sourceIn = (evidence: readonly Evidence[]) => evidence.map(({ path }) => path).join(" and ");

function takeBackFrom(
  context: Context,
  name: string,
  evidence: readonly Evidence[],
  access: RootKeyAccess,
): Promise<boolean> {
  return takeBack(
    context,
    name,
    evidence.flatMap(({ crls }) => crls),
    sourceIn(evidence),
    access,
  );
}

async function tryTakeBack(
  context: Context,
  name: string,
  evidence: readonly Evidence[],
  access: RootKeyAccess,
): Promise<boolean> {
  try {
    return await takeBackFrom(context, name, evidence, access);
  } catch (error) {
    const ca = await loadAuthority(context, name);
    context.emit({
      type: "warning",
      message: `The CA ${name} is behind ${sourceIn(evidence)}, and cannot catch up: ${toCertctlError(error).message}`,
      hint: evidence.map((each) => refusalFor(ca, each)).find(Boolean)?.hint,
    });
    return false;
  }
}

/**
 * Takes back what these CRLs know. False if they tell nothing new. The effects come first: until the CA's record
 * is written the evidence still counts, so a run that is cut off is repeated, and they hold without a signer.
 */
export async function takeBack(
  context: Context,
  name: string,
  crls: readonly Crl[],
  source: string,
  access: RootKeyAccess,
): Promise<boolean> {
  const ca = await loadAuthority(context, name);
  const lost = lostRevocations(ca, crls);
  const names = lost.length > 0 ? await markVersions(context, ca, lost) : new Map();
  await shutOutAgain(context, ca, lost);
  const restore = (fresh: Authority) => restoreRevocations(context, fresh, crls, names, access);
  if (!(await changeAuthority(context, name, restore))) return false;
  context.emit({
    type: "done",
    message:
      lost.length > 0
        ? `Put ${plural(lost.length, "lost revocation")} back into the CA ${name}, from ${source}`
        : `The CA ${name} has caught up with the newer CRL in ${source}`,
  });
  for (const { serial } of lost) {
    const message = `Revoked ${serial} again`;
    context.emit({ type: "debug", kind: "revoked", name: names.get(serial), serial, message });
  }
  return true;
}

/** Marks the stored versions that are revoked, or under a revoked intermediate. Resolves to their names, by serial. */
async function markVersions(
  context: Context,
  ca: Authority,
  lost: readonly Revocation[],
): Promise<Map<string, string>> {
  const { certificates } = context.records;
  const serials = new Set(lost.map(({ serial }) => serial));
  const intermediates = lost.flatMap((each) => intermediateOf(ca, each) ?? []);
  const names = new Map<string, string>();
  for (const name of await certificates.ids()) {
    const record = (await certificates.get(name).catch(() => undefined))?.data;
    const versions = record?.versions.filter(({ request }) => sourceOf(request).authority === ca.name) ?? [];
    const revoked = versions.filter(({ serial }) => serials.has(serial));
    const ended = intermediates.filter((each) => versions.some((version) => isUnder(each, version)));
    if (revoked.length + ended.length === 0) continue;
    const own = revoked.map(({ serial }) => serial);
    for (const serial of own) names.set(serial, name);
    const mark = async () => {
      await markRevoked(context, name, own);
      for (const intermediate of ended) await markDue(context, name, intermediate);
    };
    await withCertificateLock(context, name, undefined, mark, LOCK_PATIENCE).catch(ifLocked(mark));
    if (revoked.some(({ serial, revokedAt }) => serial === record?.current && !revokedAt))
      context.emit({ type: "notice", name, message: `${name} was revoked, and is no longer renewed` });
  }
  return names;
}
