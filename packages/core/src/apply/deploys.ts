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
  const editors = planned.filter(isEditor);
  await makeLoadable(context, planned);
  const results = await withEditLock(context, editors.length > 0, signal, () =>
    together(context, planned, signal),
  );
  // Edits that were made together fall together. Trying each alone leaves only the guilty one undone.
  for (const entry of editors.length > 1 ? editors : []) {
    const earlier = results.get(entry.name);
    if (!earlier?.isSuspect) continue;
    const isObtained = earlier.action === "issued" || earlier.action === "renewed";
    const result = await alone(context, isObtained ? { ...entry, action: "updated" } : entry, prunes, signal);
    if (result) results.set(entry.name, isObtained ? { ...result, action: earlier.action } : result);
  }
  return results;
}

function isEditor({ job }: Planned): boolean {
  return Boolean(job.edits?.size);
}

/** Every order ends before any deploy begins, however slow it is, so that one reload serves them all. */
async function together(
  context: Context,
  entries: readonly Planned[],
  signal?: AbortSignal,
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
      editors.length < entries.filter(isEditor).length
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
): Promise<Reconciled | undefined> {
  const work = async () => {
    const company = {
      check: new TargetCheck(context),
      owners: await PathOwners.read(context),
      stuck: await recoverFiles(context),
      prunes,
    };
    const prepared = await prepareEntry(context, entry, company, signal);
    return (await together(context, [{ ...entry, prepared, job: prepared }], signal)).get(entry.name);
  };
  return withEditLock(context, true, signal, work).catch((cause) => {
    throwIfAborted(signal);
    return failure(entry.name, cause);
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
