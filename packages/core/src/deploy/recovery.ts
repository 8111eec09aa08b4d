import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import type { Target } from "../model/binding.ts";
import type { JournalEntry } from "../model/journal.ts";
import { settle } from "../store/durable.ts";
import { toCertctlError } from "../system/failure.ts";
import { undoChanges } from "./config/changes.ts";
import { reloadRestored } from "./config/edit.ts";
import { Swap } from "./files/swap.ts";
import { withHostLock } from "./locks.ts";

/** A deploy that was cut off and cannot be undone yet. Nothing else may touch its paths until it is. */
export interface Stuck {
  paths: string[];
  error: CertctlError;
}

/** Undoes the deploys that were cut off, and leaves their targets pending. One that is under way holds a lock. */
export async function recoverFiles(context: Context): Promise<Stuck[]> {
  const abandoned = (await context.records.journal.ids()).some((id) => !context.home.isHeld(id));
  return abandoned ? withHostLock(context, () => undoAbandoned(context)) : [];
}

/** For a dry run, which undoes nothing: the deploys that `recoverFiles` would undo. */
export async function findUnfinished({ home, records: { journal } }: Context): Promise<Stuck[]> {
  const unfinished: Stuck[] = [];
  for (const id of await journal.ids()) {
    const entry = home.isHeld(id) ? undefined : (await journal.get(id).catch(() => undefined))?.data;
    if (!entry) continue;
    const edited = "edit" in entry ? entry.edit.changes : [];
    const paths = [...swapsOf(entry).flatMap(({ files }) => files), ...edited].map(({ path }) => path);
    const message = `An interrupted deploy to ${paths[0]} is unfinished, and a dry run does not undo it`;
    const hint = "Run this without --dry-run, or run `certctl renew`.";
    unfinished.push({ paths, error: new CertctlError("PATH_CONFLICT", message, { hint }) });
  }
  return unfinished;
}

export function reportUnfinished(context: Context, unfinished: readonly Stuck[]): void {
  for (const { error } of unfinished)
    context.emit({ type: "warning", message: error.message, hint: error.hint });
}

function swapsOf(entry: JournalEntry) {
  return "edit" in entry ? entry.edit.swaps : entry.swaps;
}

async function undoAbandoned(context: Context): Promise<Stuck[]> {
  const { journal } = context.records;
  const stuck: Stuck[] = [];
  for (const id of await journal.ids()) {
    let paths: string[] = [];
    try {
      // In this order: its owner deletes the entry before letting go of the lock.
      const entry = context.home.isHeld(id) ? undefined : (await journal.get(id))?.data;
      if (!entry) continue;
      const edit = "edit" in entry ? entry.edit : undefined;
      const swaps = swapsOf(entry);
      paths = swaps.flatMap(({ files }) => files.map(({ path }) => path));
      // The configuration goes first, since it names the files.
      if (edit) await undoChanges(edit.changes);
      await settle(swaps.map((plan) => new Swap(plan).undo()));
      if (edit) await reloadRestored(context, edit.target, edit.changes);
      await forgetWhatWasLoaded(context, paths);
      await journal.delete(id);
    } catch (error) {
      stuck.push({ paths, error: toCertctlError(error) });
    }
  }
  return stuck;
}

/** A server may have been reloaded before the cut, and so hold what its files no longer do. */
async function forgetWhatWasLoaded({ records: { bindings } }: Context, paths: string[]): Promise<void> {
  const forget = (target: Target): Target =>
    target.state && touches(target, paths)
      ? { ...target, state: { ...target.state, serial: undefined } }
      : target;
  for (const name of await bindings.ids()) {
    // A damaged record is reported with its own certificate, and must hold up no other.
    const targets = (await bindings.get(name).catch(() => undefined))?.data.targets;
    if (!targets?.some((target) => touches(target, paths))) continue;
    await bindings.update(name, (binding) => binding && { ...binding, targets: binding.targets.map(forget) });
  }
}

/** Why this target must be left alone for now, if it must. */
export function obstacleTo(target: Target, stuck: readonly Stuck[]): CertctlError | undefined {
  return stuck.find(({ paths }) => touches(target, paths))?.error;
}

function touches({ files }: Target, paths: readonly string[]): boolean {
  return files.some(({ path }) => paths.includes(path));
}
