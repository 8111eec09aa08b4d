import type { Entrance } from "@certctl/core/adapter";
import { isWildcard } from "../config/address.ts";
import type { WayTo } from "../config/bound.ts";
import { CHALLENGE_PATH, testsOf } from "../config/condition.ts";
import { claims, plainSockets, type Socket } from "../config/frontends.ts";
import { inheritedLines, type Line } from "../config/lines.ts";
import type { Relays } from "../site/relays.ts";
import { siteSockets } from "../site/sockets.ts";
import { HOW_TO_ROUTE } from "./route.ts";
import { diverts, type Trace, traceChallenge } from "./trace.ts";

/** The plain HTTP sockets on which a CA may ask for these names, and what each would do with its request. */
export function findEntrances(relays: Relays, wayTo: WayTo, names: string[]): Entrance[] {
  const sockets = relays.socketsFor(names);
  const tlsPorts = [...new Set(sockets.filter(({ tls }) => tls).map(({ port }) => port))];
  const site = siteSockets(sockets, names);
  return plainSockets(sockets)
    .filter((socket) => site.length === 0 || site.includes(socket) || socket.port === 80)
    .filter(takesDirectRequests)
    .flatMap((socket) =>
      names.flatMap((name) => {
        const { proxy, line, address, host, port } = socket;
        const wayIn = wayTo(address, { host, port }, line.words);
        if (!wayIn) return [];
        const trace = traceChallenge(socket, name, sockets);
        const asksWho = (rule: Line) =>
          testsOf(rule, proxy).some(([fetch = ""]) => /^(src|sc\d?_)|hdr_ip/.test(fetch));
        const rules = inheritedLines(proxy, "tcp-request", "http-request", "redirect", "use_backend");
        const isPlainSailing = trace.route !== undefined && trace.doubts.length === 0;
        const filtersVisitors = rules.some(
          (rule) =>
            asksWho(rule) && (isPerConnection(rule) || (!isPlainSailing && (diverts(rule) || opens(rule)))),
        );
        return {
          name,
          bound: isWildcard(address) ? (host === "::1" ? "::" : "0.0.0.0") : host,
          address: wayIn,
          tlsPorts,
          isNamed: claims(proxy, name) || trace.route !== undefined,
          filtersVisitors,
          fault: filtersVisitors ? undefined : faultOf(socket, trace),
        };
      }),
    );
}

function faultOf({ proxy }: Socket, { route, obstacle }: Trace): Entrance["fault"] {
  if (route) return undefined;
  return {
    cause: obstacle
      ? `${obstacle.at}: this rule keeps ${CHALLENGE_PATH} from reaching certctl`
      : `${proxy.at}: ${proxy.type} ${proxy.name} has no route for ${CHALLENGE_PATH}`,
    hint: HOW_TO_ROUTE,
  };
}

/** False for a socket that wants a PROXY header first, or that this host cannot connect to. */
function takesDirectRequests({ proxy, line }: Socket): boolean {
  const lines = [line, ...inheritedLines(proxy, "tcp-request")];
  return !lines.some(({ words }) =>
    words.some((word) => /^(accept-proxy|expect-proxy|namespace|interface)$/.test(word)),
  );
}

function isPerConnection(rule: Line): boolean {
  return rule.words[0] === "tcp-request" && rule.words[1] !== "content";
}

function opens({ words }: Line): boolean {
  return words[0] === "use_backend" || words.includes("allow") || words.includes("accept");
}
