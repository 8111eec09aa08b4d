import { portOf, requestFor, socketsFor } from "../challenge/route.ts";
import { type Request, walk } from "../challenge/walk.ts";
import { all, descendants, inherited } from "../config/directives.ts";
import { wildcardOf } from "../config/listens.ts";
import { parseLocation, pathsIn } from "../config/locations.ts";
import { describeSite, type Layout, type Site } from "../config/sites.ts";
import { givesPage, handlerOf, hopOf, hopsInto, isPass, isRefusal, isSameHandler } from "../content.ts";
import { redirectLines } from "./lines.ts";
import { hostsOf } from "./listeners.ts";
import { type Served, sampleOf } from "./secure.ts";

export interface Redirects {
  lines: Map<Site, string[]>;
  /** Why a name is not redirected, or not everywhere. */
  caveats: string[];
}

/** For the names whose front page is not redirected yet, unless the configuration shows that visitors would lose by it. */
export function redirectsFor(
  layout: Layout,
  plainSites: ReadonlyMap<Site, string[]>,
  served: ReadonlyMap<string, Served>,
): Redirects {
  const lines = new Map<Site, string[]>();
  const caveats = new Set<string>();
  for (const [site, names] of plainSites) {
    const sockets = socketsFor(layout, requestFor(sampleOf(names[0] ?? ""))).filter((each) =>
      site.sockets.includes(each),
    );
    const ports = [...new Set(sockets.flatMap((socket) => portOf(socket) ?? []))];
    const groups = new Map<string, { names: string[]; port: number; only?: string[] }>();
    for (const name of ports.length > 0 ? names : []) {
      const secure = served.get(name);
      if (!secure) continue;
      const only = isPartial(hostsOf(sockets), secure.hosts) ? secure.hosts : undefined;
      const request = { scheme: "http", host: sampleOf(name), port: ports[0] ?? 80 };
      const now = walk(site, { ...request, address: only?.[0] }, "/").interception?.target;
      if (now?.protocol === "https:") continue;
      const harm = harmOf(layout, site, secure, request);
      if (harm) {
        caveats.add(`HTTP is not redirected to HTTPS for ${name}: ${harm}`);
        continue;
      }
      if (only)
        caveats.add(
          `nginx takes HTTPS for ${name} only on ${only.join(", ")}, so HTTP on other addresses is not redirected`,
        );
      const key = `${secure.port} ${only}`;
      groups.set(key, { names: [...(groups.get(key)?.names ?? []), name], port: secure.port, only });
    }
    if (groups.size > 0)
      lines.set(
        site,
        [...groups.values()].flatMap((group) =>
          redirectLines(group.names, ports, layout.host.network.publicPort(group.port), group.only),
        ),
      );
  }
  return { lines, caveats: [...caveats] };
}

/** Whether HTTP comes in on every address of a family, and HTTPS only on some. */
function isPartial(plain: string[], secure: string[]): boolean {
  return secure.some((host) => plain.includes(wildcardOf(host)) && !secure.includes(wildcardOf(host)));
}

/** What a redirect would do to visitors, and how to make it safe. */
function harmOf(layout: Layout, plain: Site, { site, port }: Served, request: Request): string | undefined {
  const overTls = { ...request, scheme: "https", port };
  const back = walk(site, overTls, "/").interception;
  if (back?.target?.protocol === "http:" && back.target.hostname === request.host)
    return `${back.directive.name} at ${back.directive.place} sends visitors back to HTTP.`;

  const hops = ["/", ...pathsIn(site.scopes[1])].flatMap((path) => hopOf(layout, site, overTls, path) ?? []);
  const blind = hops.find(({ tellsScheme }) => !tellsScheme);
  if (blind)
    return `proxy_pass at ${blind.directive.place} fetches pages from the HTTP block, so the redirect would loop. To have it, add \`proxy_set_header X-Forwarded-Proto $scheme;\` beside its Host header, and run this again.`;

  const borrower = hopsInto(layout, request.host).find(({ tellsScheme }) => !tellsScheme);
  if (borrower)
    return `proxy_pass at ${borrower.directive.place} fetches its pages for another site, whose visitors would be sent away. To have the redirect, add \`proxy_set_header X-Forwarded-Proto https;\` there, and run this again.`;

  const lost = site !== plain && hops.length === 0 && lostLocation(plain, site, request, overTls);
  if (!lost) return undefined;
  return `the TLS block, ${describeSite(site)}, lacks \`location ${lost.args.join(" ")}\` (${lost.place}), so those pages would be lost. To have the redirect, copy the location there, and run this again.`;
}

/** A location with pages of its own, for which the TLS block has nothing. An application there might still know the path. */
function lostLocation(plain: Site, secure: Site, request: Request, overTls: Request) {
  const theirs = descendants(secure.scopes[1]);
  const patterns = all(theirs, "location").map((each) => parseLocation(each).pattern);
  const errorPages = inherited(plain.scopes, "error_page").map(({ args }) => args.at(-1));
  const hasApplication = theirs.some(isPass);
  return all(plain.scopes[1], "location").find((directive) => {
    const { pattern, modifier, block } = parseLocation(directive);
    const isForVisitors =
      !/^@|^\/$|well-known|acme/.test(pattern) &&
      !errorPages.includes(pattern) &&
      all(block, "internal").length === 0;
    if (!isForVisitors || patterns.includes(pattern)) return false;
    if (modifier.startsWith("~")) return block.some(isPass) && !hasApplication;
    const [own, other] = [handlerOf(plain, request, pattern), handlerOf(secure, overTls, pattern)];
    if (!own || !block.includes(own) || !givesPage(own) || isSameHandler(own, other)) return false;
    return isRefusal(other) || (!hasApplication && (!other || other.name === "root"));
  });
}
