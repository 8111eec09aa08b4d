// Follows a request through a frontend's rules, in the order in which HAProxy runs them.

import { applies, CHALLENGE_VARIABLE, type Visit } from "../config/condition.ts";
import type { Socket } from "../config/frontends.ts";
import { inheritedLines, type Line, linesOf, type Section } from "../config/lines.ts";
import { valuesOf } from "../config/words.ts";
import { selectsChallenge } from "./route.ts";

const REFUSALS = ["reject", "silent-drop"];
const DIVERSIONS = new Set([
  ...REFUSALS,
  ..."deny tarpit auth redirect return use-service".split(" "),
  ..."set-path set-pathq set-uri replace-path replace-pathq replace-uri".split(" "),
]);

export interface Trace {
  /** The rule that sends the challenge to a backend of its own, if it gets that far. */
  route?: Line;
  /** The rule that certainly takes it elsewhere. */
  obstacle?: Line;
  /** The rules on the way that may, depending on what we cannot know. */
  doubts: Line[];
}

/** Where a CA's request for this name ends. A CA follows a redirect to HTTPS (RFC 8555 §8.3), and so do we. */
export function traceChallenge(socket: Socket, name: string, sockets: Socket[]): Trace {
  const trace = follow(socket, name);
  if (!trace.obstacle || !redirectsToHttps(trace.obstacle, name)) return trace;
  const onward = sockets.filter(({ tls }) => tls).map((each) => follow(each, name));
  const routed = onward.find(({ route }) => route);
  return routed ? { ...routed, doubts: [...trace.doubts, ...routed.doubts] } : trace;
}

function follow({ proxy, tls, port }: Socket, name: string): Trace {
  const visit: Visit = { name, isChallenge: true, tls, port };
  const doubts: Line[] = [];
  const stages = [contentRules(proxy), inheritedLines(proxy, "http-request"), linesOf(proxy, "redirect")];
  for (const rules of stages) {
    let mayHaveLeft = false;
    for (const rule of rules) {
      const [action, holds] = [actionOf(rule), applies(rule, proxy, visit)];
      if (action === "allow" || action === "accept") {
        if (holds) break;
        mayHaveLeft ||= holds === undefined;
      }
      if (holds && action === `set-var(${CHALLENGE_VARIABLE})`) visit.flagged = true;
      if (holds === false || !DIVERSIONS.has(action)) continue;
      if (holds && !mayHaveLeft) return { obstacle: rule, doubts };
      doubts.push(rule);
    }
  }
  for (const rule of [...linesOf(proxy, "use_backend"), ...linesOf(proxy, "use-server")]) {
    const holds = applies(rule, proxy, visit);
    if (holds === false) continue;
    if (selectsChallenge(rule, proxy, [name])) return { route: rule, doubts };
    // HAProxy may find no backend under a name that it works out for each request.
    if (holds && !rule.words[1]?.includes("%")) return { obstacle: rule, doubts };
    doubts.push(rule);
  }
  return { doubts };
}

/** The backends that may answer the pages of this site, sorted. */
export function backendsFor(proxy: Section, visit: Visit): string[] {
  const backends: string[] = [];
  const listed = () => [...new Set(backends)].sort();
  for (const rule of linesOf(proxy, "use_backend")) {
    const holds = applies(rule, proxy, visit);
    if (holds === false || selectsChallenge(rule, proxy, [visit.name])) continue;
    backends.push(rule.words[1] ?? "");
    if (holds) return listed();
  }
  backends.push(inheritedLines(proxy, "default_backend").at(-1)?.words[1] ?? proxy.name);
  return listed();
}

export function contentRules(proxy: Section): Line[] {
  return inheritedLines(proxy, "tcp-request").filter(({ words }) => words[1] === "content");
}

export function redirectsOf(proxy: Section): Line[] {
  return inheritedLines(proxy, "http-request", "redirect").filter((rule) => actionOf(rule) === "redirect");
}

/** Whether the rule sends a request for this name to the same name over HTTPS. */
export function redirectsToHttps(rule: Line, name: string): boolean {
  if (actionOf(rule) !== "redirect") return false;
  if (valuesOf(rule.words, "scheme")[0] === "https") return true;
  const [target = ""] = valuesOf(rule.words, "prefix", "location");
  const host = /^https:\/\/(%\[.*?\]|\[.*?\]|[^:/%]+)/.exec(target)?.[1] ?? "";
  return (
    [name, `[${name}]`].includes(host) ||
    /^%\[(req\.)?hdr\(host\)(,lower|,host_only|,field\(1,:\))*\]$/i.test(host)
  );
}

export function refuses(rule: Line): boolean {
  return REFUSALS.includes(actionOf(rule));
}

export function diverts(rule: Line): boolean {
  return DIVERSIONS.has(actionOf(rule));
}

function actionOf({ words: [keyword = "", second = "", third = ""] }: Line): string {
  return keyword === "tcp-request" ? third : keyword === "http-request" ? second : keyword;
}
