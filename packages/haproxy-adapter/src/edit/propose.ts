import { join } from "node:path";
import type { CertificateOutline, ChallengeRoute, EditWishes, Proposal } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { routeIn } from "../challenge/route.ts";
import { type Trace, traceChallenge } from "../challenge/trace.ts";
import { chooseFile } from "../choose-file.ts";
import { CHALLENGE_PATH } from "../config/condition.ts";
import { noFrontend, proxiesOf, siteSockets, socketsOf } from "../config/frontends.ts";
import { filesAt, type Place } from "../locate.ts";
import type { LocateOptions } from "../plugin.ts";
import { Draft } from "./draft.ts";
import { inheritFormerNames, replaceEarlierFiles } from "./earlier.ts";
import { serveHttps } from "./https.ts";
import type { Edit, Https } from "./model.ts";
import { addRedirect, dropStaleRedirects, servesAlike } from "./redirect.ts";
import { addRoute } from "./route.ts";

/** How the configuration treats the certificate's HTTP-01 challenges before the edit. */
interface Challenges {
  names: string[];
  /** Undefined unless every name's challenge gets there from each of the site's sockets. */
  route: ChallengeRoute | undefined;
  traces: Trace[];
  wishedPort: number;
}

/** The edit that gives a site what it lacks of a challenge route, a TLS bind and a redirect. */
export function proposeEdit(
  place: Place,
  certificate: CertificateOutline,
  options: LocateOptions,
  wishes: EditWishes,
): Proposal | undefined {
  const { server, installation } = place;
  if (!installation || !certificate.forServers) return undefined;
  const edit = startEdit({ certificate, wishes, inventory: installation.inventory() }, options);
  const { chosen } = edit;
  const challenges = traceChallenges(edit);
  const worksAsItIs = typeof chosen === "string" && (!challenges || challenges.route);
  if (worksAsItIs && !wishes.eager) return undefined;

  inheritFormerNames(edit);
  // Before the steps that need the certificate, since `routeChanges` is the draft so far.
  const routing = challenges && routeChallenges(edit, challenges);
  const https = serveHttps(edit, replaceEarlierFiles(edit));
  dropStaleRedirects(edit);
  const redirects = wishes.redirect && addRedirect(edit, https);

  const changes = edit.draft.changes();
  if (changes.length === 0) return undefined;
  return {
    lacks: edit.lacks,
    caveats: caveatsOf(edit, https),
    code: chosen instanceof CertctlError && chosen.code === "PATH_CONFLICT" ? chosen.code : "CONFIG_UNCLEAR",
    placement: { files: filesAt(place, edit.pem, options), server },
    changes,
    redirects,
    ...routing,
    opens: https.how === "opened" ? https.sockets.map(({ host, port }) => ({ host, port })) : [],
  };
}

function startEdit(given: Pick<Edit, "certificate" | "wishes" | "inventory">, options: LocateOptions): Edit {
  const { certificate, wishes, inventory } = given;
  const sockets = socketsOf(inventory.config);
  const site = siteSockets(sockets, certificate.names);
  const chosen = options.pem ?? orUnclear(() => chooseFile(inventory, certificate, options.installed));
  const pem = typeof chosen === "string" ? chosen : join(wishes.folder, `${certificate.name}.pem`);
  return {
    ...given,
    sockets,
    site,
    chosen,
    pem,
    draft: new Draft(inventory.config, certificate.name),
    lacks: [],
  };
}

/** Undefined when no challenge has to pass through HAProxy. */
function traceChallenges({ certificate, wishes, inventory, sockets, site }: Edit): Challenges | undefined {
  // A wildcard is never validated over HTTP.
  const names = certificate.names.filter((name) => !name.startsWith("*"));
  if (!wishes.challenges || names.length === 0) return undefined;
  const found = orUnclear(() => routeIn(inventory.config, names));
  const traces = site.flatMap((socket) => names.map((name) => traceChallenge(socket, name, sockets)));
  const isRouted = !(found instanceof CertctlError) && traces.every((trace) => trace.route);
  return { names, route: isRouted ? found : undefined, traces, wishedPort: wishes.challenges.port };
}

/** Keeps a route that certainly works and belongs to no other certificate. Otherwise it adds one. */
function routeChallenges(
  { certificate, inventory, sockets, site, draft, lacks }: Edit,
  { names, route, traces, wishedPort }: Challenges,
): Pick<Proposal, "route" | "routeChanges"> {
  const isSure = (trace: Trace) => trace.route && trace.doubts.length === 0 && !draft.isBorrowed(trace.route);
  if (route && traces.every(isSure)) return { route };
  const lack = `HAProxy does not route ${CHALLENGE_PATH} to a loopback port for ${names.join(", ")}`;
  if (site.length === 0) throw noFrontend(sockets, certificate.names, lack);
  const port = addRoute(draft, inventory.config, proxiesOf(site), names, wishedPort);
  const obstacle = traces.flatMap((trace) => trace.obstacle ?? trace.doubts)[0];
  lacks.push(obstacle ? `${lack}: the rule at ${obstacle.at} comes first.` : `${lack}.`);
  return { route: { type: "standalone", address: "127.0.0.1", port }, routeChanges: draft.changes() };
}

function caveatsOf({ certificate, site }: Edit, { how, sockets, joined }: Https): string[] {
  const astray = certificate.names.filter(
    (name) =>
      !joined.includes(name) && site.some((from) => !sockets.some((to) => servesAlike(from, to, name))),
  );
  const caveat = `Over HTTPS, HAProxy may not send ${astray.join(", ")} where it does over HTTP. Give the frontend ${sockets[0]?.proxy.name} a use_backend for that.`;
  return how !== "loaded" && astray.length > 0 ? [caveat] : [];
}

/** The answer, or the error that says that the configuration as it is gives none. */
function orUnclear<T>(find: () => T): T | CertctlError {
  try {
    return find();
  } catch (error) {
    if (error instanceof CertctlError && ["CONFIG_UNCLEAR", "PATH_CONFLICT"].includes(error.code))
      return error;
    throw error;
  }
}
