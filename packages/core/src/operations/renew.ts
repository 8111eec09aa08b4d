import type { AuthorityResult, CertificateResult, RenewOptions, RenewReport } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { Problem } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { reportHost } from "../fleet/hosts.ts";
import { raiseAlerts } from "../health/alerts.ts";
import { assess, stoppedByHooks } from "../health/assess.ts";
import { crlsAhead, replacedAhead, wasRestored } from "../health/past.ts";
import { isFailure, problem } from "../health/problem.ts";
import { noteTroubles, type Trouble, unexplained } from "../health/troubles.ts";
import { dependentsOf, tendAuthorities } from "../reconcile/ca-changes.ts";
import { allNames, resolveName } from "../reconcile/certificates.ts";
import type { Job } from "../reconcile/job.ts";
import { announce, finishInterrupted } from "../reconcile/leftovers.ts";
import { recoverRevocations } from "../reconcile/lost-revocations.ts";
import type { Lull, Reconciled } from "../reconcile/pass.ts";
import { reconcile, toResult } from "../reconcile/reconcile.ts";
import { runRehearsals } from "../reconcile/rehearsals.ts";
import { notePass, readWatch } from "../reconcile/watch.ts";
import { limiter } from "../system/concurrency.ts";
import { invalidOption, toCertctlError } from "../system/failure.ts";
import { TaskGroup } from "../system/task-group.ts";
import { MINUTE, SECOND } from "../system/time.ts";

/** When a pass has hung for this long, what is wrong so far is said and alerted without waiting for its end. */
const STALL = 20 * SECOND;
/** It is assessed again this often, since what was only slow at first becomes late. */
const STALL_REPEAT = 2 * MINUTE;

export interface RenewExtras {
  rehearsals?: "due" | "all";
  /** Called while only slow or hanging work is left, with the results so far. */
  onLull?(certificates: CertificateResult[]): void;
}

/** One pass over everything, or over the named certificates. Only a full, real pass raises alerts. */
export async function renew(
  context: Context,
  options: RenewOptions,
  more: RenewExtras = {},
): Promise<RenewReport> {
  const { signal, dryRun, rehearse } = options;
  if (dryRun && rehearse)
    throw invalidOption("--dry-run stores nothing, and --rehearse stores its results", "Give one of them.");
  const named = [
    ...new Set(await Promise.all((options.names ?? []).map((name) => resolveName(context, name)))),
  ];
  const alert = async (problems: Problem[], undecided?: string[]) => {
    if (!dryRun && named.length === 0) await tell(context, problems, signal, undecided);
  };
  const report = await pass(context, named, options, more, alert).catch(async (error) => {
    await alert([problem("unknown", "store-unreadable", undefined, toCertctlError(error))]);
    throw error;
  });
  await alert(report.problems);
  return report;
}

async function tell(
  context: Context,
  problems: Problem[],
  signal?: AbortSignal,
  undecided?: string[],
): Promise<void> {
  if (signal?.aborted || (await context.records.alerts.ids()).length === 0) return;
  await raiseAlerts(context, problems, undecided).catch((error) => announce(context, "Alerts failed", error));
}

async function pass(
  context: Context,
  named: string[],
  { force, signal, dryRun = false, rehearse }: RenewOptions,
  more: RenewExtras,
  alert: (problems: Problem[], undecided?: string[]) => Promise<void>,
): Promise<RenewReport> {
  const isFull = named.length === 0;
  const { results, authorities, rehearsals, pastFaults } = await TaskGroup.run(
    context.clock,
    async (group) => {
      if (!dryRun) await finishInterrupted(context, group, signal);
      const prematureCrls = await crlsAhead(context);
      const recovered = dryRun ? [] : await recoverRevocations(context);
      const authorities = await tendAuthorities(context, dryRun, recovered, signal);
      const names = isFull ? await allNames(context) : named;
      const jobs: Job[] = names.map((name) => ({ name, force, urgent: !isFull, isRoutine: isFull }));
      const changed = authorities.flatMap(({ name, action }) =>
        action === "unchanged" || action === "failed" ? [] : name,
      );
      for (const name of isFull ? [] : await dependentsOf(context, changed))
        if (!named.includes(name)) jobs.push({ name, deployOnly: true, skipsHook: true });

      /** What a restore or a clock that was ahead had spoiled, and this pass has made anew. */
      const pastFaults = async (results: Reconciled[]) => {
        const renewed = results.flatMap(({ name, action }) => (action === "renewed" ? name : []));
        return [...prematureCrls, ...recovered.map(wasRestored), ...(await replacedAhead(context, renewed))];
      };
      const inTurn = limiter(1);
      const reportStall = (results: Reconciled[], waiting: string[]) =>
        inTurn(async () => {
          const rest = waiting.length > 5 ? ` and ${waiting.length - 5} more` : "";
          const what = waiting.slice(0, 5).join(", ") || "a hook or a rehearsal";
          context.emit({ type: "notice", message: `Still waiting for ${what}${rest}; the others are done` });
          if (dryRun) return;
          // Noted now, or the last pass's failures would be told of certificates that this one has fixed.
          const finished = results.filter(({ name }) => !waiting.includes(name)).map(toResult);
          const isCovered = (name: string) =>
            [...finished, ...authorities].some((each) => each.name === name);
          const troubles = await noteTroubles(context, isCovered, troublesOf(finished, authorities, force));
          const { problems } = await assess(context, { troubles, isPassing: true });
          await alert(
            [...problems, ...(await stoppedByHooks(context)), ...(await pastFaults(results))],
            waiting,
          );
        }).catch(() => {});
      let reportedAt = Number.NEGATIVE_INFINITY;
      const onLull = (results: Reconciled[], { silence, waiting }: Lull) => {
        more.onLull?.(results.map(toResult));
        if (silence < STALL || context.clock.now() - reportedAt < STALL_REPEAT) return;
        reportedAt = context.clock.now();
        void group.start(() => reportStall(results, waiting));
      };
      const results = await reconcile(context, jobs, { signal, dryRun, onLull });
      // What is left may hang too: a rehearsal, or the post-hook of an earlier run.
      group.after(5 * SECOND, () => more.onLull?.(results.map(toResult)));
      group.after(5 * SECOND + STALL, () => reportStall(results, []));
      const which = more.rehearsals ?? (rehearse ? (isFull ? "due" : "named") : undefined);
      const rehearsals = which ? await runRehearsals(context, names, which, signal) : [];
      return { results, authorities, rehearsals, pastFaults };
    },
  );

  const certificates = results.map(toResult);
  const report = { dryRun, certificates, authorities, rehearsals };
  const problems = dryRun ? [] : await problemsLeft(context, report, results, { isFull, force });
  const past = await pastFaults(results);
  if (past.length > 0) await alert([...problems, ...past]);
  const ok =
    [...certificates, ...authorities, ...rehearsals].every((each) => each.ok) && !problems.some(isFailure);
  return { ok, ...report, problems };
}

/** A forced renewal that fails leaves a good certificate, which is no reason to raise alarms later. */
function troublesOf(
  certificates: CertificateResult[],
  authorities: AuthorityResult[],
  force = false,
): Trouble[] {
  return [...(force ? [] : certificates), ...authorities].flatMap((each) =>
    each.error
      ? { name: each.name, serial: "serial" in each ? each.serial : undefined, error: each.error }
      : [],
  );
}

/** The health that a pass leaves. One over named certificates answers only for those. */
async function problemsLeft(
  context: Context,
  { certificates, authorities, rehearsals }: Omit<RenewReport, "ok" | "problems">,
  results: Reconciled[],
  { isFull, force }: { isFull: boolean; force?: boolean },
): Promise<Problem[]> {
  const covered = new Set([...certificates, ...authorities].map(({ name }) => name));
  const failed = troublesOf(certificates, authorities, force);
  const isCovered = (name: string) => isFull || covered.has(name);
  const troubles = await noteTroubles(context, isCovered, failed);
  const standings = new Map(results.flatMap(({ name, standing }) => (standing ? [[name, standing]] : [])));
  for (const { name } of rehearsals) standings.delete(name);
  const { problems } = await assess(context, { standings, troubles, isPassing: isFull });
  // A failure whose cause `check` sees by itself is not kept, so that it is gone as soon as that is mended.
  const seen = problems.filter(({ code }) => code !== "renewal-failing" && code !== "ca-failing");
  if (failed.length > 0) await noteTroubles(context, isCovered, unexplained(failed, seen));
  if (isFull) await reportPass(context, problems);
  return isFull ? problems : problems.filter(({ name }) => name === undefined || covered.has(name));
}

async function reportPass(context: Context, problems: Problem[]): Promise<void> {
  const own = new Set(await context.records.certificates.ids());
  const found = problems.find(({ code, name = "" }) => code === "not-a-target" && own.has(name));
  const stray =
    found &&
    new CertctlError("VERIFY_FAILED", `${found.name}: ${found.message}`, { hint: found.hint ?? "" }).toJSON();
  const hasChanged = (await readWatch(context))?.stray?.message !== stray?.message;
  if (own.size > 0) await notePass(context, stray);
  if (hasChanged) await reportHost(context);
}

/**
 * Deploys what other hosts have stored. It asks no CA and writes no shared record, so it never triggers a
 * pass on another host.
 */
export async function deployPass(
  context: Context,
  signal?: AbortSignal,
  more: RenewExtras = {},
): Promise<RenewReport> {
  const jobs = (await allNames(context)).map((name) => ({ name, deployOnly: true, isRoutine: true }));
  const certificates = (
    await reconcile(context, jobs, { signal, onLull: (results) => more.onLull?.(results.map(toResult)) })
  ).map(toResult);
  const ok = certificates.every((each) => each.ok);
  // The next full pass may be an hour away.
  if (!ok) await tell(context, (await assess(context)).problems, signal);
  return {
    ok,
    dryRun: false,
    certificates,
    authorities: [],
    rehearsals: [],
    problems: [],
  };
}
