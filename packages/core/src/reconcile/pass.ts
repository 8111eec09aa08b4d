import { setImmediate } from "node:timers/promises";
import type { CertificateResult } from "../api/certificates.ts";
import type { CertctlError } from "../api/errors.ts";
import type { EditRetry } from "../deploy/outcome.ts";
import type { Standing } from "../model/standing.ts";
import type { Clock } from "../system/clock.ts";
import { limiter } from "../system/concurrency.ts";
import { toCertctlError } from "../system/failure.ts";
import { TaskGroup } from "../system/task-group.ts";
import { SECOND } from "../system/time.ts";
import type { Job } from "./job.ts";

// When each step of a run starts, and what goes on while some of them hang. It knows no store, CA or server.

/** How many certificates are obtained at once, and for how long one may keep the next from starting. */
const ORDERS = { limit: 32, patience: 5 * SECOND };
/** How long a pre-hook, which may stop a server, waits for the validations that are still under way. */
const PRE_HOOK_PATIENCE = 10 * SECOND;
/** Deploy hooks run one at a time, except beside one that has taken this long. */
const DEPLOY_HOOK_PATIENCE = 5 * SECOND;
/** When nothing has ended for this long, what is ready is deployed without waiting for the rest. */
const LULL = 5 * SECOND;

/** A result, with the error itself for the callers that throw it. */
export type Reconciled = Omit<CertificateResult, "ok" | "error"> & {
  error?: CertctlError;
  /** Set when nothing happened to it, so that its health can be assessed without reading it again. */
  standing?: Standing;
  retry?: EditRetry;
};

/** The work of a pass. Each step that can hang has a time limit of its own, or ends on the signal. */
export interface Steps {
  /** The result of a job that has nothing to obtain. */
  idle(job: Job): Promise<Reconciled | undefined>;
  /** The other jobs, in sets that share their pre- and post-hook, in the order in which the sets start. */
  hookSets(jobs: readonly Job[]): Promise<HookSet[]>;
  /** Records in each result how its deploy ended, and then calls `onDeployed`. */
  deploy(
    results: ReadonlyMap<Job, Reconciled>,
    onDeployed: (job: Job, owesHook: boolean) => void,
  ): Promise<void>;
  runDeployHook(job: Job): Promise<void>;
}

export interface HookSet {
  jobs: Job[];
  obtain(job: Job): Promise<Reconciled>;
  /** Asked once every job of the set has ended. */
  postHookFailure(job: Job): CertctlError | undefined;
}

export interface Lull {
  /** How long nothing has ended. */
  silence: number;
  /** The certificates that are still being obtained or deployed, or whose deploy hook still runs. */
  waiting: string[];
}

export interface PassOptions {
  signal?: AbortSignal;
  /** Stop before the deploys, which the caller leaves to a later run. */
  obtainOnly?: boolean;
  /** Called each second while only slow or hanging work is left, with the results so far. */
  onLull?(results: Reconciled[], lull: Lull): void;
}

export class Pass {
  readonly #clock: Clock;
  readonly #steps: Steps;
  readonly #jobs: readonly Job[];
  readonly #options: PassOptions;
  readonly #results = new Map<Job, Reconciled>();
  /** Obtained, and not yet handed to a deploy. */
  readonly #ready = new Set<Job>();
  readonly #deploying = new Set<Job>();
  /** The jobs whose deploy hook runs, or waits for its turn. */
  readonly #inHook = new Set<Job>();
  readonly #nextHook = limiter(1);
  #lastProgress: number;

  constructor(clock: Clock, steps: Steps, jobs: readonly Job[], options: PassOptions) {
    this.#clock = clock;
    this.#steps = steps;
    this.#jobs = jobs;
    this.#options = options;
    this.#lastProgress = clock.now();
  }

  /** Resolves only when every step has ended. Unless the signal has fired, each job then has a result. */
  async run(): Promise<Reconciled[]> {
    await TaskGroup.run(this.#clock, async (pass) => {
      pass.every(SECOND, () => this.#reportLull());
      await TaskGroup.run(this.#clock, (obtaining) => {
        obtaining.every(SECOND, () => this.#silence() >= LULL && this.#deployReady(pass));
        return this.#obtainAll(obtaining);
      });
      // An early deploy may have met a server that a pre-hook had stopped.
      for (const [job, { targets }] of this.#results)
        if (targets.some(({ stopped }) => stopped)) this.#ready.add(job);
      await this.#deployReady(pass);
    });
    return this.#soFar();
  }

  #soFar(): Reconciled[] {
    return this.#jobs.flatMap((job) => this.#results.get(job) ?? []);
  }

  #silence(): number {
    return this.#clock.now() - this.#lastProgress;
  }

  #reportLull(): void {
    if (this.#silence() < LULL || this.#ready.size > 0) return;
    const waiting = this.#jobs
      .filter((job) => !this.#results.has(job) || this.#deploying.has(job) || this.#inHook.has(job))
      .map(({ name }) => name);
    this.#options.onLull?.(this.#soFar(), { silence: this.#silence(), waiting });
  }

  async #obtainAll(group: TaskGroup): Promise<void> {
    for (const [index, job] of this.#jobs.entries()) {
      // Records are read synchronously, so a long pass yields now and then to let signals and requests in.
      if (index % 100 === 99) await setImmediate();
      await this.#attempt(job, () => this.#steps.idle(job));
    }
    const sets = await this.#steps.hookSets(this.#jobs.filter((job) => !this.#results.has(job)));
    const ends: Promise<unknown>[] = [];
    for (const { jobs, obtain } of sets) {
      await group.endsWithin(ends.at(-1) ?? Promise.resolve(), PRE_HOOK_PATIENCE);
      ends.push(
        Promise.all(await group.startEach(jobs, ORDERS, (job) => this.#attempt(job, () => obtain(job)))),
      );
    }
    await Promise.all(ends);
    for (const { jobs, postHookFailure } of sets)
      for (const job of jobs) fail(this.#results.get(job), postHookFailure(job));
  }

  async #attempt(job: Job, step: () => Promise<Reconciled | undefined>): Promise<void> {
    const result = await step().catch((cause) => failure(job.name, cause));
    this.#lastProgress = this.#clock.now();
    if (result) this.#results.set(job, result);
    // One whose renewal failed is deployed too, as its targets may have drifted. In a pass, so is one that cannot
    // even be read: they may want a new CRL.
    if ((result?.serial || (result?.error && job.isRoutine)) && !this.#options.obtainOnly)
      this.#ready.add(job);
  }

  async #deployReady(pass: TaskGroup): Promise<void> {
    const batch = new Map<Job, Reconciled>();
    // In the jobs' own order, since one's edit may build on another's.
    for (const job of this.#jobs) {
      const result = this.#ready.delete(job) && this.#results.get(job);
      if (result) batch.set(job, result);
    }
    if (batch.size === 0 || this.#options.signal?.aborted) return;
    this.#lastProgress = this.#clock.now();
    for (const job of batch.keys()) this.#deploying.add(job);
    const onDeployed = (job: Job, owesHook: boolean) => {
      this.#lastProgress = this.#clock.now();
      this.#deploying.delete(job);
      if (owesHook && !this.#inHook.has(job)) void pass.start(() => this.#runHook(pass, job));
    };
    await this.#steps.deploy(batch, onDeployed).catch((cause) => {
      for (const [job, result] of batch) if (this.#deploying.delete(job)) fail(result, cause);
    });
  }

  #runHook(pass: TaskGroup, job: Job): Promise<void> {
    this.#inHook.add(job);
    return this.#nextHook(async () => {
      const hook = pass.start(async () => {
        await this.#steps.runDeployHook(job).catch((cause) => fail(this.#results.get(job), cause));
        this.#inHook.delete(job);
      });
      if (await pass.endsWithin(hook, DEPLOY_HOOK_PATIENCE)) this.#lastProgress = this.#clock.now();
    });
  }
}

export function failure(name: string, cause: unknown): Reconciled {
  return { name, action: "failed", targets: [], error: toCertctlError(cause) };
}

/** A result keeps its first error. */
export function fail(result: Reconciled | undefined, cause: unknown): void {
  if (result && cause)
    Object.assign(result, { error: result.error ?? toCertctlError(cause), standing: undefined });
}
