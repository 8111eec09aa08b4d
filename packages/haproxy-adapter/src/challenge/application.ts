import { type Host, isTrustedUser } from "@certctl/core/adapter";
import { inheritedLines, isProxy, type Line } from "../config/lines.ts";
import type { Config } from "../config/model.ts";
import { isChallengeRule, OWN_BACKEND } from "./route.ts";

/**
 * Whether a rule that takes challenges sends them to an application, rather than to a port that is kept for an ACME
 * client. An application listens there, or gets other requests too.
 */
export function leadsToApplication({ host, sections }: Config, rule: Line, port: number): boolean {
  const [keyword, backend = ""] = rule.words;
  if (backend.startsWith(OWN_BACKEND)) return false;
  const hasOtherUse = sections
    .filter(isProxy)
    .some((proxy) =>
      inheritedLines(proxy, "default_backend", "use_backend").some(
        (line) => line.words[1] === backend && !isChallengeRule(line, proxy),
      ),
    );
  return (keyword === "use_backend" && hasOtherUse) || isHeld(host, port);
}

/** Whether another program listens there. A certctl holds the port only during an order, and does not count. */
function isHeld({ network, processes }: Host, port: number): boolean {
  const sockets = network
    .sockets()
    .filter((each) => each.port === port && /^(127\.|0\.0\.0\.0$|::1?$)/.test(each.host))
    .map(({ inode }) => `socket:[${inode}]`);
  if (sockets.length === 0) return false;
  const holds = (pid: number) =>
    [...(processes.descriptorsOf(pid)?.values() ?? [])].some((each) => sockets.includes(each));
  const isCertctl = (pid: number) =>
    pid === process.pid ||
    (isTrustedUser(processes.ownerOf(pid)) &&
      processes
        .argumentsOf(pid)
        .slice(0, 2)
        .some((word) => /(^|\/)certctl(\.\w+)?$/.test(word)));
  return !processes.list().some(({ pid }) => holds(pid) && isCertctl(pid));
}
