import { hooksKey, SharedHooks } from "../challenges/hooks.ts";
import type { Context } from "../context.ts";
import { findUnfinished, reportUnfinished } from "../deploy/recovery.ts";
import { withSelinuxHint } from "../host/selinux.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { currentVersion } from "../model/certificate.ts";
import { nextAttempt, renewalTime } from "../model/policy.ts";
import { hostSideOf, standingOf } from "../model/standing.ts";
import { fromInfo, throwIfAborted, toCertctlError } from "../system/failure.ts";
import { iso } from "../system/time.ts";
import { type Bound, deploy } from "./deploy.ts";
import { runDeployHook } from "./deploy-hook.ts";
import { dryRun, TargetCheck } from "./dry-run.ts";
import type { Job, Run, Step, Turn } from "./job.ts";
import { syncLive } from "./live.ts";
import { recoverBeforeDeploy } from "./lost-revocations.ts";
import { ensureVersion, idleStep } from "./obtain.ts";
import { fail, type HookSet, type Reconciled, type Steps } from "./pass.ts";
import { noteRecords } from "./watch.ts";

/** What each step of a pass does. */
export async function stepsOf(run: Run, isDry: boolean): Promise<Steps> {
  const { context, signal } = run;
  const unfinished = isDry ? await findUnfinished(context) : [];
  reportUnfinished(context, unfinished);
  const check = new TargetCheck(context);
  const obtain = async (turn: Turn, job: Job): Promise<Reconciled> => {
    throwIfAborted(signal);
    if (!isDry) return resultOf(context, await ensureVersion(turn, job));
    const reason = await dryRun(turn, job, check, unfinished);
    return { name: job.name, action: reason ? "skipped" : "rehearsed", reason, targets: [] };
  };
  return {
    async idle(job) {
      throwIfAborted(signal);
      const step = isDry ? undefined : await idleStep(context, job);
      return step && resultOf(context, step);
    },
    hookSets: (jobs) => hookSets(run, jobs, obtain),
    deploy: (results, onDeployed) => deployJobs(run, results, onDeployed),
    runDeployHook: ({ name }) => runDeployHook(context, name, signal),
  };
}

/** The jobs without hooks come first, as they may need the server that a pre-hook stops. */
async function hookSets(
  run: Run,
  all: readonly Job[],
  obtain: (turn: Turn, job: Job) => Promise<Reconciled>,
): Promise<HookSet[]> {
  const { context, signal } = run;
  const sets = new Map<string, Job[]>([["", []]]);
  for (const job of all) {
    // A binding that cannot be read fails its own job.
    const stored = (await context.records.bindings.get(job.name).catch(() => undefined))?.data;
    const key = hooksKey(job.name, (job.intent?.bind(stored) ?? stored)?.validation);
    if (!sets.get(key)?.push(job)) sets.set(key, [job]);
  }
  let done = 0;
  return [...sets.values()].map((jobs) => {
    const hooks = new SharedHooks(
      context,
      jobs.map(({ name }) => name),
      signal,
    );
    const leave = async ({ name }: Job) => {
      if (all.length > 1 && !signal?.aborted)
        context.emit({ type: "progress", message: `${++done} of ${all.length} certificates done` });
      await hooks.leave(name);
    };
    return {
      jobs,
      obtain: (job) => obtain({ ...run, hooks }, job).finally(() => leave(job)),
      postHookFailure: ({ name }) => (hooks.served.has(name) ? hooks.failure : undefined),
    };
  });
}

async function deployJobs(run: Run, ...[results, onDeployed]: Parameters<Steps["deploy"]>): Promise<void> {
  const { context } = run;
  const bound: Bound[] = [];
  for (const [job, result] of results) {
    const binding = (await context.records.bindings.get(job.name).catch((cause) => void fail(result, cause)))
      ?.data;
    if (result.standing && binding) Object.assign(result.standing, hostSideOf(binding));
    if (binding?.targets.length || binding?.deployHook) bound.push({ job, binding });
    else onDeployed(job, false);
  }
  await recoverBeforeDeploy(
    context,
    bound.flatMap(({ binding }) => binding.targets),
  );
  await deploy(run, bound, ({ job, binding: { deployHook } }, { targets, error, retry }) => {
    const result = results.get(job);
    if (!result) return;
    Object.assign(result, { targets, retry });
    if (result.standing) result.standing.targets = targets;
    const failedTarget = targets.find(({ status }) => status === "failed")?.error;
    const fault =
      error ??
      (failedTarget &&
        fromInfo({ ...failedTarget, hint: withSelinuxHint(context.host, failedTarget.hint, "files") }));
    fail(result, fault);
    const owesHook =
      !fault && !job.skipsHook && deployHook !== undefined && deployHook.doneFor !== result.serial;
    if (owesHook) result.standing = undefined;
    onDeployed(job, owesHook);
  });
  const installed = bound.filter(
    ({ job, binding }) => binding.deployHook ?? results.get(job)?.targets.length,
  );
  await noteRecords(
    context,
    installed.map(({ job }) => job.name),
  );
}

/** Brings `live/` up to date with the step's record, and says how the certificate stands. */
async function resultOf(context: Context, { entry, ...step }: Step): Promise<Reconciled> {
  const version = currentVersion(entry.data);
  const { backoff } = entry.data;
  const isFresh = step.action === "issued" || step.action === "renewed";
  const fault = await syncLive(context, entry, isFresh).then(() => undefined, toCertctlError);
  return {
    name: entry.id,
    ...step,
    serial: version.serial,
    notAfter: version.notAfter,
    renewAt: version.revokedAt ? undefined : iso(renewalTime(version)),
    ...(sourceOf(version.request).isManual && { byHand: true }),
    nextAttempt: backoff && iso(nextAttempt(backoff, version)),
    targets: [],
    error: step.error ?? fault,
    standing: standingOf(entry),
  };
}
