import type { ChallengeRoute, Proposal } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { leadsToApplication } from "../challenge/application.ts";
import { OWN_BACKEND, routeIn } from "../challenge/route.ts";
import { type Trace, traceChallenge } from "../challenge/trace.ts";
import { CHALLENGE_PATH } from "../config/condition.ts";
import { proxiesOf, type Socket } from "../config/frontends.ts";
import type { Line } from "../config/lines.ts";
import { orUnclear } from "../errors.ts";
import { lacksPlainHttp, noFrontend, tlsSocketsFor } from "../site/sockets.ts";
import { isOwnFrontend, isPlainPortTaken } from "./frontend.ts";
import { loadingBinds } from "./https.ts";
import type { Edit } from "./model.ts";
import { addRoute } from "./route.ts";

/** How the configuration treats the certificate's HTTP-01 challenges before the edit. */
export interface Challenges {
  names: string[];
  /** Undefined unless every name's challenge gets there from each of the site's sockets. */
  route: ChallengeRoute | undefined;
  traces: Trace[];
  /** The rule that sends them to an application. */
  taker?: Line;
  /** For a site with only HTTPS, the TLS sockets beside which our frontend takes them. */
  beside: Socket[];
  wishedPort: number;
  socket?: string;
}

/** Undefined when no challenge has to pass through HAProxy. */
export function traceChallenges(edit: Edit): Challenges | undefined {
  const { certificate, wishes, inventory, sockets, site } = edit;
  // A wildcard is never validated over HTTP.
  const names = certificate.names.filter((name) => !name.startsWith("*"));
  if (!wishes.challenges || names.length === 0) return undefined;
  const { port: wishedPort, socket, unrouted = [] } = wishes.challenges;
  const found = orUnclear(() => routeIn(inventory.config, names));
  const isOutOfReach = socket && !(found instanceof CertctlError) && !("socket" in found);
  const inferred = found instanceof CertctlError || isOutOfReach ? undefined : found;

  const tls = site.length === 0 && lacksPlainHttp(sockets, certificate.names) ? siteTls(edit) : [];
  const own = sockets.filter(isOwnFrontend);
  // Something in front of HAProxy may redirect the CA to a route that the TLS frontend has.
  const mayBeForwarded = !wishes.eager || tls.some((socket) => isPlainPortTaken(edit, socket));
  const beside = own.length === 0 && inferred && mayBeForwarded && unrouted.length === 0 ? [] : tls;
  const traces = (beside.length > 0 ? own : site).flatMap((socket) =>
    names.map((name) => traceChallenge(socket, name, sockets)),
  );
  const rules = [...new Set(traces.flatMap(({ route }) => route ?? []))];
  const taker = rules.find(
    (rule) => inferred?.type === "standalone" && leadsToApplication(inventory.config, rule, inferred.port),
  );
  const isOurs = rules.length > 0 && rules.every(({ words }) => words[1]?.startsWith(OWN_BACKEND));
  const hasFailed = !isOurs && names.some((name) => unrouted.includes(name));
  const isOpen = beside.length === 0 || own.length > 0;
  const isRouted = isOpen && !taker && !hasFailed && traces.every((trace) => trace.route);
  return { names, route: isRouted ? inferred : undefined, traces, taker, beside, wishedPort, socket };
}

function siteTls(edit: Edit): Socket[] {
  const binds = loadingBinds(edit);
  const loading = edit.sockets.filter(({ line }) => binds.some(({ at }) => at === line.at));
  return loading.length > 0 ? loading : tlsSocketsFor([], edit.sockets, edit.wishes.httpsPort);
}

/** Keeps a route that certainly works and belongs to no other certificate. Otherwise it adds one to `plain`. */
export function routeChallenges(
  { certificate, inventory, sockets, draft, lacks }: Edit,
  plain: Socket[],
  { names, route, traces, taker, wishedPort, socket }: Challenges,
): Pick<Proposal, "route" | "routeChanges"> {
  const isSure = (trace: Trace) => trace.route && trace.doubts.length === 0 && !draft.isBorrowed(trace.route);
  if (route && traces.every(isSure)) return { route };
  const lack = `HAProxy does not route ${CHALLENGE_PATH} to a loopback port for ${names.join(", ")}`;
  if (plain.length === 0) throw noFrontend(sockets, certificate.names, lack);
  const port = addRoute(draft, inventory.config, proxiesOf(plain), names, wishedPort, socket);
  const obstacle = traces.flatMap((trace) => trace.obstacle ?? trace.doubts)[0];
  if (taker) lacks.push(`HAProxy sends ${CHALLENGE_PATH} to an application, by the rule at ${taker.at}.`);
  else lacks.push(obstacle ? `${lack}: the rule at ${obstacle.at} comes first.` : `${lack}.`);
  return {
    route: { type: "standalone", address: "127.0.0.1", port, ...(socket && { socket }) },
    routeChanges: draft.changes(),
  };
}
