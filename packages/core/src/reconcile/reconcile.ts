import { setMaxListeners } from "node:events";
import type { CertificateResult } from "../api/certificates.ts";
import type { Context } from "../context.ts";
import { reportHost } from "../fleet/hosts.ts";
import { noteMembership } from "../fleet/membership.ts";
import { Issuers } from "../issuers/pool.ts";
import { throwIfAborted } from "../system/failure.ts";
import type { Job, Run } from "./job.ts";
import { Pass, type PassOptions, type Reconciled } from "./pass.ts";
import { stepsOf } from "./steps.ts";

export interface ReconcileOptions extends PassOptions {
  dryRun?: boolean;
}

/**
 * Makes the world match the stored intent. `issue`, `install`, `renew`, `rollback`, `revoke` and the daemon
 * all come through here:
 *
 *     due? -> obtain -> commit a version -> live/ -> deploy to each target -> deploy hook
 *
 * Obtaining comes first, so that one reload serves every certificate on a server. One certificate's failure
 * is its result, and neither that nor its hanging stops the others. Only an abort is thrown.
 */
export async function reconcile(
  context: Context,
  jobs: readonly Job[],
  options: ReconcileOptions,
): Promise<Reconciled[]> {
  const { signal, dryRun = false, obtainOnly } = options;
  // Every job under way listens for it.
  if (signal) setMaxListeners(0, signal);
  const run: Run = { context, issuers: new Issuers(context, signal), signal };
  const pass = new Pass(context.clock, await stepsOf(run, dryRun), jobs, {
    ...options,
    obtainOnly: obtainOnly || dryRun,
  });
  const results = await pass.run().finally(() => run.issuers.close());
  throwIfAborted(signal);
  if (dryRun) return results;
  for (const { name, serial, error } of results)
    if (error)
      context.emit({ type: "debug", kind: "failed", name, serial, code: error.code, message: error.message });
  if (obtainOnly) return results;
  if (results.some(({ serial }) => serial)) await noteMembership(context).catch(() => {});
  if (jobs.length > 1 || results[0]?.targets.length) await reportHost(context);
  return results;
}

export function toResult(result: Reconciled): CertificateResult {
  const { name, action, reason, serial, notAfter, renewAt, byHand, nextAttempt, targets, error } = result;
  const listed = { name, action, reason, serial, notAfter, renewAt, byHand, nextAttempt, targets };
  return { ...listed, ok: !error, ...(error && { error: error.toJSON() }) };
}

/** For the calls that concern one certificate, where a failure is thrown rather than reported. */
export async function reconcileOne(
  context: Context,
  job: Job,
  options: ReconcileOptions,
): Promise<Reconciled> {
  const [result] = await reconcile(context, [job], options);
  if (!result || result.error) throw result?.error;
  return result;
}
