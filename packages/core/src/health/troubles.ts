import type { ErrorInfo } from "../api/errors.ts";
import type { Problem } from "../api/operations.ts";
import { postHookLock } from "../challenges/hooks.ts";
import type { Context } from "../context.ts";
import { ONLY } from "../model/settings.ts";
import type { Collection } from "../store/collection.ts";
import { toCertctlError } from "../system/failure.ts";
import { problem } from "./problem.ts";

// What earlier runs on this host left undone, and that no certificate's record shows.

export interface Trouble {
  name: string;
  /** The version that was current. Once another is, the trouble is over. */
  serial?: string;
  /** The revisions of the records that it concerns. Once someone has changed one, the trouble is over too. */
  basis?: string;
  error: ErrorInfo;
}

async function basisOf({ records }: Context, name: string): Promise<string> {
  const revisionOf = (collection: Collection<unknown>, id: string) =>
    collection.get(id).then(
      (entry) => entry?.revision,
      () => "unreadable",
    );
  const own = [records.certificates, records.bindings, records.authorities].map((each) =>
    revisionOf(each, name),
  );
  const signers = (await records.signers.ids()).map((id) => revisionOf(records.signers, id));
  return (await Promise.all([...own, ...signers])).join();
}

/** Those that nothing has changed about. */
export async function standingTroubles(context: Context): Promise<Trouble[]> {
  const standing = [];
  for (const trouble of await readTroubles(context).catch(() => []))
    if (trouble.basis === undefined || trouble.basis === (await basisOf(context, trouble.name)))
      standing.push(trouble);
  return standing;
}

/** Without those for which a rule has found the cause, and will find that it is gone. */
export function unexplained(troubles: readonly Trouble[], problems: readonly Problem[]): Trouble[] {
  const causes = problems.filter(
    ({ kind, code }) =>
      kind !== "expiry" && kind !== "unmanaged" && !["renewal-late", "route-open"].includes(code),
  );
  const names = new Set(causes.map(({ name }) => name));
  return troubles.filter(
    ({ name, error }) => !names.has(name) && !causes.some(({ message }) => message === error.message),
  );
}

async function readTroubles(context: Context): Promise<Trouble[]> {
  return (await context.records.troubles.get(ONLY))?.data.troubles ?? [];
}

/** Replaces what is known of the names that a pass has covered. A disk that cannot take it is found out anyway. */
export async function noteTroubles(
  context: Context,
  covers: (name: string) => boolean,
  found: Trouble[],
): Promise<Trouble[]> {
  const known = await readTroubles(context).catch(() => undefined);
  const troubles = (known ?? []).filter(({ name }) => !covers(name));
  for (const trouble of found)
    troubles.push({ ...trouble, basis: await basisOf(context, trouble.name).catch(() => undefined) });
  const record = context.records.troubles;
  if (JSON.stringify(troubles) === JSON.stringify(known)) return troubles;
  if (!known || troubles.length === 0) await record.delete(ONLY).catch(() => {});
  if (troubles.length > 0) await record.update(ONLY, () => ({ troubles })).catch(() => {});
  return troubles;
}

/** A post-hook is owed from before its pre-hook. While a living run holds its lock, that run is seeing to it. */
export async function postHookProblems(context: Context): Promise<Problem[]> {
  const { owedHooks } = context.records;
  const problems: Problem[] = [];
  for (const name of await owedHooks.ids()) {
    try {
      const owed = (await owedHooks.get(name))?.data;
      if (!owed || (!owed.error && context.home.isHeld(postHookLock(owed.command, name)))) continue;
      const message = `${owed.error?.message ?? "The post-hook has not run"}\nA server that the pre-hook stopped may still be down.`;
      const hint =
        'Each `certctl renew` tries it again. To change or clear it, run its `certctl issue` with another --post-hook, or --post-hook "".';
      problems.push(problem("critical", "post-hook", name, { message, hint }));
    } catch (error) {
      problems.push(problem("critical", "record-damaged", name, toCertctlError(error)));
    }
  }
  return problems;
}
