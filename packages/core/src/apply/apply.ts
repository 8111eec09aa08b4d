import type { AppliedCertificate, ApplyOptions, ApplyReport } from "../api/apply.ts";
import { type Context, storesOf } from "../context.ts";
import { reportStrayLines } from "../operations/stray-lines.ts";
import { withEditLock } from "../planner/edits.ts";
import { allowsEdit } from "../planner/job.ts";
import { isEditor, runEntries } from "../planner/run.ts";
import { rememberSetups } from "../reconcile/obtain.ts";
import { invalidOption } from "../system/failure.ts";
import { readApplyFile } from "./file.ts";
import { asKeys } from "./hints.ts";
import { makePlan, type Plan, type Planned } from "./plan.ts";
import { handOverPaths, removeOne, takeBack } from "./prune.ts";

/** Checks the whole file, then has `reconcile` obtain and deploy all of its certificates together. */
export async function apply(
  outer: Context,
  file: string,
  { dryRun = false, prune = false, signal }: ApplyOptions,
): Promise<ApplyReport> {
  if (typeof file !== "string" || !file) throw invalidOption("There is no file to apply", "Give its path.");
  const context: Context = {
    ...outer,
    emit: (event) => outer.emit(event.hint ? { ...event, hint: asKeys(event.hint) } : event),
  };
  const entries = readApplyFile(context, file);
  const work = async (): Promise<ApplyReport> => {
    const plan = await makePlan(context, file, entries, { prune, dryRun, signal });
    const certificates = dryRun
      ? plan.planned.map(
          ({ name, action, changes }): AppliedCertificate => ({
            name,
            ok: true,
            action,
            changes,
            targets: [],
          }),
        )
      : await carryOut(context, plan, prune, signal).catch(async (error) => {
          if (prune) await takeBack(context, plan);
          throw error;
        });
    // What is unlisted may be what a failed entry was to replace.
    const isPruned = prune && certificates.every(({ ok }) => ok);
    if (prune && !isPruned) await takeBack(context, plan);
    for (const name of isPruned ? plan.unlisted.keys() : [])
      certificates.push(await removeOne(context, name, dryRun));
    if (isPruned && !dryRun) await reportStrayLines(context, [...plan.unlisted.values()].flat());
    return {
      ok: certificates.every(({ ok }) => ok),
      changed: certificates.some(({ action }) => action !== "unchanged" && action !== "failed"),
      dryRun,
      certificates,
      unlisted: isPruned
        ? []
        : [
            ...[...plan.unlisted.keys()].map((name) => ({ name })),
            ...plan.planned.flatMap(({ name, unlisted }) =>
              unlisted.map(({ files }) => ({ name, file: files[0]?.path })),
            ),
          ],
    };
  };
  return dryRun ? work() : context.home.withLock("apply", work, { signal });
}

async function carryOut(
  outer: Context,
  plan: Plan,
  prune: boolean,
  signal?: AbortSignal,
): Promise<AppliedCertificate[]> {
  // Not every change is in the plan: a CRL may be new, or a deploy hook owed. Each is announced as done.
  const touched = new Set<string | undefined>();
  const context: Context = {
    ...outer,
    emit(event) {
      if (event.type === "done") touched.add(event.name);
      outer.emit(event);
    },
  };
  for (const store of storesOf(context)) await store.checkWritable();
  if (prune) await handOverPaths(context, plan);
  await rememberAll(context, plan.planned);
  const mayEdit = plan.planned.some(
    (entry) => isEditor(entry) || entry.waits || (entry.job.intent && allowsEdit(entry.listed.options)),
  );
  const byName = await withEditLock(context, mayEdit, signal, () =>
    runEntries(context, plan.planned, signal),
  );
  const hasFailed = [...byName.values()].some(({ error }) => error);
  return plan.planned.map(({ name, changes: all, forgotten, action: planned }): AppliedCertificate => {
    const changes = hasFailed ? all.filter((each) => !forgotten.includes(each)) : all;
    const { action, targets = [], error } = byName.get(name) ?? {};
    const isUpdated =
      (planned === "updated" && changes.length > 0) || planned === "issued" || touched.has(name);
    const outcome =
      action === "issued" || action === "renewed"
        ? action
        : error
          ? "failed"
          : isUpdated
            ? "updated"
            : "unchanged";
    const failure = error && { error: { ...error.toJSON(), hint: asKeys(error.hint) } };
    return { name, ok: !error, action: outcome, changes, targets, ...failure };
  });
}

/** For the entries that need no other work, once for each pair of CAs. */
async function rememberAll(context: Context, planned: readonly Planned[]): Promise<void> {
  const idle = planned.filter(({ job }) => !job.intent).map(({ prepared }) => prepared.intent);
  const byCas = new Map(
    idle.map((each) => [JSON.stringify([each.request.issuer, each.fallback?.issuer]), each]),
  );
  for (const intent of byCas.values()) await rememberSetups(context, intent);
}
