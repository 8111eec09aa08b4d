import { dirname, join } from "node:path";
import type { Context } from "../context.ts";
import type { Host } from "../host/host.ts";
import type { Target } from "../model/binding.ts";
import { withFileLock } from "../store/file-lock.ts";
import type { LockOptions } from "../store/store.ts";
import { digestOf } from "./files/installed-file.ts";
import { newCaFiles, tendedFiles } from "./files/material.ts";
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
    target.server.container ?? target.server.config[0] ?? serverKey(target),
    ...newCaFiles(target).map(({ path }) => path),
  ]);
  return withLocks(context, "deploy", [...keys, ...shared], options, work);
}

/** Held while CA files are read and written, and never while a server reloads. */
export function withCaFileLock<T>(
  context: Context,
  targets: readonly Target[],
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  return withLocks(
    context,
    "ca-file",
    targets.flatMap(tendedFiles).map(({ path }) => path),
    { signal },
    work,
  );
}

/** Always in one order, so that two who want the same locks cannot each hold one. */
function withLocks<T>(
  { home }: Context,
  kind: string,
  keys: readonly string[],
  options: LockOptions,
  work: () => Promise<T>,
): Promise<T> {
  const locked = [...new Set(keys)]
    .sort()
    .reduceRight(
      (inner, key) => () => home.withLock(`${kind}=${digestOf(key).slice(0, 16)}`, inner, options),
      work,
    );
  return locked();
}

/** Beside the server's configuration, so that it also holds against a certctl with another home. */
export function withServerLock<T>(
  host: Host,
  { server }: Target,
  options: LockOptions,
  work: () => Promise<T>,
): Promise<T> {
  const [config] = server.config;
  return config && !server.container && host.mayWrite(dirname(config))
    ? withFileLock(join(dirname(config), ".certctl.lock"), work, options)
    : work();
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
