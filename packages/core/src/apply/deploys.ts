import type { Context } from "../context.ts";
import { withDeployLock } from "../deploy/locks.ts";
import { PathOwners } from "../deploy/path-owners.ts";
import { isBare, placePlaceholders } from "../deploy/placeholder.ts";
import { recoverFiles } from "../deploy/recovery.ts";
import { serverKey } from "../deploy/survey.ts";
import type { Target } from "../model/binding.ts";
import { withEditLock } from "../operations/prepare/edits.ts";
import { isBehindServer } from "../operations/prepare/validation.ts";
import { outlineOf } from "../reconcile/certificates.ts";
import { caFilesFor } from "../reconcile/deploy.ts";
import { TargetCheck } from "../reconcile/dry-run.ts";
import { reconcile } from "../reconcile/reconcile.ts";
import { failure, type Reconciled } from "../reconcile/reconciliation.ts";
import { throwIfAborted } from "../system/failure.ts";
import { editsAfresh, needsRouteFirst, SharedRoutes } from "./edits.ts";
import { type Planned, prepareEntry } from "./plan.ts";

// Hands a plan's entries to `reconcile`, with as few reloads as their edits and challenges allow.

interface Result extends Reconciled {
  /** Its edit failed, which may be the fault of another that was made with it. */
  isSuspect?: boolean;
}

/** Resolves to the results by name. */
export async function reconcileAll(
  context: Context,
  planned: readonly Planned[],
  prunes: boolean,
  signal?: AbortSignal,
): Promise<Map<string, Reconciled>> {
  const results = new Map<string, Result>();
  const obtained = (name: string) =>
    (["issued", "renewed"] as const).find((each) => each === results.get(name)?.action);
  const note = (outcomes: Map<string, Result>) => {
    for (const [name, result] of outcomes)
      results.set(name, { ...result, action: obtained(name) ?? result.action });
  };
  const retry = async (tried: readonly Planned[]): Promise<void> => {
    for (const group of regroup(tried.filter(isEditor), results)) {
      const entries = group.map(
        (each): Planned => (obtained(each.name) ? { ...each, action: "updated" } : each),
      );
      const [only, second] = entries;
      if (only && !second) note(await alone(context, only, prunes, signal));
      else note(await withEditLock(context, true, signal, () => together(context, entries, signal, true)));
      await retry(entries);
    }
  };

  const first = planned.filter(({ waits }) => !waits);
  await makeLoadable(context, first);
  note(await withEditLock(context, first.some(isEditor), signal, () => together(context, first, signal)));
  await retry(first);
  for (const entry of planned.filter(({ waits }) => waits)) note(await alone(context, entry, prunes, signal));
  return results;
}

/** Edits that were made together fall together. These smaller groups are tried next, until only the guilty are left. */
function regroup(tried: readonly Planned[], results: ReadonlyMap<string, Result>): Planned[][] {
  const fallen = tried.length > 1 ? tried.filter(({ name }) => results.get(name)?.isSuspect) : [];
  // A handshake that failed points at its own site, unless they all did.
  const unclear = fallen.filter(({ name }) => results.get(name)?.error?.code !== "VERIFY_FAILED");
  if (unclear.length === 0) return fallen.length === tried.length ? fallen.map((each) => [each]) : [];
  const half = unclear.length >> 1;
  return unclear.length < tried.length ? [unclear] : [unclear.slice(0, half), unclear.slice(half)];
}

function isEditor({ job }: Planned): boolean {
  return Boolean(job.edits?.size);
}

/** Every order ends before any deploy begins, however slow it is, so that one reload serves them all. */
async function together(
  context: Context,
  entries: readonly Planned[],
  signal?: AbortSignal,
  isRetry = false,
): Promise<Map<string, Result>> {
  const routes = new SharedRoutes(context);
  const results = new Map<string, Result>();
  const live: Target[] = [];
  try {
    const obtained = await routes.around(entries, async () => {
      const jobs = entries.flatMap(({ job }) => (job.deployOnly || routes.refused.has(job.name) ? [] : job));
      return jobs.length > 0 ? reconcile(context, jobs, { signal, obtainOnly: true }) : [];
    });
    for (const result of obtained) results.set(result.name, result);
    for (const [name, error] of routes.refused)
      results.set(name, { ...failure(name, error), isSuspect: true });

    // One whose renewal failed still has a certificate to deploy.
    const ready = entries.filter(({ name, job }) => job.deployOnly || results.get(name)?.serial);
    const editors = ready.filter(isEditor);
    const edits =
      isRetry || editors.length < entries.filter(isEditor).length
        ? await editsAfresh(editors)
        : new Map(editors.map(({ name, job }) => [name, job.edits]));
    const jobs = ready.map(({ name, prepared: { stored } }) => ({
      name,
      stored,
      deployOnly: true,
      edits: edits.get(name),
    }));
    for (const deployed of await reconcile(context, jobs, { signal })) {
      const { name, targets } = deployed;
      const { action, error = deployed.error } = results.get(name) ?? deployed;
      const isSuspect = targets.some(({ status }) => status === "failed");
      results.set(name, { ...deployed, action, error, isSuspect });
      if (!deployed.error) live.push(...(edits.get(name)?.keys() ?? []));
    }
    return results;
  } finally {
    await routes.settle(live);
  }
}

/** A run of its own, whose edit is worked out again from the files as they are now. */
function alone(
  context: Context,
  entry: Planned,
  prunes: boolean,
  signal?: AbortSignal,
): Promise<Map<string, Result>> {
  const work = async () => {
    const company = {
      check: new TargetCheck(context),
      owners: await PathOwners.read(context),
      stuck: await recoverFiles(context),
      prunes,
    };
    const prepared = await prepareEntry(context, entry, company, signal);
    if (prunes) prepared.targets.dropped = [...prepared.targets.dropped, ...entry.unlisted];
    return together(context, [{ ...entry, prepared, job: prepared }], signal);
  };
  return withEditLock(context, true, signal, work).catch((cause) => {
    throwIfAborted(signal);
    return new Map([[entry.name, failure(entry.name, cause)]]);
  });
}

/**
 * A challenge that goes through a server needs its site loaded, and the server loads no site while any certificate
 * is missing. So all that are missing there get a placeholder at once.
 */
async function makeLoadable(context: Context, planned: readonly Planned[]): Promise<void> {
  const bare = planned.flatMap(({ name, job: { intent }, prepared }) =>
    [...prepared.targets.surveys].flatMap(([target, { lacksFiles, usage }]) =>
      // Files that only an edit will name are missed by nobody yet.
      intent &&
      lacksFiles &&
      isBare(target) &&
      (!target.awaitsEdit || (usage.listeners.length > 0 && !usage.hint))
        ? {
            outline: outlineOf(name, intent.request),
            target,
            solver: intent.bind(undefined)?.validation?.solver,
          }
        : [],
    ),
  );
  const needed = new Set(
    [
      ...bare.filter(({ solver }) => solver && isBehindServer(solver)).map(({ target }) => target),
      ...planned.filter(needsRouteFirst).flatMap(({ prepared }) => [...prepared.targets.edits.keys()]),
    ].map(serverKey),
  );
  const wanted: Parameters<typeof placePlaceholders>[1][number][] = [];
  for (const { outline, target } of bare)
    if (needed.has(serverKey(target)))
      wanted.push({ outline, target, trust: await caFilesFor(context, target) });
  if (wanted.length > 0)
    await withDeployLock(
      context,
      wanted.map(({ target }) => target),
      {},
      () => placePlaceholders(context, wanted),
    );
}
