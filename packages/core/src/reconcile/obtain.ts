import { hostname } from "node:os";
import { CertctlError } from "../api/errors.ts";
import { replaceOwedHook, SharedHooks } from "../challenges/hooks.ts";
import { type Context, isShared } from "../context.ts";
import { sourceOf } from "../issuers/kinds.ts";
import {
  currentVersion,
  requestKey,
  type Terms,
  termsOf,
  type Version,
  withVersion,
} from "../model/certificate.ts";
import {
  isDue,
  isPremature,
  LONGEST_HOLD,
  lifetimeOf,
  nextAttempt,
  nextBackoff,
  renewalTime,
} from "../model/policy.ts";
import { ifLocked } from "../store/store.ts";
import { amend, fromInfo, partsOf, toCertctlError } from "../system/failure.ts";
import { describeTime, MINUTE, SECOND } from "../system/time.ts";
import { type CertificateEntry, loadCertificate, withCertificateLock } from "./certificates.ts";
import { commit } from "./commit.ts";
import { fallBack, rehearseFallback } from "./fallback.ts";
import type { Intent, Job, Step, Turn } from "./job.ts";
import { describeChanges } from "./request-changes.ts";
import { taskFor, validationFor, whyNotHere } from "./task.ts";

/** How long a pass waits for a certificate that someone else is working on. */
export const LOCK_PATIENCE = 15 * SECOND;

/** Most jobs have nothing to obtain, and find that out here without a lock or a write. */
export async function idleStep(context: Context, job: Job): Promise<Step | undefined> {
  if (job.intent || (!job.deployOnly && (job.force || job.urgent))) return undefined;
  const entry = await loadCertificate(context, job.name, job.stored);
  const version = currentVersion(entry.data);
  const isBackingOff = entry.data.backoff !== undefined && !version.revokedAt;
  return job.deployOnly || !(isDue(version) || wantsAdvice(version) || isBackingOff)
    ? { action: "unchanged", entry }
    : undefined;
}

/** The first half of reconciling: is it due, and if so obtain and commit a version. */
export function ensureVersion(run: Turn, job: Job): Promise<Step> {
  const { context, signal } = run;
  const { name, intent } = job;
  if (intent) return withCertificateLock(context, name, signal, () => fulfil(run, job, intent));
  const work = async () => renew(run, job, await loadCertificate(context, name));
  if (!job.isRoutine) return withCertificateLock(context, name, signal, work);
  return withCertificateLock(context, name, signal, work, LOCK_PATIENCE).catch(
    ifLocked(() => skip(context, job)),
  );
}

/** Hosts that wake at the same due time meet here every day, so it is a failure only once the renewal is late. */
async function skip(context: Context, { name, force }: Job): Promise<Step> {
  const entry = await loadCertificate(context, name);
  const version = currentVersion(entry.data);
  const grace = Math.min(10 * MINUTE, lifetimeOf(version) / 20);
  const isLate = force || isPremature(version) || Date.now() - renewalTime(version) > grace;
  if (!isLate) return { action: "skipped", entry, reason: "another certctl is working on it" };
  const error = new CertctlError("LOCKED", "Skipped: another certctl still holds its lock", {
    hint: "Look for a certctl or a hook that hangs, on this host or another of the fleet, and end it.",
  });
  return { action: "failed", entry, error };
}

function meets({ data }: CertificateEntry, { request }: Intent): boolean {
  const current = currentVersion(data);
  return (
    !current.revokedAt &&
    requestKey(current.isFallback ? data.request : current.request) === requestKey(request)
  );
}

function changesFallback(entry: CertificateEntry | undefined, { fallback }: Intent): boolean {
  return JSON.stringify(entry?.data.fallback) !== JSON.stringify(fallback);
}

/** Whether a job with an intent will ask a CA to validate its names. */
export function willOrder({ stored, intent, force }: Job): boolean {
  if (!intent) return false;
  if (force || !stored || !meets(stored, intent) || isDue(currentVersion(stored.data))) return true;
  return intent.fallback !== undefined && changesFallback(stored, intent);
}

async function fulfil(run: Turn, job: Job, intent: Intent): Promise<Step> {
  const { certificates, bindings } = run.context.records;
  const { request, reuseKey } = intent;
  let entry = await certificates.get(job.name);
  if (entry) intent.mayReplace(entry.data);
  const binding = intent.bind((await bindings.get(job.name))?.data);
  const bind = async () => {
    if (binding) await bindings.update(job.name, intent.bind);
    if (binding?.validation) await replaceOwedHook(run.context, job.name, binding.validation.postHook);
  };

  if (changesFallback(entry, intent)) {
    const hooks = new SharedHooks(run.context, [job.name], run.signal);
    await rehearseFallback({ ...run, hooks }, job, intent, entry, binding, true);
  }

  const current = entry && currentVersion(entry.data);
  if (entry && current && !job.force && meets(entry, intent)) {
    // Only the account keeps its EAB key, so it is made now although nothing is ordered.
    if (intent.account !== entry.data.account) {
      const issuer = await run.issuers.of(request, intent.setup);
      await issuer.register?.(taskFor(run, job, intent, entry, binding));
    }
    await bind();
    const { data } = entry;
    if (requestKey(data.request) !== requestKey(request) || choicesOf(data) !== choicesOf(intent)) {
      if (data.reuseKey !== reuseKey) {
        const message = reuseKey
          ? "Its key is now kept at each renewal"
          : "Its key now changes at each renewal; --reuse-key keeps it";
        run.context.emit({ type: "notice", name: job.name, message });
      }
      entry = await certificates.save({ ...entry, data: { ...data, ...termsOf(intent) } });
    }
    if (isDue(current)) return renew(run, job, entry);
    await rememberSetups(run.context, intent);
    return { action: "unchanged", entry };
  }
  for (const change of current ? describeChanges(current.request, request) : []) {
    run.context.emit({ type: "notice", name: job.name, message: change });
  }
  const issuer = await run.issuers.of(request, intent.setup);
  const obtained = intent.delivered ?? (await issuer.obtain(taskFor(run, job, intent, entry, binding)));
  // The binding goes first: without its record it is harmless, whereas a record without it cannot be renewed.
  await bind();
  return commit(run.context, job.name, intent, entry, obtained, "issued");
}

/** New roots for a CA's own TLS count although no certificate changes. */
export async function rememberSetups(
  context: Context,
  { request, setup, fallback, fallbackSetup }: Intent,
): Promise<void> {
  if (setup) await sourceOf(request).remember?.(context, setup);
  if (fallback && fallbackSetup)
    await sourceOf({ ...request, issuer: fallback.issuer }).remember?.(context, fallbackSetup);
}

export function choicesOf({ reuseKey, fleet, account, fallback }: Terms): string {
  return JSON.stringify([reuseKey, fleet, account, fallback]);
}

async function renew(run: Turn, job: Job, stored: CertificateEntry): Promise<Step> {
  const { context, issuers, signal } = run;
  const { certificates } = context.records;
  let entry = stored;
  let version = currentVersion(entry.data);
  if (version.revokedAt)
    return { action: "skipped", entry, reason: "it is revoked; only `certctl issue` makes a new one" };

  if (!job.force && wantsAdvice(version)) {
    version = { ...version, advice: await (await issuers.of(version.request)).advise?.(version, signal) };
    entry = await certificates.save({ ...entry, data: withVersion(entry.data, version) });
  }
  if (!job.force && !isDue(version)) {
    // It only seemed due when it failed: the clock was ahead, or the CA has since changed its advice.
    if (entry.data.backoff)
      entry = await certificates.save({ ...entry, data: { ...entry.data, backoff: undefined } });
    return { action: "unchanged", entry };
  }

  const { backoff, request } = entry.data;
  // Back-off protects the CA. After a fault of our own disk or records there is none, so a repair works at once.
  const isOurOwn = backoff?.error.code === "IO" || backoff?.error.code === "STORE_DAMAGED";
  if (backoff && nextAttempt(backoff, version) > Date.now() && !job.force && !job.urgent && !isOurOwn) {
    const sooner = backoff.error.retryAt ? "" : `; for one now, run: certctl renew ${job.name}`;
    const next = `The next attempt is at ${describeTime(Date.parse(backoff.until))}${sooner}`;
    return { action: "waiting", entry, error: amend(fromInfo(backoff.error), [next]) };
  }
  const validation = await validationFor(context, entry);
  const targets = (await context.records.bindings.get(job.name))?.data.targets;
  const elsewhere = whyNotHere(context, job.name, request, validation);
  if (elsewhere) return { action: "skipped", entry, reason: elsewhere };
  try {
    const issuer = await issuers.of(request, job.intent?.setup);
    const reason = job.force ? undefined : await issuer.futility?.(version);
    if (reason && !isPremature(version)) return { action: "skipped", entry, reason };
    const binding = { targets, validation };
    const obtained = await issuer.obtain(taskFor(run, job, entry.data, entry, binding)).catch(toCertctlError);
    if (obtained instanceof CertctlError) return await fallBack(run, job, entry, binding, obtained);
    return await commit(context, job.name, entry.data, entry, obtained, "renewed");
  } catch (cause) {
    const error = toCertctlError(cause);
    if (error.code === "ABORTED") throw error;
    // A forced renewal that fails leaves a good certificate, which is no reason to raise alarms later.
    if (!isDue(version)) return { action: "failed", entry, error };
    const data = {
      ...entry.data,
      backoff: nextBackoff(entry.data, version, isShared(context) ? fitToShare(error) : error),
    };
    return { action: "failed", error, entry: await certificates.save({ ...entry, data }).catch(() => entry) };
  }
}

/** A hook's output or a path belongs to this host, and must not reach a database in the clear. */
function fitToShare(error: CertctlError): CertctlError {
  if (partsOf(error).every(({ code }) => /^(ACME|CA)_/.test(code))) return error;
  return new CertctlError(error.code, `Renewal failed on ${hostname()}`, { hint: "Its log says why." });
}

function wantsAdvice({ request, advice, revokedAt, notAfter }: Version): boolean {
  if (!sourceOf(request).advises || revokedAt || Date.parse(notAfter) <= Date.now()) return false;
  // A time beyond the longest that we ever store was written by a clock that was ahead.
  const wait = advice ? Date.parse(advice.askAgainAt) - Date.now() : 0;
  return wait <= 0 || wait > LONGEST_HOLD;
}
