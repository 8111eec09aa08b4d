import type { CertctlError } from "../api/errors.ts";
import { type Context, serverLabel } from "../context.ts";
import type { Target } from "../model/binding.ts";
import type { Activation, ConfigProblem, FileChange, Server } from "../seams/adapter.ts";
import { lazy, mapLimited } from "../system/concurrency.ts";
import { toCertctlError } from "../system/failure.ts";
import { SECOND, steadyNow } from "../system/time.ts";
import { announce, eventData } from "./announce.ts";
import { harmful, notServed, refused, rolledBack, stranded, withRetryHint } from "./failures.ts";
import { isCaFile } from "./files/material.ts";
import { editedFiles, Staging } from "./files/staging.ts";
import { type Fault, LONG_RUN, verifyChain } from "./handshake/chain.ts";
import { afterHandover } from "./handshake/stragglers.ts";
import { LocalSockets, type SurveyedSpot, survey } from "./handshake/survey.ts";
import { roundOf, type Verification, verify } from "./handshake/verify.ts";
import type { Cause, Holds } from "./hold.ts";
import { describeListener } from "./listener.ts";
import { failed, type InstalledState, installed, notRunning, type Outcome } from "./outcome.ts";
import { type Plan, usageOf } from "./plan.ts";
import { activate, brokenConfig, couldBeFixed, isStopped, openServer } from "./server.ts";
import type { Harm } from "./site/harm.ts";
import { isWatched, SiteWatch } from "./site/watch.ts";

const VERIFY_SECONDS = 6;
export const PARALLEL_PROBES = 8;

/** Why a plan that went live is rolled back. With a `cause`, it is then held. */
interface Failure {
  error: CertctlError;
  cause?: Cause;
  harms?: Harm[];
}

/**
 * Stage, check, activate, verify, or roll back, for all the plans on one server, with one reload.
 * A plan that fails drops out and the others go on. Once begun it runs to its end: it takes no signal.
 */
export class Transaction {
  readonly #context: Context;
  #server: Server;
  /** Any one of the targets: they agree on all that concerns the server. */
  readonly #target: Target;
  readonly #staging: Staging;
  readonly #holds: Holds;
  /** Set when the configuration is to be edited. */
  readonly #sites: SiteWatch | undefined;
  /** The plans that have not failed. */
  #standing: Plan[];
  readonly #outcomes: Outcome[] = [];
  /** What each kind of client got before anything was changed. */
  readonly #before = new Map<Plan, SurveyedSpot[]>();

  constructor(context: Context, server: Server, holds: Holds, plans: [Plan, ...Plan[]]) {
    this.#context = context;
    this.#server = server;
    this.#target = plans[0].target;
    this.#standing = plans;
    this.#holds = holds;
    const map = plans.some(isWatched) ? server.siteMap?.() : undefined;
    this.#sites = map && new SiteWatch(context.host, map, plans);
    this.#staging = new Staging(context, plans);
  }

  /** While the lock that is named after its journal entry is held, nobody takes it for one that was cut off. */
  run(): Promise<Outcome[]> {
    return this.#context.home.withLock(this.#staging.id, () => this.#run());
  }

  async #run(): Promise<Outcome[]> {
    const [before] = await Promise.all([
      this.#server.check(),
      this.#surveyBefore(),
      this.#sites?.visitBefore(),
    ]);
    const targets = this.#standing.map(({ target }) => target);
    if (before && !couldBeFixed(this.#context.host, before, targets))
      throw brokenConfig(this.#context, this.#target, before);

    await this.#staging.begin();
    try {
      await this.#staging.applyAll(this.#standing, (plan, error) => this.#drop(plan, toCertctlError(error)));
      await this.#restage();
      if (this.#standing.some(({ edit }) => edit)) await this.#reread();
      const obstacle = (await this.#check(before)) ?? (await this.#stopped());
      if (obstacle) for (const plan of this.#standing) this.#succeed(plan, obstacle, "none");
      else await this.#goLive();
    } catch (error) {
      await this.#staging.keepOnly([]);
      await this.#staging.commit();
      throw error;
    }
    await this.#staging.commit();
    return this.#outcomes;
  }

  async #surveyBefore(): Promise<void> {
    const sockets = new LocalSockets(this.#context.host);
    await mapLimited(this.#standing, PARALLEL_PROBES, async (plan) =>
      this.#before.set(plan, await survey(plan, sockets)),
    );
  }

  /** Leaves on disk only what the plans that still stand want. */
  async #restage(): Promise<void> {
    for (const [plan, error] of this.#stranded(this.#standing)) this.#drop(plan, error);
    await this.#staging.keepOnly(this.#standing);
  }

  /** Of these plans, those whose edit has to go because another's does. */
  #stranded(plans: Plan[]): [Plan, CertctlError][] {
    if (this.#staging.keepsEdit(plans)) return [];
    return plans.filter(({ edit }) => edit).map((plan) => [plan, stranded()]);
  }

  /** An edit has changed where the server listens and which files it uses. */
  async #reread(): Promise<void> {
    this.#server = (await openServer(this.#context, this.#target)).server;
    for (const plan of this.#standing) plan.usage = usageOf(this.#context.host, plan, this.#server);
  }

  /** Drops the plans that the server's own check refuses. Resolves to why it cannot be reloaded yet, if so. */
  async #check(before: ConfigProblem | undefined): Promise<InstalledState | undefined> {
    const problem = this.#standing.length > 0 ? await this.#server.check() : undefined;
    if (!problem) return undefined;
    if (!before) return void (await this.#sift([], this.#standing, problem).then(() => this.#restage()));
    // A new configuration may name several missing files. Each install must be allowed to supply its own.
    const nothingToLose = this.#standing.every(({ files }) =>
      files.every((file) => !file.changed || !file.old),
    );
    if (problem.missingFile && nothingToLose)
      return { reason: `its configuration still lacks another file: ${problem.output}` };
    throw brokenConfig(this.#context, this.#target, problem);
  }

  /** Finds by halving which of `suspects` fail the check beside `good`, and returns all that pass. */
  async #sift(good: Plan[], suspects: Plan[], known?: ConfigProblem): Promise<Plan[]> {
    await this.#staging.keepOnly([...good, ...suspects]);
    const problem = known ?? (await this.#server.check());
    if (!problem) return [...good, ...suspects];
    const [only, second] = suspects;
    if (second) {
      const half = suspects.length >> 1;
      return this.#sift(await this.#sift(good, suspects.slice(0, half)), suspects.slice(half));
    }
    await this.#staging.keepOnly(good);
    if (only) this.#drop(only, refused(this.#context, only, problem));
    return good;
  }

  async #stopped(): Promise<InstalledState | undefined> {
    const listeners = this.#standing.flatMap(({ usage }) => usage.listeners);
    return (await isStopped(this.#context.host, this.#server, this.#target, listeners))
      ? notRunning(this.#context, this.#target)
      : undefined;
  }

  async #goLive(): Promise<void> {
    if (this.#standing.length === 0) return;
    let activation: Activation;
    try {
      activation = await this.#activate(
        this.#standing.flatMap((plan) => [...changesOf(plan), ...editedFiles(plan)]),
      );
    } catch (thrown) {
      const error = toCertctlError(thrown);
      // A server that refuses a reload has lost nothing by it, but a command may have restarted it.
      const cause = error.code === "COMMAND_FAILED" ? "unnoticed" : undefined;
      return this.#rollBack(
        new Map(this.#standing.map((plan) => [plan, { error: withRetryHint(plan, error), cause }])),
      );
    }
    // Rolling some back reloads the server again, so the rest are then verified again.
    while (this.#standing.length > 0) {
      const verdicts = await this.#verify(this.#standing);
      const log = this.#server.complaints();
      const unserved = verdicts.flatMap(([plan, { fault }]): [Plan, Failure][] =>
        fault ? [[plan, { error: notServed(this.#context, plan, fault, log), cause: causeOf(fault) }]] : [],
      );
      const failures = unserved.length > 0 ? unserved : await this.#harmed();
      if (failures.length > 0) await this.#rollBack(new Map(failures));
      else
        return verdicts.forEach(([plan, verification]) => void this.#succeed(plan, verification, activation));
    }
  }

  /** The plans whose edit has left visitors worse off. */
  async #harmed(): Promise<[Plan, Failure][]> {
    const editors = this.#standing.filter(({ edit }) => edit);
    const map = editors.length > 0 ? this.#server.siteMap?.() : undefined;
    const found = (map && (await this.#sites?.findHarm(map))) ?? [];
    const hasCulprit = found.some(({ plan }) => plan);
    return editors.flatMap((plan): [Plan, Failure][] => {
      const harms = found.filter((harm) => !hasCulprit || harm.plan === plan);
      const isShared = !hasCulprit && editors.length > 1;
      if (harms.length === 0) return [];
      return [
        [
          plan,
          {
            error: harmful(this.#context, plan, harms, isShared),
            cause: isShared ? undefined : "lasting",
            harms,
          },
        ],
      ];
    });
  }

  #activate(changes: FileChange[]): Promise<Activation> {
    this.#context.emit({
      type: "progress",
      message: `Activating the new files in ${serverLabel(this.#context, this.#target)}`,
    });
    return activate(this.#server, this.#target, changes);
  }

  /** A stale process would hold every certificate of the batch, so one long run on each socket finds it. */
  #verify(plans: readonly Plan[]): Promise<[Plan, Verification][]> {
    const start = steadyNow();
    const sockets = new LocalSockets(this.#context.host);
    const sampled = new Set<string>();
    const listeners = plans.flatMap(({ usage }) => usage.listeners);
    const processes = lazy(() => afterHandover(this.#context.host, this.#server, listeners, sockets));
    return mapLimited(plans, PARALLEL_PROBES, async (plan) => {
      const deadline = start + (plan.target.verifyTimeoutSeconds ?? VERIFY_SECONDS) * SECOND;
      const known = sampled.size;
      for (const listener of plan.usage.listeners) sampled.add(describeListener(listener));
      const options = {
        deadline,
        times: sampled.size > known ? LONG_RUN : 1,
        before: this.#before.get(plan),
        processes,
      };
      return [plan, await verify(this.#context, this.#server, plan, sockets, options)];
    });
  }

  /** Restores the old files, has the server take them again, and verifies what it serves then. */
  async #rollBack(failures: Map<Plan, Failure>): Promise<void> {
    for (const [plan, error] of this.#stranded(this.#standing.filter((each) => !failures.has(each))))
      failures.set(plan, { error: withRetryHint(plan, error) });
    const plans = [...failures.keys()];
    this.#standing = this.#standing.filter((plan) => !failures.has(plan));
    await this.#staging.keepOnly(this.#standing);
    const reverted = this.#staging.reverted(plans);
    // A server that refused the first reload will refuse this one too. The handshake below is what counts.
    if (reverted.length > 0) await this.#activate(reverted).catch(() => {});
    const deadline = steadyNow() + 2 * SECOND;
    await mapLimited([...failures], PARALLEL_PROBES, async ([plan, { error, cause, harms = [] }]) => {
      const { old, usage } = plan;
      const verdict =
        old && (await verifyChain(usage.listeners, { chain: [old.der] }, { deadline, times: 1 }));
      const told = rolledBack(this.#context, plan, error, verdict?.fault);
      const outcome = failed(plan, told, verdict?.servedNotAfter);
      if (cause) outcome.state.hold = this.#holds.after(plan, told, cause);
      this.#outcomes.push({ ...outcome, retry: cause && (await this.#sites?.retryAfter(harms)) });
      const event = { name: plan.outline.name, ...eventData(plan), message: "Put the old files back" };
      this.#context.emit({ type: "debug", kind: "rolled-back", ...event });
    });
  }

  #drop(plan: Plan, error: CertctlError): void {
    this.#standing = this.#standing.filter((each) => each !== plan);
    this.#outcomes.push(failed(plan, error));
  }

  #succeed(plan: Plan, known: InstalledState, activation: Activation): void {
    // No handshake shows a CRL. A new certificate that is served shows that the server read its files again.
    const stale = plan.files.filter((file) => file.stale);
    const showsReload =
      known.servedNotAfter !== undefined &&
      plan.old !== undefined &&
      !plan.old.der.equals(plan.expected.chain[0] ?? plan.old.der);
    const isFirst = plan.target.state?.serial === undefined && known.servedNotAfter !== undefined;
    const awaitsReload = stale.some(({ role }) => isCaFile(role)) || plan.target.state?.unconfirmed;
    const unconfirmed = awaitsReload && activation === "command" && !showsReload && !isFirst;
    const outcome = installed(plan, { ...known, unconfirmed, round: roundOf(plan) });
    this.#outcomes.push(outcome);
    announce(this.#context, plan, outcome.state, activation, known.leftBehind);
  }
}

function causeOf({ cause }: Fault): Cause {
  return cause === "old-certificate" ? "unnoticed" : cause === "no-answer" ? "passing" : "lasting";
}

/** When no file is stale, it is the server that has drifted, and it is given them all. */
function changesOf({ files }: Plan): FileChange[] {
  const stale = files.filter((file) => file.stale);
  const pairIsStale = stale.length === 0 || stale.some(({ role }) => !isCaFile(role));
  return files
    .filter((file) => file.stale || (pairIsStale && !isCaFile(file.role)))
    .map(({ path, role, content }) => ({ path, role, content }));
}
