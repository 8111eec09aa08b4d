import { CertctlError } from "../../api/errors.ts";
import type { Solver } from "../../api/solver.ts";
import { messageOf, throwIfAborted } from "../../system/failure.ts";

export function solverFailed(message: string, hint: string, cause?: unknown): CertctlError {
  return new CertctlError("SOLVER_FAILED", message, { hint, cause });
}

/** Calls into a solver, which may be the user's code and throw anything. */
export async function solverStep(
  solver: Solver,
  step: () => Promise<void>,
  signal?: AbortSignal,
): Promise<void> {
  throwIfAborted(signal);
  try {
    await step();
  } catch (cause) {
    throwIfAborted(signal);
    if (cause instanceof CertctlError) throw cause;
    throw solverFailed(
      `The solver ${solver.name} failed: ${messageOf(cause)}`,
      "Fix the cause and run this again.",
      cause,
    );
  }
}
