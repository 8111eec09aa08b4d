import { serverNameFor } from "@certctl/core/x509";
import { portOf, requestFor, sitesFor, socketsFor } from "./challenge/route.ts";
import { expand, type Request, walk } from "./challenge/walk.ts";
import { all, type Directive, inherited } from "./config/directives.ts";
import { parseListen } from "./config/listens.ts";
import { pathsIn } from "./config/locations.ts";
import { serversBehind } from "./config/passthrough.ts";
import { isCatchAll } from "./config/server-names.ts";
import { type Layout, type Site, sitesNamed } from "./config/sites.ts";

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

export function hopOf(layout: Layout, site: Site, request: Request, path = "/"): Hop | undefined {
  const { interception, locations, variables } = walk(site, request, path);
  const [directive] = interception ? [] : all(locations.at(-1)?.block, "proxy_pass");
  const target = /^http:\/\/([^/$]+)/.exec(expand(directive?.args[0] ?? "", variables))?.[1];
  if (!directive || !target) return undefined;
  const headers = inherited([...site.scopes, ...locations.map(({ block }) => block)], "proxy_set_header");
  const header = (name: string) => {
    const value = headers.find(({ args }) => args[0]?.toLowerCase() === name)?.args[1];
    return value && expand(value, variables);
  };
  if ((header("host") ?? target).replace(/:\d+$/, "") !== request.host) return undefined;
  const plain = socketsFor(layout, requestFor(request.host));
  const isOwn = (server: string) => {
    const address = parseListen(server);
    if ("path" in address) return false;
    const own = [request.host, "localhost", ...layout.host.network.addresses("IPv4"), "::1"];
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
