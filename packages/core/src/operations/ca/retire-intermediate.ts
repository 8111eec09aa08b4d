import type { RevokeResult } from "../../api/certificates.ts";
import { CertctlError } from "../../api/errors.ts";
import { type Authority, idOf, loadAuthority } from "../../ca/authority.ts";
import { readLedger } from "../../ca/ledger.ts";
import type { Context } from "../../context.ts";
import { casOf } from "../../model/binding.ts";
import { currentVersion, type Version } from "../../model/certificate.ts";
import { dependentsOf } from "../../reconcile/ca-changes.ts";
import { withCertificateLock } from "../../reconcile/certificates.ts";
import { reconcile } from "../../reconcile/reconcile.ts";
import { isUnder, markDue, markRevoked } from "../../reconcile/revoked-versions.ts";
import { ifLocked } from "../../store/store.ts";
import { SECOND } from "../../system/time.ts";
import { type Certificate, labelOf } from "../../x509/certificate.ts";

// What has to happen to the certificates under an intermediate that is revoked, by us or by the CA above it.

const LOCK_PATIENCE = 3 * SECOND;

interface Replacement {
  /** The names that no longer depend on the intermediate. */
  replaced: Set<string>;
  /** To throw once the CRL is out: a leak cannot wait for one broken server. */
  failure?: CertctlError;
}

/** Renews and deploys the managed certificates under it. */
export async function replaceManaged(
  context: Context,
  intermediate: Certificate,
  signal?: AbortSignal,
): Promise<Replacement> {
  const { certificates } = context.records;
  const isAffected = (version: Version) => isUnder(intermediate, version);
  const locked = (name: string, work: () => Promise<void>) =>
    withCertificateLock(context, name, signal, work, LOCK_PATIENCE).catch(ifLocked(() => {}));
  const replaced = new Set<string>();
  const failed = new Map<string, CertctlError>();
  const jobs = [];
  for (const name of await certificates.ids()) {
    const record = (await certificates.get(name).catch(() => undefined))?.data;
    if (!record?.versions.some(isAffected)) continue;
    replaced.add(name);
    const current = currentVersion(record);
    if (current.revokedAt) continue;
    // One that was renewed already may not have reached its servers yet.
    jobs.push(isAffected(current) ? { name, force: true, isRoutine: true } : { name, deployOnly: true });
    if (isAffected(current)) await locked(name, () => markDue(context, name, intermediate));
  }
  for (const { name, action, targets, error } of await reconcile(context, jobs, { signal })) {
    if (error) context.emit({ type: "warning", name, message: error.message, hint: error.hint });
    const record = (await certificates.get(name))?.data;
    if (!record || isAffected(currentVersion(record)) || targets.some(({ status }) => status === "failed")) {
      replaced.delete(name);
      if (error) failed.set(name, error);
      continue;
    }
    if (action === "renewed" && targets.length === 0)
      context.emit({
        type: "notice",
        name,
        message: "It has no target, so hand the new one to whoever uses it",
      });
    const serials = record.versions.filter(isAffected).map(({ serial }) => serial);
    await locked(name, () => markRevoked(context, name, serials));
  }
  const [first] = failed.values();
  const names = [...failed.keys()];
  const message = `The intermediate is revoked, but ${names.join(", ")} could not be moved away from it`;
  const hint = `Fix the cause above, then run: certctl renew ${names.join(" ")}`;
  return { replaced, failure: first && new CertctlError(first.code, message, { hint }) };
}

/** Names each certificate that ends with the intermediate, and each server that cannot learn of its end. */
export async function reportLeft(
  context: Context,
  ca: Authority,
  intermediate: Certificate,
  replaced: Set<string>,
): Promise<RevokeResult["left"]> {
  const warn = (message: string, hint: string) => context.emit({ type: "warning", message, hint });
  const revoked = new Set(ca.entry.data.revoked.map(({ issuer, serial }) => `${issuer} ${serial}`));
  const left = (await readLedger(context, ca))
    .filter(({ issuer, serial }) => issuer === idOf(intermediate) && !revoked.has(`${issuer} ${serial}`))
    .filter(({ name, notAfter }) => Date.parse(notAfter) > Date.now() && !(name && replaced.has(name)));
  const managed = await context.records.certificates.ids();
  for (const { name, names, subject, serial } of left) {
    warn(
      `${name ?? (subject || names.join(" "))} (serial ${serial}) was not replaced, and no longer works`,
      name && managed.includes(name)
        ? `Once the cause is fixed, run: certctl renew ${name}`
        : "If it is still in use, its holder needs another, from `certctl sign` or `certctl issue`.",
    );
  }
  // Leaving it out of the bundle is not enough: a client can send the intermediate itself.
  for (const name of await dependentsOf(context, [ca.name])) {
    const binding = await context.records.bindings.get(name).catch(() => undefined);
    for (const target of binding?.data.targets ?? []) {
      const bundle = target.files.find(({ role }) => role === "ca-bundle");
      if (bundle && casOf(target).includes(ca.name) && !target.files.some(({ role }) => role === "crl"))
        warn(
          `A server that reads ${bundle.path} without a CRL still accepts what ${labelOf(intermediate.subject)} signs`,
          `Install ${name} again with --crl-file FILE, and have the server read that file.`,
        );
    }
  }
  return left.map(({ serial, name, subject }) => ({ serial, name, subject }));
}

/** For a CRL from the CA above that has just been stored. Call it before that CRL is deployed, and throw its result after. */
export async function retireNewlyRevoked(
  context: Context,
  before: Authority,
): Promise<Replacement["failure"]> {
  let failure: Replacement["failure"];
  const ca = await loadAuthority(context, before.name);
  const wereGood = before.intermediates.flatMap(([first]) => (before.revocationOf(first) ? [] : idOf(first)));
  for (const [intermediate] of ca.intermediates) {
    if (!ca.revocationOf(intermediate) || !wereGood.includes(idOf(intermediate))) continue;
    context.emit({
      type: "notice",
      message: `That CRL revokes the intermediate ${labelOf(intermediate.subject)}`,
    });
    const replacement = await replaceManaged(context, intermediate);
    await reportLeft(context, ca, intermediate, replacement.replaced);
    failure ??= replacement.failure;
  }
  return failure;
}
