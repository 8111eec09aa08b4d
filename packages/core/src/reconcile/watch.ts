import type * as v from "valibot";
import type { ErrorInfo } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { ONLY, type watchSchema } from "../model/settings.ts";
import { HOUR, iso } from "../system/time.ts";

// This host's note of when it last made a pass, and of the records that it has had. Nothing but `check` depends
// on it, so a note that cannot be written fails nothing, and one that cannot be read is begun again.

export type Watch = v.InferOutput<typeof watchSchema>;

/** Most idle passes then write nothing. */
const COARSENESS = 6 * HOUR;

export async function readWatch(context: Context): Promise<Watch | undefined> {
  return (await context.records.watch.get(ONLY).catch(() => undefined))?.data;
}

async function change(context: Context, changed: (watch: Watch) => Watch): Promise<void> {
  const { watch } = context.records;
  const known = await readWatch(context);
  if (known && JSON.stringify(changed(known)) === JSON.stringify(known)) return;
  const fresh = { passedAt: iso(Date.now()), bindings: [], directories: [] };
  await watch
    .get(ONLY)
    .catch(() => watch.delete(ONLY))
    .then(() => watch.update(ONLY, (now) => changed(now ?? fresh)))
    .catch(() => {});
}

/** `names` are the certificates that have just been found to have a target or a deploy hook. */
export async function noteRecords(context: Context, names: readonly string[]): Promise<void> {
  const directories = await context.records.directories.ids().catch(() => []);
  await change(context, (watch) => ({
    ...watch,
    bindings: [...new Set([...watch.bindings, ...names])],
    directories: [...new Set([...watch.directories, ...directories])],
  }));
}

export async function forgetBinding(context: Context, name: string): Promise<void> {
  if (!(await readWatch(context))?.bindings.includes(name)) return;
  await change(context, (watch) => ({ ...watch, bindings: watch.bindings.filter((each) => each !== name) }));
}

export function notePass(context: Context, stray: ErrorInfo | undefined): Promise<void> {
  return change(context, (watch) => {
    const isRecent = Math.abs(Date.now() - Date.parse(watch.passedAt)) < COARSENESS;
    return { ...watch, passedAt: isRecent ? watch.passedAt : iso(Date.now()), stray };
  });
}
