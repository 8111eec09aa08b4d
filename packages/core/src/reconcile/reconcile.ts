import { setMaxListeners } from "node:events";
import type { CertificateResult } from "../api/certificates.ts";
import type { Context } from "../context.ts";
import { reportHost } from "../fleet/hosts.ts";
import { noteMembership } from "../fleet/membership.ts";
import { Issuers } from "../issuers/pool.ts";
import { throwIfAborted } from "../system/failure.ts";
import type { Job, Run } from "./job.ts";
import { type Reconciled, type ReconcileOptions, Reconciliation } from "./reconciliation.ts";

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
  const { signal, dryRun, obtainOnly } = options;
  // Every job under way listens for it.
  if (signal) setMaxListeners(0, signal);
  const run: Run = { context, issuers: new Issuers(context, signal), signal };
  const results = await new Reconciliation(run, jobs, options).run().finally(() => run.issuers.close());
  throwIfAborted(signal);
  if (dryRun || obtainOnly) return results;
  if (results.some(({ serial }) => serial)) await noteMembership(context).catch(() => {});
  if (jobs.length > 1 || results[0]?.targets.length) await reportHost(context);
  return results;
}

export function toResult({ error, standing: _, ...result }: Reconciled): CertificateResult {
  return { ...result, ok: !error, ...(error && { error: error.toJSON() }) };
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
