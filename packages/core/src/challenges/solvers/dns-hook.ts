import type { Challenge, Solver } from "../../api/solver.ts";
import { takingTurns } from "../../system/concurrency.ts";
import { runHook } from "../../system/process.ts";

/** A script that reads, changes and writes a zone rarely survives running twice at once. */
const inTurn = takingTurns();
const MAX_OUTPUT = 16 * 1024;

/** A challenge with what its hook printed when it was presented. The cleanup may need that, as a record's id. */
export type HookChallenge = Challenge & { output?: string };

export interface HookSolver extends Solver {
  /** Tells it all of the order's challenges, before the first is presented. */
  expect(challenges: readonly Challenge[]): void;
}

/** Has a user's command add and remove each TXT record. */
export function dnsHookSolver(command: string): HookSolver {
  let all: readonly Challenge[] = [];

  function run(action: "present" | "cleanup", challenge: HookChallenge, signal?: AbortSignal) {
    const { identifier, recordName = "", value, output = "" } = challenge;
    const known = all.includes(challenge) ? all : [challenge];
    const env = {
      CERTCTL_ACTION: action,
      CERTCTL_DOMAIN: identifier,
      CERTCTL_RECORD_NAME: recordName,
      CERTCTL_RECORD_VALUE: value,
      // For scripts that were written for certbot's --manual-auth-hook and --manual-cleanup-hook.
      CERTBOT_DOMAIN: identifier,
      CERTBOT_VALIDATION: value,
      CERTBOT_ALL_DOMAINS: known.map((each) => each.identifier).join(),
      CERTBOT_REMAINING_CHALLENGES: String(known.length - known.indexOf(challenge) - 1),
      ...(action === "cleanup" && { CERTBOT_AUTH_OUTPUT: output }),
    };
    return inTurn(command, () => runHook("DNS hook", command, { env, signal }));
  }

  return {
    name: "DNS hook",
    type: "dns-01",
    expect(challenges) {
      all = challenges;
    },
    async present(challenge: HookChallenge, signal) {
      const { stdout } = await run("present", challenge, signal);
      challenge.output = stdout.trim().replaceAll("\0", "").slice(0, MAX_OUTPUT) || undefined;
    },
    cleanUp: async (challenge) => void (await run("cleanup", challenge)),
  };
}
