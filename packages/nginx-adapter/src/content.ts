import { describeListener } from "@certctl/core/adapter";
import { serverNameFor } from "@certctl/core/x509";
import { portOf, requestFor, sitesFor, socketsFor } from "./challenge/route.ts";
import { expand, type Request, walk } from "./challenge/walk.ts";
import { all, type Directive, descendants, inherited } from "./config/directives.ts";
import { parseListen } from "./config/listens.ts";
import { pathsIn } from "./config/locations.ts";
import { serversBehind } from "./config/passthrough.ts";
import { isCatchAll } from "./config/server-names.ts";
import { describeSite, type Layout, type Site, servesTls, sitesNamed } from "./config/sites.ts";

// What a block gives a visitor, as far as the configuration shows it.

export function isPass({ name }: Directive): boolean {
  return name.endsWith("_pass");
}

/** The directive that answers a request: a `return` or `rewrite`, `deny all`, a `…_pass`, or a `root` or `alias`. */
export function handlerOf(site: Site, request: Request, path = "/"): Directive | undefined {
  const { interception, locations } = walk(site, request, path);
  const blocks = locations.map(({ block }) => block);
  const scopes = [...site.scopes, ...blocks];
  const [rule] = inherited(scopes, "satisfy")[0]?.args[0] === "any" ? [] : inherited(scopes, "allow", "deny");
  return (
    interception?.directive ??
    (rule?.name === "deny" && rule.args[0] === "all" ? rule : undefined) ??
    blocks.at(-1)?.find(isPass) ??
    inherited(scopes, "root", "alias")[0]
  );
}

const wordsOf = (handler?: Directive) =>
  handler && `${handler.name} ${handler.args.join(" ").replace(/\/$/, "")}`;

export function isSameHandler(one: Directive | undefined, other: Directive | undefined): boolean {
  return wordsOf(one) === wordsOf(other);
}

/**
 * The application or folder that gives a page. Undefined where this nginx fetches it from itself. A default block's
 * own files, such as a distribution's welcome page, only stand in for a name that has no block, and do not count either.
 */
export function describeHandler(
  layout: Layout,
  site: Site,
  request: Request,
  path: string,
  isNamed: boolean,
): string | undefined {
  const handler = handlerOf(site, request, path);
  if (!handler || handler.name === "return" || !givesPage(handler)) return undefined;
  const counts = isPass(handler) ? !hopOf(layout, site, request, path) : isNamed;
  return counts ? wordsOf(handler) : undefined;
}

/** The blocks that take a name's plain HTTP. With none on port 80, another port may have another application. */
export function plainSitesFor(layout: Layout, request: Request): Site[] {
  const sites = sitesFor(layout, request);
  const first = sites.find((site) => givesPage(handlerOf(site, request)));
  if (!first) return sites;
  const ports = first.sockets.map(portOf);
  return sites.filter((site) => {
    const handler = handlerOf(site, request);
    const sharesPort = site.sockets.some((socket) => ports.includes(portOf(socket)));
    return sharesPort || !givesPage(handler) || isSameHandler(handler, handlerOf(first, request));
  });
}

/**
 * Why an edit cannot tell what a name's site is: its block is on another port, and what answers on port 80 is not
 * a way to it.
 */
export function whyOffPort(layout: Layout, name: string): { message: string; hint: string } | undefined {
  const request = requestFor(serverNameFor(name) ?? name);
  if (sitesNamed(socketsFor(layout, request), request.host).length > 0) return undefined;
  const own = sitesNamed(layout.sockets, request.host).find(({ isHttp }) => isHttp);
  const mayLeadThere = (site: Site) => {
    const handler = handlerOf(site, request);
    return isCatchAll(site.serverNames) && handler !== undefined && isPass(handler);
  };
  if (!own || servesTls(own) || sitesFor(layout, request).some(mayLeadThere)) return undefined;
  return {
    message: `${describeSite(own)} has ${name} only on ${own.sockets.map(describeListener).join(", ")}, while port 80 gives that name another site`,
    hint: "If everyone may see that block, add `listen 80;` to it, reload nginx, and run this again.",
  };
}

/** Whether a TLS block that is not on `httpsPort` is something other than the name's site, such as a status page. */
export function isAside(layout: Layout, secure: Site, request: Request, httpsPort: number): boolean {
  const sockets = socketsFor(layout, request);
  const isPortKnown = httpsPort !== 443 || sockets.some((socket) => portOf(socket) === 80);
  const overTls = { ...request, scheme: "https", port: secure.sockets.map(portOf)[0] ?? httpsPort };
  const plain = sitesNamed(sockets, request.host);
  if (!isPortKnown || plain.length === 0 || plain.includes(secure) || hopOf(layout, secure, overTls))
    return false;
  const theirs = handlerOf(secure, overTls);
  return plain.every((site) => {
    const own = handlerOf(site, request);
    const isRedirect = own?.name === "return" && !givesPage(own) && !isRefusal(own);
    const staysOnHttp = isRedirect && walk(site, request, "/").interception?.target?.protocol === "http:";
    return (givesPage(own) || staysOnHttp) && !isSameHandler(own, theirs);
  });
}

export function isRefusal(handler: Directive | undefined): boolean {
  return handler?.name === "deny" || (handler?.name === "return" && /^[45]/.test(handler.args[0] ?? ""));
}

/** Whether it gives a page, rather than an error or a redirect. */
export function givesPage(handler: Directive | undefined): boolean {
  return handler?.name === "return"
    ? /^2/.test(handler.args[0] ?? "")
    : /root|alias|_pass/.test(handler?.name ?? "");
}

/** Whether it answers every stranger with an error, as `return 444` does. */
export function turnsAway(site: Site, request: Request): boolean {
  return isRefusal(handlerOf(site, request));
}

/** A request that a block makes to this nginx's own plain HTTP port, under the visitor's name. */
export interface Hop {
  directive: Directive;
  /** It sends `X-Forwarded-Proto: https`. */
  tellsScheme: boolean;
}

const upstreamNames = new WeakMap<Layout, Map<string, Set<Site>>>();

/** The hops by which other sites fetch pages from this name's plain HTTP block. */
export function hopsInto(layout: Layout, name: string): Hop[] {
  const byName = upstreamNames.get(layout) ?? sitesByUpstreamName(layout);
  upstreamNames.set(layout, byName);
  const stranger = requestFor("other.invalid");
  return [...(byName.get(name) ?? [])].flatMap((site) =>
    ["/", ...pathsIn(site.scopes[1])].flatMap((path) => hopOf(layout, site, stranger, path, name) ?? []),
  );
}

/** By the name that they write in a Host header or a `proxy_pass`. */
function sitesByUpstreamName({ sites }: Layout): Map<string, Set<Site>> {
  const byName = new Map<string, Set<Site>>();
  for (const site of sites)
    for (const { name, args } of descendants(site.scopes[1])) {
      const isHeader = name === "proxy_set_header" && args[0]?.toLowerCase() === "host";
      if (!isHeader && name !== "proxy_pass") continue;
      const host = args.at(-1)?.replace(/^http:\/\/|[:/].*/g, "") ?? "";
      byName.set(host, (byName.get(host) ?? new Set<Site>()).add(site));
    }
  return byName;
}

/** `name` is what the request is passed on as. */
export function hopOf(
  layout: Layout,
  site: Site,
  request: Request,
  path = "/",
  name = request.host,
): Hop | undefined {
  const { interception, locations, variables } = walk(site, request, path);
  const [directive] = interception ? [] : all(locations.at(-1)?.block, "proxy_pass");
  const target = /^http:\/\/([^/$]+)/.exec(expand(directive?.args[0] ?? "", variables))?.[1];
  if (!directive || !target) return undefined;
  const headers = inherited([...site.scopes, ...locations.map(({ block }) => block)], "proxy_set_header");
  const header = (field: string) => {
    const value = headers.find(({ args }) => args[0]?.toLowerCase() === field)?.args[1];
    return value && expand(value, variables);
  };
  if ((header("host") ?? target).replace(/:\d+$/, "") !== name) return undefined;
  const plain = socketsFor(layout, requestFor(name));
  const isOwn = (server: string) => {
    const address = parseListen(server);
    if ("path" in address) return false;
    const own = [name, "localhost", ...layout.host.network.addresses("IPv4"), "::1"];
    const isHere = own.includes(address.host) || address.host.startsWith("127.");
    return isHere && plain.some((socket) => portOf(socket) === address.port);
  };
  if (!serversBehind(site, target).some(isOwn)) return undefined;
  return { directive, tellsScheme: header("x-forwarded-proto") === "https" };
}

/** The plain HTTP block that has this name's site, if the catch-all would give its visitors something else. */
export function siteMissedBy(layout: Layout, catchAll: Site, name: string): Site | undefined {
  if (!catchAll.isHttp || !isCatchAll(catchAll.serverNames)) return undefined;
  const request = requestFor(serverNameFor(name) ?? name);
  const named = sitesNamed(socketsFor(layout, request), request.host);
  if (named.length === 0) return undefined;
  const overTls = { ...request, scheme: "https", port: 443 };
  if (turnsAway(catchAll, overTls)) return named[0];
  const pages = named.flatMap((site) => {
    const path = pageIn(site, request);
    return path ? { site, path } : [];
  });
  const isSame = pages.some(({ site, path }) =>
    isSameHandler(handlerOf(site, request, path), handlerOf(catchAll, overTls, path)),
  );
  return isSame || hopOf(layout, catchAll, overTls) ? undefined : pages[0]?.site;
}

/** A path at which a plain HTTP block gives a page. Undefined if it sends its visitors to HTTPS. */
function pageIn(site: Site, request: Request): string | undefined {
  if (walk(site, request, "/").interception?.target?.protocol === "https:") return undefined;
  return ["/", "/index.html", ...pathsIn(site.scopes[1])].find(
    (path) => !path.startsWith("/.well-known") && givesPage(handlerOf(site, request, path)),
  );
}
