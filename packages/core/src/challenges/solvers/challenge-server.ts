import type { Server } from "node:http";
import { type ListenAddress, listen } from "../../system/listen.ts";

export const CHALLENGE_PATH = "/.well-known/acme-challenge/";

/** Serves HTTP-01 answers (RFC 8555 §8.3) and nothing else. */
export function serveChallenges(
  address: ListenAddress,
  answer: (token: string) => Promise<string | undefined>,
  waysOut: string,
): Promise<Server> {
  return listen(address, waysOut, async (path) => {
    const token = path.startsWith(CHALLENGE_PATH) ? path.slice(CHALLENGE_PATH.length) : "";
    const body = /^[\w-]{1,200}$/.test(token) ? await answer(token) : undefined;
    return body === undefined ? undefined : { body };
  });
}
