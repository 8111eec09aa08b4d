import { unroutedBy } from "../challenges/solvers/unrouted.ts";
import type { Context } from "../context.ts";
import type { EditRetry } from "../deploy/outcome.ts";
import { findUnfinished } from "../deploy/recovery.ts";
import { editCommand, isSameTarget, type Target } from "../model/binding.ts";
import type { Job } from "../reconcile/job.ts";
import { failure, type Reconciled } from "../reconcile/pass.ts";
import { reconcile, reconcileOne } from "../reconcile/reconcile.ts";
import { throwIfAborted } from "../system/failure.ts";
import type { PreparedJob } from "./job.ts";
import { makeLoadable, removeUnused, stoppedServer } from "./placeholders.ts";
import { planWithRoute } from "./reroute.ts";
import { editsAfresh, needsRouteFirst, SharedRoutes } from "./routes.ts";

// Hands planned certificates to `reconcile`, with as few reloads as their edits and challenges allow. `apply`
// brings many, and `issue` brings one. The caller holds the edit lock if any of them edits.

export interface Entry {
  name: string;
  /** Without an intent when all is recorded already. It is then looked after as `renew` would. */
  job: Job;
  prepared: Pick<PreparedJob, "targets" | "stored" | "needsServers">;
  /** A person has named it, so it is deployed even if that failed before. */
  isNamed?: boolean;
  /** It fits only once the others' edits are live, as when it gives up a name to one of them. */
  waits?: boolean;
  /** Plans it again by itself, from the files as they are by then. The `unrouted` names get a challenge route. */
  planAgain?(unrouted?: string[]): Promise<PreparedJob>;
  /** Set once its edit has been given a second try. */
  retry?: EditRetry;
}

interface Result extends Reconciled {
  /** Its edit failed, which may be the fault of another that was made with it. */
  isSuspect?: boolean;
}

/** Resolves to the results by name. */
export async function runEntries(
  context: Context,
  entries: readonly Entry[],
  signal?: AbortSignal,
): Promise<Map<string, Reconciled>> {
  const results = new Map<string, Result>();
  const obtained = (name: string) =>
    (["issued", "renewed"] as const).find((each) => each === results.get(name)?.action);
  const attempt = async (tried: readonly Entry[], work: Promise<Map<string, Result>>): Promise<void> => {
    for (const [name, result] of await work)
      results.set(name, { ...result, action: obtained(name) ?? result.action });
    for (const group of regroup(tried.filter(isEditor), results)) {
      const again = group.map((each): Entry => {
        const { name, job, retry = results.get(name)?.retry } = each;
        const isIssued = results.get(name)?.serial !== undefined;
        return {
          ...each,
          retry,
          isNamed: true,
          job: isIssued ? { name, edits: job.edits, deployOnly: true } : job,
        };
      });
      const [only, second] = again;
      const isAlone = only?.planAgain && !second && !only.retry;
      await attempt(again, isAlone ? alone(context, only, signal) : together(context, again, signal, true));
    }
  };

  const first = entries.filter(({ waits }) => !waits);
  await attempt(first, together(context, first, signal));
  for (const entry of entries.filter(({ waits }) => waits))
    await attempt([entry], alone(context, entry, signal));
  for (const entry of entries) {
    const { error } = results.get(entry.name) ?? {};
    if (unroutedBy(error))
      await attempt(
        [entry],
        alone(context, entry, signal, () => planWithRoute(entry, error)),
      );
  }
  return results;
}

/** For the calls that concern one certificate, where a failure is thrown rather than reported. */
export async function runEntry(context: Context, entry: Entry, signal?: AbortSignal): Promise<Reconciled> {
  const result = (await runEntries(context, [{ ...entry, isNamed: true }], signal)).get(entry.name);
  if (!result || result.error) throw result?.error;
  return result;
}

/** The dry run of one entry. Only a challenge route that the user has allowed is added, while the order lasts. */
export async function rehearseEntry(context: Context, entry: Entry, signal?: AbortSignal): Promise<void> {
  const job = { ...entry.job, force: true };
  const [unfinished] = needsRouteFirst(job) ? await findUnfinished(context) : [];
  const obstacle = stoppedServer(context, entry, true) ?? unfinished?.error;
  if (obstacle) throw obstacle;
  const routes = new SharedRoutes(context);
  const rehearse = async () => {
    for (const error of routes.refused.values()) throw error;
    await reconcileOne(context, entry.job, { signal, dryRun: true });
  };
  await routes.around([{ ...entry, job }], rehearse).finally(() => routes.settle([]));
}

/** Edits that were made together fall together. These smaller groups are tried next, until only the guilty are left. */
function regroup(tried: readonly Entry[], results: ReadonlyMap<string, Result>): Entry[][] {
  const fallen = tried.filter(({ name }) => results.get(name)?.isSuspect);
  const hasSecondTry = ({ name, retry, job }: Entry) => {
    const offered = retry ? undefined : results.get(name)?.retry;
    return (
      offered &&
      (!offered.redirectLeftOut || [...(job.edits?.values() ?? [])].some(({ redirects }) => redirects))
    );
  };
  // A handshake or a visit that failed points at its own site, unless they all did.
  const isUnclear = ({ name }: Entry) =>
    tried.length > 1 && results.get(name)?.error?.code !== "VERIFY_FAILED";
  const again = fallen.filter((entry) => hasSecondTry(entry) || isUnclear(entry));
  if (again.length === 0)
    return tried.length > 1 && fallen.length === tried.length ? fallen.map((each) => [each]) : [];
  const half = again.length >> 1;
  return again.length < tried.length || again.some(hasSecondTry)
    ? [again]
    : [again.slice(0, half), again.slice(half)];
}

export function isEditor({ job }: Entry): boolean {
  return Boolean(job.edits?.size);
}

/** Every order ends before any deploy begins, however slow it is, so that one reload serves them all. */
async function together(
  context: Context,
  entries: readonly Entry[],
  signal?: AbortSignal,
  isRetry = false,
): Promise<Map<string, Result>> {
  const placeholders = await makeLoadable(context, entries);
  const routes = new SharedRoutes(context);
  const results = new Map<string, Result>();
  for (const entry of entries) {
    const error = stoppedServer(context, entry);
    if (error) results.set(entry.name, failure(entry.name, error));
  }
  const ordering = entries.filter(({ name, job }) => !job.deployOnly && !results.has(name));
  // One whose renewal failed still has a certificate to deploy.
  const ready = () => entries.filter(({ name, job }) => job.deployOnly || results.get(name)?.serial);
  const live: Target[] = [];
  try {
    await routes.around(ordering, async () => {
      const jobs = ordering.flatMap(({ job }) => (routes.refused.has(job.name) ? [] : job));
      for (const result of await reconcile(context, jobs, { signal, obtainOnly: true }))
        results.set(result.name, result);
    });
    for (const [name, error] of routes.refused)
      results.set(name, { ...failure(name, error), isSuspect: true });

    const editors = ready().filter(isEditor);
    const edits =
      isRetry || editors.length < entries.filter(isEditor).length
        ? await editsAfresh(context.host, editors)
        : new Map(editors.map(({ name, job }) => [name, job.edits]));
    const jobs = ready().map(({ name, isNamed, prepared: { stored } }) => ({
      name,
      stored,
      deployOnly: true,
      urgent: isNamed,
      edits: edits.get(name),
    }));
    for (const deployed of await reconcile(context, jobs, { signal })) {
      const { name, targets } = deployed;
      const { action, error = deployed.error } = results.get(name) ?? deployed;
      const isSuspect = !deployed.retry?.isHeld && targets.some(({ status }) => status === "failed");
      results.set(name, { ...deployed, action, error, isSuspect });
      if (!deployed.error) live.push(...(edits.get(name)?.keys() ?? []));
    }
    for (const entry of editors.filter(({ name }) => !results.get(name)?.isSuspect))
      await noteRedirectLeftOut(context, entry);
    return results;
  } finally {
    await routes.settle(live);
    await removeUnused(
      context,
      placeholders,
      ready().flatMap(({ prepared }) => prepared.targets.added),
    );
  }
}

async function noteRedirectLeftOut(context: Context, { name, retry, prepared }: Entry): Promise<void> {
  const redirectLeftOut = retry?.redirectLeftOut;
  for (const [target, { redirects }] of redirectLeftOut ? prepared.targets.edits : []) {
    if (!redirects) continue;
    context.emit({
      type: "warning",
      name,
      message: `HTTP is not redirected to HTTPS. With the redirect, ${redirectLeftOut}`,
      hint: `Have the site serve the same pages over HTTPS, then run: ${editCommand(name, target)}`,
    });
    const note = (each: Target) =>
      isSameTarget(each, target) && each.state
        ? { ...each, state: { ...each.state, redirectLeftOut } }
        : each;
    await context.records.bindings.update(
      name,
      (binding) => binding && { ...binding, targets: binding.targets.map(note) },
    );
  }
}

async function alone(
  context: Context,
  entry: Entry,
  signal?: AbortSignal,
  plan = entry.planAgain,
): Promise<Map<string, Result>> {
  try {
    const prepared = await plan?.();
    if (prepared) Object.assign(entry, { prepared, job: prepared });
    return await together(context, [entry], signal);
  } catch (cause) {
    throwIfAborted(signal);
    return new Map([[entry.name, failure(entry.name, cause)]]);
  }
}
