import { CertctlError } from "../api/errors.ts";
import { unroutedBy } from "../challenges/solvers/unrouted.ts";
import { messageOf } from "../system/failure.ts";
import type { PreparedJob } from "./job.ts";
import type { Entry } from "./run.ts";

/**
 * A configuration can seem to have a challenge route that the trial then finds blocked. This plans the entry again
 * with a route of ours. It throws the patch if that edit is not allowed, and `failure` if no edit would help.
 */
export async function planWithRoute({ planAgain }: Entry, failure: unknown): Promise<PreparedJob> {
  const unrouted = unroutedBy(failure);
  const withCause = (error: unknown): never => {
    if (!(error instanceof CertctlError) || !error.patch) throw error;
    throw new CertctlError(error.code, `${messageOf(failure)}\n${error.message}`, error.toJSON());
  };
  const prepared = unrouted && (await planAgain?.(unrouted).catch(withCause));
  if (prepared && [...prepared.targets.edits.values()].some(({ routeChanges }) => routeChanges))
    return prepared;
  throw failure;
}
