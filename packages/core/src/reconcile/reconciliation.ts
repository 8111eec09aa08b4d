import { setImmediate } from "node:timers/promises";
import type { CertificateResult } from "../api/certificates.ts";
import type { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { currentVersion } from "../model/certificate.ts";
import { nextAttempt, renewalTime } from "../model/policy.ts";
import { hostSideOf, type Standing, standingOf } from "../model/standing.ts";
import { endsWithin, limiter } from "../system/concurrency.ts";
import { fromInfo, toCertctlError } from "../system/failure.ts";
import { iso, SECOND, steadyNow } from "../system/time.ts";
import { type Bound, type Deployed, deploy } from "./deploy.ts";
import { runDeployHook } from "./deploy-hook.ts";
import { dryRun, TargetCheck } from "./dry-run.ts";
import type { Job, Run, Step } from "./job.ts";
import { syncLive } from "./live.ts";
import { ensureVersion, idleStep } from "./obtain.ts";
import { takeTurns } from "./queue.ts";

/** When nothing has ended for this long, what is ready is deployed without waiting for the rest. */
const LULL = 5 * SECOND;
/** Deploy hooks run one at a time, except that one which hangs is left behind. */
const HOOKS = { limit: 1, patience: 5 * SECOND };

/** A result, with the error itself for the callers that throw it. */
export type Reconciled = Omit<CertificateResult, "ok" | "error"> & {
  error?: CertctlError;
  /** Set when nothing happened to it, so that its health can be judged without reading it again. */
  standing?: Standing;
};

export interface Lull {
  /** How long nothing has ended. */
  silence: number;
  /** The certificates that are still being obtained or deployed, or whose deploy hook still runs. */
  waiting: string[];
}

export interface ReconcileOptions {
  signal?: AbortSignal;
  dryRun?: boolean;
  /** Stop before the deploys, which the caller leaves to a later run. */
  obtainOnly?: boolean;
  /** Called each second while only slow or hanging work is left, with the results so far. */
  onLull?(results: Reconciled[], lull: Lull): void;
}

/** One run of `reconcile`: the order of its steps, and what it does while some of them hang. */
export class Reconciliation {
  readonly #run: Run;
  readonly #jobs: readonly Job[];
  readonly #options: ReconcileOptions;
  readonly #results = new Map<Job, Reconciled>();
  /** Obtained, and not yet handed to a deploy. */
  readonly #ready: Job[] = [];
  /** Handed to a deploy, and not yet through with it and the deploy hook. */
  readonly #deploying = new Set<Job>();
  readonly #deploys: Promise<void>[] = [];
  readonly #hooks: Promise<unknown>[] = [];
  readonly #nextHook = limiter(HOOKS.limit);
  #lastProgress = steadyNow();

  constructor(run: Run, jobs: readonly Job[], options: ReconcileOptions) {
    this.#run = run;
    this.#jobs = jobs;
    this.#options = options;
  }

  async run(): Promise<Reconciled[]> {
    const watch = setInterval(() => this.#inLull(), SECOND);
    try {
      await this.#obtainAll();
      // An early deploy may have met a server that a pre-hook had stopped.
      await Promise.all(this.#deploys);
      for (const [job, { targets }] of this.#results)
        if (targets.some(({ stopped }) => stopped)) this.#ready.push(job);
      await this.#deployReady();
      await Promise.all(this.#hooks);
    } finally {
      clearInterval(watch);
    }
    return this.#soFar();
  }

  #soFar(): Reconciled[] {
    return this.#jobs.flatMap((job) => this.#results.get(job) ?? []);
  }

  #inLull(): void {
    const silence = steadyNow() - this.#lastProgress;
    if (silence < LULL) return;
    const waiting = this.#jobs
      .filter((job) => !this.#results.has(job) || this.#deploying.has(job))
      .map(({ name }) => name);
    if (this.#ready.length === 0) this.#options.onLull?.(this.#soFar(), { silence, waiting });
    else this.#deploys.push(this.#deployReady());
  }

  async #obtainAll(): Promise<void> {
    const { context, signal } = this.#run;
    const { dryRun: isDry } = this.#options;
    const busy: Job[] = [];
    for (const [index, job] of this.#jobs.entries()) {
      // Records are read synchronously, so a long pass yields now and then to let signals and requests in.
      if (index % 100 === 99) await setImmediate();
      await this.#attempt(job, async () => {
        const idle = isDry ? undefined : await idleStep(context, job);
        return idle ? resultOf(context, idle) : void busy.push(job);
      });
    }
    const check = isDry && new TargetCheck(context);
    let done = 0;
    const failures = await takeTurns(this.#run, busy, async (turn, job) => {
      await this.#attempt(job, async () => {
        if (!check) return resultOf(context, await ensureVersion(turn, job));
        const reason = await dryRun(turn, job, check);
        return { name: job.name, action: reason ? "skipped" : "rehearsed", reason, targets: [] };
      });
      if (busy.length > 1 && !signal?.aborted)
        context.emit({ type: "progress", message: `${++done} of ${busy.length} certificates done` });
    });
    for (const result of this.#results.values()) result.error ??= failures.get(result.name);
  }

  async #attempt(job: Job, step: () => Promise<Reconciled | undefined>): Promise<void> {
    if (this.#run.signal?.aborted) return;
    const result = await step().catch((cause) => failure(job.name, cause));
    this.#lastProgress = steadyNow();
    if (result) this.#results.set(job, result);
    // One whose renewal failed is deployed too: its targets may have drifted, or want a new CRL.
    if (result?.serial && !this.#options.obtainOnly) this.#ready.push(job);
  }

  async #deployReady(): Promise<void> {
    const { context, signal } = this.#run;
    this.#lastProgress = steadyNow();
    const bound: Bound[] = [];
    const ready = new Set(signal?.aborted ? [] : this.#ready.splice(0));
    // In the jobs' own order, since one's edit may build on another's.
    for (const job of this.#jobs.filter((each) => ready.has(each))) {
      try {
        const binding = (await context.records.bindings.get(job.name))?.data;
        const standing = this.#results.get(job)?.standing;
        if (standing && binding) Object.assign(standing, hostSideOf(binding));
        if (binding?.targets.length || binding?.deployHook) bound.push({ job, binding });
      } catch (error) {
        this.#fail(job, error);
      }
    }
    if (bound.length === 0) return;
    for (const { job } of bound) this.#deploying.add(job);
    await deploy(this.#run, bound, (each, deployed) => this.#afterDeploy(each, deployed)).catch((error) => {
      for (const { job } of bound) this.#fail(job, error);
    });
  }

  #afterDeploy({ job, binding }: Bound, { targets, error }: Deployed): void {
    const { context, signal } = this.#run;
    const result = this.#results.get(job);
    this.#lastProgress = steadyNow();
    this.#deploying.delete(job);
    if (!result) return;
    result.targets = targets;
    if (result.standing) result.standing.targets = targets;
    const failedTarget = targets.find(({ status }) => status === "failed")?.error;
    const fault = error ?? (failedTarget && fromInfo(failedTarget));
    if (fault) this.#fail(job, fault);
    if (fault || !binding.deployHook || binding.deployHook.doneFor === result.serial || job.skipsHook) return;
    result.standing = undefined;
    this.#deploying.add(job);
    const started = this.#nextHook(async () => {
      const ended = runDeployHook(context, job.name, signal).catch((cause) => this.#fail(job, cause));
      if (await endsWithin(ended, HOOKS.patience)) this.#lastProgress = steadyNow();
      return { ended };
    });
    this.#hooks.push(started.then(({ ended }) => ended).finally(() => this.#deploying.delete(job)));
  }

  #fail(job: Job, cause: unknown): void {
    const result = this.#results.get(job);
    if (result) Object.assign(result, { error: result.error ?? toCertctlError(cause), standing: undefined });
  }
}

export function failure(name: string, cause: unknown): Reconciled {
  return { name, action: "failed", targets: [], error: toCertctlError(cause) };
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
