import type { Context } from "../context.ts";
import type { Target } from "../model/binding.ts";
import type { LockOptions } from "../store/store.ts";
import { digestOf } from "./files/installed-file.ts";
import { isCaFile } from "./files/material.ts";
import { serverKey } from "./server.ts";

/**
 * Whoever reads or changes a target's files holds its deploy lock. There is one for each server, so that a
 * reload that hangs holds up no other, and one for each file that another server may be given too.
 */
export function withDeployLock<T>(
  context: Context,
  targets: readonly Target[],
  options: LockOptions,
  work: () => Promise<T>,
  shared: readonly string[] = [],
): Promise<T> {
  const keys = targets.flatMap((target) => [
    target.server.config[0] ?? serverKey(target),
    ...target.files.filter(({ role }) => isCaFile(role)).map(({ path }) => path),
  ]);
  // Always in one order, so that two who want the same locks cannot each hold one.
  const locked = [...new Set([...keys, ...shared])]
    .sort()
    .reduceRight(
      (inner, key) => () => context.home.withLock(`deploy=${digestOf(key).slice(0, 16)}`, inner, options),
      work,
    );
  return locked();
}

/** For the short steps that concern every server: undoing what a kill left, and giving a path its owner. */
export function withHostLock<T>(context: Context, work: () => Promise<T>): Promise<T> {
  return context.home.withLock("deploy", work);
}

/**
 * Resolves once no other run has an edit in a server's files that it may still undo. A plan made from those files
 * would count on lines that are about to go. If that run has died, its journal entry is then free to be undone.
 */
export async function awaitEdits(context: Context, signal?: AbortSignal): Promise<void> {
  const {
    home,
    records: { journal },
  } = context;
  for (const id of await journal.ids()) {
    const entry = home.isHeld(id) ? (await journal.get(id).catch(() => undefined))?.data : undefined;
    if (!entry || !("edit" in entry)) continue;
    const holderIs = `editing ${entry.edit.changes.at(-1)?.path}`;
    await home.withLock(id, async () => {}, { signal, holderIs });
    // That run may have gone on to its next edit.
    return awaitEdits(context, signal);
  }
}
