import { CertctlError } from "@certctl/core/api/errors";
import type { ChallengeRoute } from "@certctl/core/deploy/adapter";
import { describeSite, type Layout, type Site, type Socket, siteFor, sitesNamed } from "../config/sites.ts";
import { CHALLENGE_FOLDER, type Ending, type Request, trace } from "./trace.ts";

/** As many as Let's Encrypt follows. */
const MAX_REDIRECTS = 10;
const LOCATION = `location ^~ ${CHALLENGE_FOLDER} { root /var/www/acme; }`;

/** Where nginx takes the answers to these names' HTTP-01 challenges from. */
export function findRoute(layout: Layout, names: string[], prefix: string): ChallengeRoute {
  const endings = names.map((name) => ({ name, ...endingFor(layout, name, prefix) }));
  const webroots = endings.flatMap((ending) => ("webroot" in ending ? [[ending.name, ending.webroot]] : []));
  if (webroots.length === names.length) return { type: "webroot", webroots: Object.fromEntries(webroots) };

  const [first] = endings;
  if (first && "port" in first && new Set(endings.map(describeEnding)).size === 1) {
    return { type: "standalone", address: first.address, port: first.port };
  }
  const lines = endings.map((ending) => `${ending.name}: ${describeEnding(ending)}`);
  throw unclear(
    ["nginx answers these names' challenges in different ways", ...lines],
    `Give each of their server blocks: ${LOCATION}`,
  );
}

function endingFor(layout: Layout, host: string, prefix: string): Exclude<Ending, { obstacle: string }> {
  if (host.startsWith("*.")) {
    throw unclear(
      [`${host} is a wildcard, which no web server can validate`],
      "Use --dns-hook or --dns-rfc2136.",
    );
  }
  const request = { scheme: "http", host, port: 80 };
  const traced = sitesFor(layout, request).map((site) =>
    follow(layout, site, request, prefix, MAX_REDIRECTS),
  );
  if (traced.length === 0) {
    throw unclear(
      [
        `No server block in ${layout.file} takes plain HTTP, so nginx cannot answer the challenge for ${host}`,
      ],
      `Add this and reload nginx: server { listen 80; server_name ${host}; ${LOCATION} }`,
    );
  }
  const usable = traced.flatMap(({ ending }) => ("obstacle" in ending ? [] : [ending]));
  if (usable[0] && new Set(usable.map(describeEnding)).size === 1) return usable[0];
  throw unclear(
    [
      `Cannot tell where nginx would find the challenge for ${host}`,
      ...traced.map(({ site, ending }) => `${describeSite(site)}: ${describeEnding(ending)}`),
    ],
    `Add this to the server block, move any return of the block into \`location /\`, and reload nginx: ${LOCATION}`,
  );
}

function follow(
  layout: Layout,
  site: Site,
  request: Request,
  prefix: string,
  hops: number,
): { site: Site; ending: Ending } {
  const ending = trace(site, request, prefix);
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

/** When nothing listens on the request's port, something in front must be mapping it to another. */
function sitesFor({ sockets }: Layout, { scheme, host, port }: Request): Site[] {
  const prefer = (pool: Socket[], test: (socket: Socket) => boolean) =>
    pool.some(test) ? pool.filter(test) : pool;
  const speaking = sockets.filter(
    ({ tls, defaultSite }) => defaultSite.isHttp && tls === (scheme === "https"),
  );
  const onPort = prefer(speaking, ({ address }) => "port" in address && address.port === port);
  const named = sitesNamed(onPort, host);
  if (named.length > 0) return named;
  const outward = prefer(
    onPort,
    ({ address }) => "host" in address && !/^(127\.|::1$|localhost$)/.test(address.host),
  );
  return [...new Set(outward.map((socket) => siteFor(socket, host)))];
}

function describeEnding(ending: Ending): string {
  if ("obstacle" in ending) return ending.obstacle;
  return "webroot" in ending ? `the folder ${ending.webroot}` : `port ${ending.port} of ${ending.address}`;
}

function unclear(lines: string[], hint: string): CertctlError {
  return new CertctlError("CONFIG_UNCLEAR", lines.join("\n"), { hint });
}
