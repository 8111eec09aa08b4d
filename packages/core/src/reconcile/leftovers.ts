import { runOwedHooks } from "../challenges/hooks.ts";
import { cleanUpLeftovers } from "../challenges/leftovers.ts";
import type { Context } from "../context.ts";
import { recoverFiles } from "../deploy/recovery.ts";
import { ifLocked } from "../store/store.ts";
import { sweepHome } from "../store/sweep.ts";
import { toCertctlError } from "../system/failure.ts";
import type { TaskGroup } from "../system/task-group.ts";
import { SECOND } from "../system/time.ts";
import { withCertificateLock } from "./certificates.ts";

/** How long a pass waits for the hooks of earlier runs before it goes on beside them. */
const PATIENCE = 5 * SECOND;

/**
 * What a killed run left: files in mid-switch, challenge answers, a server that its pre-hook stopped. What is
 * locked belongs to a run that is still alive. The slow part goes on as a task of the pass.
 */
export async function finishInterrupted(
  context: Context,
  pass: TaskGroup,
  signal?: AbortSignal,
): Promise<void> {
  sweepHome(context.home.location);
  const { presented, orders } = context.records;
  const complain = (name?: string) => (error: unknown) =>
    announce(context, "Left from an earlier run", error, name);
  const withLock = (name: string, work: () => Promise<unknown>) =>
    withCertificateLock(context, name, signal, work, 0)
      .catch(ifLocked(() => {}))
      .catch(complain(name));

  for (const { error } of (await recoverFiles(context).catch(complain())) ?? []) {
    const message = `An interrupted deploy cannot be undone yet: ${error.message}`;
    context.emit({ type: "warning", message, hint: error.hint });
  }
  for (const name of await orders.ids()) await withLock(name, () => dropSpentOrder(context, name));
  const cleanUps = (await presented.ids()).map((name) =>
    withLock(name, () => cleanUpLeftovers(context, name)),
  );
  // A post-hook that fails again is stored, and so shows in the pass's health.
  const ended = pass.start(() => Promise.all([...cleanUps, runOwedHooks(context, signal).catch(complain())]));
  await pass.endsWithin(ended, PATIENCE);
}

/**
 * Deletes pending orders whose certificates were stored after all, since each holds a copy of a
 * private key.
 */
async function dropSpentOrder({ records: { orders, certificates } }: Context, name: string): Promise<void> {
  if ((await orders.get(name))?.data.succeeds !== (await certificates.get(name))?.data.current)
    await orders.delete(name);
}

export function announce(context: Context, lead: string, error: unknown, name?: string): void {
  const { message, hint } = toCertctlError(error);
  context.emit({ type: "error", name, message: `${lead}: ${message}`, hint });
}
