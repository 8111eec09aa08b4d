import type { Server } from "node:http";
import type { Solver } from "../../api/solver.ts";
import type { Context } from "../../context.ts";
import { ifDamaged } from "../../store/damage.ts";
import type { Address } from "../../system/address.ts";
import { HOUR, iso } from "../../system/time.ts";
import { serveChallenges } from "./challenge-server.ts";

// The CA's request lands on whichever host the network picks, so HTTP-01 answers go into the store.

/** Puts each answer in the store, as well as wherever `local` puts it. */
export function publishing({ records: { challenges } }: Context, local?: Solver): Solver {
  return {
    ...local,
    name: local?.name ?? "through the daemons",
    type: "http-01",
    async open(signal) {
      await local?.open?.(signal);
      // Removes the answers left by a host that was killed during an order.
      for (const id of await challenges.ids()) {
        const entry = await challenges.get(id).catch(ifDamaged(undefined));
        if (!entry || Date.parse(entry.data.expiresAt) < Date.now()) await challenges.delete(id);
      }
    },
    async present(challenge, signal) {
      await local?.present(challenge, signal);
      await challenges.update(challenge.token, () => ({
        value: challenge.value,
        expiresAt: iso(Date.now() + HOUR),
      }));
    },
    async cleanUp(challenge) {
      await local?.cleanUp(challenge);
      await challenges.delete(challenge.token);
    },
  };
}

export function serveStoredChallenges(
  { records: { challenges } }: Context,
  address: Address,
): Promise<Server> {
  const answer = async (token: string) => {
    const stored = (await challenges.get(token))?.data;
    return stored && Date.parse(stored.expiresAt) > Date.now() ? stored.value : undefined;
  };
  return serveChallenges(address, answer, "Give the daemon another address with --challenges.");
}
