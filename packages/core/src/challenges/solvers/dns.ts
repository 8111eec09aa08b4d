import type { Challenge, Solver } from "../../api/solver.ts";
import type { Context } from "../../context.ts";
import { Lookup, NobodyToAsk } from "../../dns/lookup.ts";
import { awaitRecords, PARALLEL_LOOKUPS, serversOf } from "../../dns/propagation.ts";
import type { Task } from "../../seams/issuer.ts";
import { mapLimited } from "../../system/concurrency.ts";
import { messageOf } from "../../system/failure.ts";
import { describeDuration, SECOND } from "../../system/time.ts";
import type { HookSolver } from "./dns-hook.ts";

const DEFAULT_TIMEOUT_SECONDS = 120;
const RESOLVER_HINT =
  "If this host sees another DNS than the CA does, give a public resolver with --dns-resolver.";

/**
 * What every DNS-01 solver needs. Moves each challenge's `recordName` to the end of its CNAME delegation,
 * and returns the solver with a `wait`. Under split DNS our view is not the CA's, so nothing that we see,
 * or fail to see, is more than a warning.
 */
export async function withDns(
  context: Context,
  task: Task,
  solver: Solver,
  challenges: Challenge[],
): Promise<Solver> {
  const { name, validation, signal } = task;
  const lookup = new Lookup(validation, signal);
  const warn = (message: string, hint: string) => context.emit({ type: "warning", name, message, hint });

  if (validation?.solver.type === "dns-hook") (solver as Partial<HookSolver>).expect?.(challenges);
  const wanted = new Map<string, string[]>();
  const failures = await mapLimited(challenges, PARALLEL_LOOKUPS, async (challenge) => {
    const { target, failure, endless } = await lookup.delegation(challenge.identifier);
    challenge.recordName = target;
    if (!endless) wanted.set(target, [...(wanted.get(target) ?? []), challenge.value]);
    return failure;
  });
  const failure = failures.find((each) => each && !(each instanceof NobodyToAsk));
  if (failure) warn(`Could not tell where the challenge is delegated: ${messageOf(failure)}`, RESOLVER_HINT);

  async function waitForServers(): Promise<void> {
    const timeout = (validation?.dnsTimeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS) * SECOND;
    context.emit({ type: "progress", name, message: "Waiting for the DNS servers to show the TXT records" });
    const { behind, unseen } = await awaitRecords(lookup, wanted, timeout);
    if (behind[0]) {
      warn(
        `After ${describeDuration(timeout)}, the TXT record at ${behind[0].name} is still missing from ${serversOf(behind)}; asking the CA anyway`,
        `If the servers are slow, raise --dns-timeout. ${RESOLVER_HINT}`,
      );
    }
    const unchecked = unseen.find((each) => lookup.resolversFor(each).length > 0);
    if (unchecked) warn(`No DNS server answered for ${unchecked}; asking the CA anyway`, RESOLVER_HINT);
  }

  // Called through `solver`, which may be an instance of the user's class.
  return {
    name: solver.name,
    type: solver.type,
    present: (...args) => solver.present(...args),
    wait: (...args) => (solver.wait ? solver.wait(...args) : waitForServers()),
    cleanUp: (challenge) => solver.cleanUp(challenge),
  };
}
