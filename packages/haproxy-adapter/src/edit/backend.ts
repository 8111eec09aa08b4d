import { backendsFor, diverts } from "../challenge/trace.ts";
import { isWildcard } from "../config/address.ts";
import { applies } from "../config/condition.ts";
import { claims, proxiesOf, type Socket, speaksHttp } from "../config/frontends.ts";
import { inheritedLines } from "../config/lines.ts";
import { hostTests } from "./conditions.ts";
import type { Draft } from "./draft.ts";

/**
 * A TLS frontend that was made for other sites would answer with their pages, so this sends it to the
 * site's own backend. It does so only where that skips no access rule and reaches no new address.
 * Returns the names for which it did.
 */
export function addBackendRule(draft: Draft, site: Socket[], tls: Socket[], names: string[]): string[] {
  const [from] = site;
  const [to] = tls;
  if (!from || !to || proxiesOf(site).length > 1 || proxiesOf(tls).length > 1) return [];
  const isNoWider = tls.every((each) =>
    site.some(
      ({ address, host }) => isWildcard(address) || (host === each.host && !isWildcard(each.address)),
    ),
  );
  if (from.proxy === to.proxy || !speaksHttp(to.proxy) || !isNoWider) return [];

  const byBackend = new Map<string, string[]>();
  for (const name of names.filter((each) => !claims(to.proxy, each))) {
    const visit = ({ tls, port }: Socket) => ({ name, isChallenge: false, tls, port });
    const isUnhindered = (socket: Socket) =>
      inheritedLines(socket.proxy, "tcp-request", "http-request", "redirect").every(
        (rule) =>
          !diverts(rule) || draft.isOurs(rule) || applies(rule, socket.proxy, visit(socket)) === false,
      );
    const [backend = "", ...others] = backendsFor(from.proxy, visit(from));
    const isSole = others.length === 0 && /^[\w.:-]+$/.test(backend) && backend !== from.proxy.name;
    const isNeeded = backendsFor(to.proxy, visit(to)).join() !== backend;
    if (isSole && isNeeded && isUnhindered(from) && isUnhindered(to)) {
      byBackend.set(backend, [...(byBackend.get(backend) ?? []), name]);
    }
  }
  for (const [backend, some] of byBackend) {
    for (const { test } of hostTests(some)) draft.addRule(to.proxy, `use_backend ${backend} if ${test}`);
  }
  return [...byBackend.values()].flat();
}
