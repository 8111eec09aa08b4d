import type { Challenge, Solver } from "../api/solver.ts";
import type { Context } from "../context.ts";
import type { Task } from "../seams/issuer.ts";
import { messageOf } from "../system/failure.ts";
import type { HookChallenge } from "./solvers/dns-hook.ts";
import { selectSolver } from "./solvers/select.ts";

// Challenge files and TXT records outlive a killed process, so they are written down before they are made.
// The caller holds the certificate's lock throughout.

export async function notePresented(
  context: Context,
  { name, validation }: Task,
  challenges: Challenge[],
): Promise<void> {
  await cleanUpLeftovers(context, name);
  if (!validation || ["standalone", "tls-alpn", "fleet"].includes(validation.solver.type)) return;
  await context.records.presented.create(name, { validation, challenges });
}

/** Keeps what a hook has printed, for a cleanup that another process may have to make. */
export async function noteOutput(context: Context, name: string, challenges: HookChallenge[]): Promise<void> {
  if (challenges.some(({ output }) => output))
    await context.records.presented.update(name, (known) => known && { ...known, challenges });
}

/** Tries once to remove each leftover answer. One that stays is harmless, so a failure is only a warning. */
export async function cleanUp(
  context: Context,
  name: string,
  solver: Solver,
  challenges: Challenge[],
): Promise<void> {
  for (const challenge of challenges) {
    try {
      await solver.cleanUp(challenge);
    } catch (error) {
      const what = challenge.recordName
        ? `the TXT record at ${challenge.recordName}`
        : `the challenge for ${challenge.identifier}`;
      context.emit({
        type: "warning",
        name,
        message: `Could not clean up ${what}: ${messageOf(error)}`,
        hint: "If it is there, remove it by hand.",
      });
    }
  }
  await context.records.presented.delete(name).catch(() => {});
}

export async function cleanUpLeftovers(context: Context, name: string): Promise<void> {
  const left = (await context.records.presented.get(name))?.data;
  if (!left) return;
  // Each leftover gets one attempt, so one that cannot be removed does not warn at every pass.
  await context.records.presented.delete(name);
  let solver: Solver | undefined;
  try {
    solver = await selectSolver(context, left.validation);
    await solver.open?.();
    await cleanUp(context, name, solver, left.challenges);
  } catch (error) {
    context.emit({
      type: "warning",
      name,
      message: `Could not clean up after an interrupted order: ${messageOf(error)}`,
    });
  } finally {
    await solver?.close?.();
  }
}
