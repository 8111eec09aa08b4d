import type { ChallengeRoute } from "@certctl/core/adapter";
import { type Address, formatAddress } from "@certctl/core/system";
import { endpointsOf } from "../config/address.ts";
import { allHold, CHALLENGE_PATH, conditionOf, testsOf } from "../config/condition.ts";
import { isProxy, type Line, linesOf, type Section } from "../config/lines.ts";
import type { Config } from "../config/model.ts";
import { unclear } from "../errors.ts";

/** How the names of the backends that certctl adds begin. */
export const OWN_BACKEND = "certctl-";
/** The frontend that certctl adds where none takes plain HTTP. No backend of ours has this name. */
export const OWN_FRONTEND = "certctl_http";
export const LOOPBACK = /^(127\.\d+\.\d+\.\d+|::1|localhost)$/;
export const HOW_TO_ROUTE =
  "Run `certctl issue` for these names with --haproxy --edit-config, which adds the route.";

interface Route extends Address {
  at: string;
  /** Whether its frontend takes plain HTTP, which is how a challenge starts. */
  plain: boolean;
  /** Whether certctl added it, which it does only when no other route will do. */
  own: boolean;
  /** The Unix socket of a route of ours, whose address then means nothing. */
  socket?: string;
}

/** The loopback port to which HAProxy sends ACME challenges for these names. */
export function routeIn(config: Config, names: string[]): ChallengeRoute {
  const proxies = config.sections.filter(isProxy);
  const all = proxies.flatMap((proxy) => routesOf(proxy, proxies, names));
  const preferred =
    [all.filter(({ own }) => own), all.filter(({ plain }) => plain)].find((some) => some.length > 0) ?? all;
  const routes = [...new Map(preferred.map((route) => [formatAddress(route), route])).values()];
  const local = routes.filter(({ host }) => LOOPBACK.test(host));

  const [route] = local;
  if (route && local.length === 1) {
    const address = route.host === "localhost" ? "127.0.0.1" : route.host;
    return { type: "standalone", address, port: route.port, ...(route.socket && { socket: route.socket }) };
  }
  const message = route
    ? `HAProxy routes ${CHALLENGE_PATH} to more than one loopback port`
    : `HAProxy does not route ${CHALLENGE_PATH} to a loopback port`;
  const lines = routes.map((each) => `${each.at}: ${formatAddress(each)}`);
  const hint = route ? "Choose one with --standalone --http-address ADDRESS --http-port PORT." : HOW_TO_ROUTE;
  throw unclear(message, hint, lines);
}

function routesOf(proxy: Section, proxies: Section[], names: string[]): Route[] {
  const plain = linesOf(proxy, "bind").some(({ words }) => !words.includes("ssl"));
  const rule = [...linesOf(proxy, "use_backend"), ...linesOf(proxy, "use-server")].find((line) =>
    selectsChallenge(line, proxy, names),
  );
  const [keyword, target] = rule?.words ?? [];
  const servers =
    keyword === "use-server"
      ? linesOf(proxy, "server").filter(({ words }) => words[1] === target)
      : proxies.filter(({ name }) => name === target).flatMap((backend) => linesOf(backend, "server"));
  const own = target?.startsWith(OWN_BACKEND) ?? false;
  return servers
    .filter(({ words }) => !words.includes("disabled"))
    .flatMap(({ words, at }) =>
      (endpointsOf(words[2] ?? "") ?? []).flatMap((to): Route | [] => {
        if ("port" in to) return { ...to, at, plain, own };
        return own ? { host: "127.0.0.1", port: 80, socket: to.path, at, plain, own } : [];
      }),
    );
}

/** Whether some alternative of a rule's condition asks for the challenge path, for one of our names. */
export function selectsChallenge(rule: Line, proxy: Section, names: string[]): boolean {
  const { keyword, alternatives } = conditionOf(rule, proxy);
  return (
    keyword === "if" &&
    alternatives.some(
      (terms) =>
        terms.some(({ negated, tests }) => !negated && tests.some(testsChallengePath)) &&
        names.some((name) => allHold(terms, { name, isChallenge: true }) !== false),
    )
  );
}

/** Whether the rule asks for the challenge path, for whatever name. */
export function isChallengeRule(rule: Line, proxy: Section): boolean {
  return testsOf(rule, proxy).some(testsChallengePath);
}

function testsChallengePath([fetch = "", ...patterns]: string[]): boolean {
  return (
    /^(path|url)/.test(fetch) &&
    patterns.some((pattern) => pattern.includes("acme-challenge") || /^\/\.well-known\/?$/.test(pattern))
  );
}
