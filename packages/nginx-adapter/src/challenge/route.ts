import type { ChallengeRoute } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { describeSite, type Layout, type Site, type Socket, siteFor, sitesNamed } from "../config/sites.ts";
import { type Ending, trace } from "./trace.ts";
import type { Request } from "./walk.ts";

/** As many as Let's Encrypt follows. */
const MAX_REDIRECTS = 10;
export const ADD_ROUTE = "Run its `certctl issue` command with --nginx --edit-config, which adds a route.";

/** Where nginx takes the answers to these names' HTTP-01 challenges from. */
export function findRoute(layout: Layout, names: string[], prefix: string): ChallengeRoute {
  const endings = new Map(names.map((name) => [name, endingFor(layout, name, prefix)]));
  const route = toRoute(endings);
  if (route) return route;
  const obstacles = [...endings.values()].flatMap((ending) => ("obstacle" in ending ? ending.obstacle : []));
  const ways = [...endings].map(([name, ending]) => `${name}: ${describeEnding(ending)}`);
  const lines = obstacles[0]
    ? obstacles
    : ["nginx answers these names' challenges in different ways", ...ways];
  throw new CertctlError("CONFIG_UNCLEAR", lines.join("\n"), {
    hint: names.some((name) => name.startsWith("*.")) ? "Use --dns, --dns-hook or --dns-rfc2136." : ADD_ROUTE,
  });
}

/** The one route that serves every name, if there is one. */
export function toRoute(endings: ReadonlyMap<string, Ending>): ChallengeRoute | undefined {
  const folders = [...endings].flatMap(([name, ending]) => ("webroot" in ending ? { name, ...ending } : []));
  if (folders.length === endings.size) {
    const flat = folders.filter((each) => each.flat).map(({ name }) => name);
    const webroots = Object.fromEntries(folders.map(({ name, webroot }) => [name, webroot]));
    return { type: "webroot", webroots, ...(flat.length > 0 && { flat }) };
  }
  const [first] = endings.values();
  const agree = new Set([...endings.values()].map(describeEnding)).size === 1;
  return first && "port" in first && agree
    ? { type: "standalone", address: first.address, port: first.port }
    : undefined;
}

/** The CA's first request. */
export function requestFor(host: string): Request {
  return { scheme: "http", host, port: 80 };
}

export function endingFor(layout: Layout, host: string, prefix: string): Ending {
  if (host.startsWith("*.")) return { obstacle: `${host} is a wildcard, which no web server can validate` };
  const request = requestFor(host);
  const traced = sitesFor(layout, request).map((site) => follow(layout, site, request, prefix));
  if (traced.length === 0) {
    return {
      obstacle: `No server block in ${layout.file} takes plain HTTP, so nginx cannot answer the challenge for ${host}`,
    };
  }
  const usable = traced.flatMap(({ ending }) => ("obstacle" in ending ? [] : [ending]));
  if (usable[0] && new Set(usable.map(describeEnding)).size === 1) return usable[0];
  const lines = traced.map(({ site, ending }) => `${describeSite(site)}: ${describeEnding(ending)}`);
  return { obstacle: [`nginx has no route for the challenge of ${host}`, ...lines].join("\n") };
}

export function follow(
  layout: Layout,
  site: Site,
  request: Request,
  prefix: string,
  hops = MAX_REDIRECTS,
): { site: Site; ending: Ending } {
  const ending = trace(layout.host, site, request, prefix);
  if (!("redirect" in ending)) return { site, ending };
  const { scheme, host } = ending.redirect;
  const [next] = sitesFor(layout, ending.redirect);
  // A default block would take any host, but a host of another name may well be another machine.
  const isHere =
    next && (host === request.host || next.sockets.some((socket) => socket.sitesByName.find(host)));
  if (isHere && hops > 0) return follow(layout, next, ending.redirect, prefix, hops - 1);
  const obstacle = isHere
    ? "it redirects in a loop"
    : `it redirects to ${scheme}://${host}, which is not served here`;
  return { site, ending: { obstacle } };
}

function prefer(pool: Socket[], test: (socket: Socket) => boolean): Socket[] {
  return pool.some(test) ? pool.filter(test) : pool;
}

/** When nothing listens on the request's port, something in front must be mapping it to another. */
export function socketsFor({ sockets }: Layout, { scheme, host, port }: Request): Socket[] {
  const speaking = sockets.filter(
    ({ tls, defaultSite }) => defaultSite.isHttp && tls === (scheme === "https"),
  );
  const onPort = speaking.filter(({ address }) => "port" in address && address.port === port);
  if (onPort.length > 0) return onPort;
  const ports = prefer(speaking, ({ sitesByName }) => sitesByName.find(host) !== undefined).map(portOf);
  return speaking.filter((socket) => ports.includes(portOf(socket)));
}

export function portOf({ address }: Socket): number | undefined {
  return "port" in address ? address.port : undefined;
}

/** The blocks that claim the request's host, else the default ones. */
export function sitesFor(layout: Layout, request: Request): Site[] {
  const sockets = socketsFor(layout, request);
  const named = sitesNamed(sockets, request.host);
  if (named.length > 0) return named;
  const outward = prefer(
    sockets,
    ({ address }) => "host" in address && !/^(127\.|::1$|localhost$)/.test(address.host),
  );
  return [...new Set(outward.map((socket) => siteFor(socket, request.host)))];
}

export function describeEnding(ending: Ending): string {
  if ("obstacle" in ending) return ending.obstacle;
  return "webroot" in ending ? `the folder ${ending.webroot}` : `port ${ending.port} of ${ending.address}`;
}
