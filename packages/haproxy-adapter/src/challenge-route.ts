import { CertctlError } from "@certctl/core/api/errors";
import type { ChallengeRoute, ServerSettings } from "@certctl/core/deploy/adapter";
import { type Address, formatAddress } from "@certctl/core/system/address";
import { endpointsOf } from "./config/address.ts";
import { isProxy, type Line, type Section } from "./config/lines.ts";
import { findConfig, openInstallation } from "./installation.ts";

/** RFC 8555 §8.3. */
export const CHALLENGE_PATH = "/.well-known/acme-challenge/";
const LOOPBACK = /^(127\.\d+\.\d+\.\d+|::1|localhost)$/;
const HOW_TO_ROUTE = [
  "Add this to the frontend that listens on port 80, and keep any redirect away from that path:",
  `    use_backend acme if { path_beg ${CHALLENGE_PATH} }`,
  "then add this backend and reload HAProxy:",
  "  backend acme",
  "    mode http",
  "    server certctl 127.0.0.1:8402",
].join("\n");

interface Route extends Address {
  at: string;
  /** Whether its frontend takes plain HTTP, which is how a challenge starts. */
  plain: boolean;
}

/** The loopback port to which HAProxy sends ACME challenges for these names. */
export async function findChallengeRoute(names: string[], settings: ServerSettings): Promise<ChallengeRoute> {
  const paths = settings.config.length > 0 ? settings.config : findConfig();
  const { config } = await openInstallation({ ...settings, config: paths });
  const proxies = config.sections.filter(isProxy);
  const all = proxies.flatMap((proxy) => routesOf(proxy, proxies, names));
  const preferred = all.some(({ plain }) => plain) ? all.filter(({ plain }) => plain) : all;
  const routes = [...new Map(preferred.map((route) => [formatAddress(route), route])).values()];
  const local = routes.filter(({ host }) => LOOPBACK.test(host));

  const [route] = local;
  if (route && local.length === 1) {
    return {
      type: "standalone",
      address: route.host === "localhost" ? "127.0.0.1" : route.host,
      port: route.port,
    };
  }
  const message = route
    ? `HAProxy routes ${CHALLENGE_PATH} to more than one loopback port`
    : `HAProxy does not route ${CHALLENGE_PATH} to a loopback port`;
  const lines = routes.map((each) => `${each.at}: ${formatAddress(each)}`);
  throw new CertctlError("CONFIG_UNCLEAR", [message, ...lines].join("\n"), {
    hint: route ? "Choose one with --standalone --http-address ADDRESS --http-port PORT." : HOW_TO_ROUTE,
  });
}

function routesOf(proxy: Section, proxies: Section[], names: string[]): Route[] {
  const plain = linesOf(proxy, "bind").some(({ words }) => !words.includes("ssl"));
  const rule = [...linesOf(proxy, "use_backend"), ...linesOf(proxy, "use-server")].find(
    ({ words }) => words[2] === "if" && selectsChallenge(words.slice(3), proxy, names),
  );
  const [keyword, target] = rule?.words ?? [];
  const servers =
    keyword === "use-server"
      ? linesOf(proxy, "server").filter(({ words }) => words[1] === target)
      : proxies.filter(({ name }) => name === target).flatMap((backend) => linesOf(backend, "server"));
  return servers
    .filter(({ words }) => !words.includes("disabled"))
    .flatMap(({ words, at }) =>
      (endpointsOf(words[2] ?? "") ?? []).flatMap((endpoint) =>
        "port" in endpoint ? { ...endpoint, at, plain } : [],
      ),
    );
}

/** Whether some alternative of a condition asks for the challenge path, and for no other host than ours. */
function selectsChallenge(condition: string[], proxy: Section, names: string[]): boolean {
  return alternativesOf(condition, proxy).some(
    (terms) =>
      terms.some((tests) => tests.some(testsChallengePath)) &&
      !terms.some((tests) => tests.length > 0 && tests.every((test) => testsOtherHost(test, names))),
  );
}

/** Each alternative as its terms that are not negated, and each term as the tests of which one must hold. */
function alternativesOf(condition: string[], proxy: Section): string[][][][] {
  const alternatives: string[][][][] = [[]];
  const words = [...condition];
  let negated = false;
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (word === "or" || word === "||") alternatives.push([]);
    else if (word === "!") negated = !negated;
    else {
      const name = word.replace(/^!/, "");
      const tests =
        name === "{"
          ? [words.splice(0, words.indexOf("}") + 1).slice(0, -1)]
          : linesOf(proxy, "acl").flatMap((acl) => (acl.words[1] === name ? [acl.words.slice(2)] : []));
      if (negated === (name !== word)) alternatives.at(-1)?.push(tests);
      negated = false;
    }
  }
  return alternatives;
}

function testsChallengePath([fetch = "", ...patterns]: string[]): boolean {
  return (
    /^(path|url)/.test(fetch) &&
    patterns.some((pattern) => pattern.includes("acme-challenge") || /^\/\.well-known\/?$/.test(pattern))
  );
}

function testsOtherHost([fetch = "", ...patterns]: string[], names: string[]): boolean {
  const isExact =
    /^(req\.)?hdr\(host\)$/i.test(fetch) && !patterns.includes("-f") && !patterns.includes("-m");
  return isExact && !patterns.some((pattern) => names.includes(pattern.toLowerCase().replace(/:\d+$/, "")));
}

function linesOf({ lines }: Section, keyword: string): Line[] {
  return lines.filter(({ words, undecided }) => words[0] === keyword && !undecided);
}
