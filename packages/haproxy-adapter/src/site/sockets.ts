// Which of HAProxy's sockets carry a site, and which are there for something else.
import type { EditWishes } from "@certctl/core/adapter";
import type { CertctlError } from "@certctl/core/api";
import { LOOPBACK, OWN_FRONTEND, selectsChallenge } from "../challenge/route.ts";
import { backendsFor, redirectsOf, redirectsToHttps } from "../challenge/trace.ts";
import { isWildcard } from "../config/address.ts";
import { applies } from "../config/condition.ts";
import {
  claims,
  HTTP_PORT,
  HTTPS_PORT,
  isStatusPage,
  plainSockets,
  proxiesOf,
  type Socket,
  sharesAddress,
  speaksHttp,
} from "../config/frontends.ts";
import { type Line, linesOf } from "../config/lines.ts";
import { unclear } from "../errors.ts";

/** The sockets that take these names' plain HTTP. Empty when there are none, or no telling which. */
export function siteSockets(sockets: Socket[], names: string[]): Socket[] {
  const candidates = candidatesFor(sockets, names);
  const named = candidates.filter(({ proxy }) => names.some((name) => claims(proxy, name)));
  const serving = candidates.filter((socket) => pagesOn(socket, names).length > 0 || leadsOn(socket, names));
  // On one port, the address that a name resolves to decides, so each frontend there may be the site's.
  const isClear = (some: Socket[]) =>
    proxiesOf(some).length === 1 || new Set(some.map(({ port }) => port)).size === 1;
  const reachable = (named.length > 0 ? named : serving).filter(
    ({ address, host }) => isWildcard(address) || !LOOPBACK.test(host),
  );
  return [named, serving, reachable, candidates].find(isClear) ?? [];
}

/** Where HTTPS is on its standard port, plain HTTP on an unusual one is the site's only if something shows that. */
function candidatesFor(sockets: Socket[], names: string[]): Socket[] {
  const standard = sockets.filter(
    ({ tls, port, proxy }) => tls && port === HTTPS_PORT && !isStatusPage(proxy),
  );
  const isRelated = (socket: Socket) =>
    names.some((name) => claims(socket.proxy, name)) ||
    leadsOn(socket, names) ||
    standard.some((each) => isAlike(socket, each, names));
  return plainSockets(sockets)
    .filter(({ proxy }) => proxy.name !== OWN_FRONTEND)
    .filter((socket) => socket.port === HTTP_PORT || standard.length === 0 || isRelated(socket));
}

/** Says why `siteSockets` found none. */
export function noFrontend(sockets: Socket[], names: string[], lack: string): CertctlError {
  const [name = ""] = names;
  const because = (why: string, among: Socket[], hint: string) => {
    const lines = proxiesOf(among).map((proxy) => `${proxy.at}: ${proxy.type} ${proxy.name}`);
    return unclear(`${lack}, and ${why}`, `${hint}, then run the command again with --edit-config.`, lines);
  };
  const candidates = candidatesFor(sockets, names);
  if (candidates.length > 0) {
    const test = name.startsWith("*") ? `hdr_end(host) -i ${name.slice(1)}` : `hdr(host) -i ${name}`;
    const hint = `Make sure that only the right one tests for the name, as with the line "acl certctl_site ${test}"`;
    return because(`more than one frontend could be the one for ${name}`, candidates, hint);
  }
  const tls = sockets.filter((socket) => socket.tls && !isStatusPage(socket.proxy));
  const raw = sockets.filter(({ tls, proxy }) => !tls && !speaksHttp(proxy));
  const standard = raw.filter(({ port }) => port === HTTP_PORT);
  if (standard.length === 0 && tls.length > 0) {
    const ports = [...new Set(tls.map(({ port }) => port))].join(" or ");
    return because("no frontend takes plain HTTP", tls, `Give --https-port the site's TLS port (${ports})`);
  }
  if (raw.length > 0) {
    const hint =
      'Set "mode http" in the frontend that takes HTTP (on port 80, or add one) and in its backends';
    return because(
      "a frontend in TCP mode cannot tell requests apart",
      standard.length > 0 ? standard : raw,
      hint,
    );
  }
  return because(
    "no frontend has a site",
    [],
    'Add a frontend for the site, with "mode http" and "bind :80"',
  );
}

/** Whether no frontend of the user's takes these names' plain HTTP, or holds its port. */
export function lacksPlainHttp(sockets: Socket[], names: string[]): boolean {
  const holdsPort = ({ port, proxy }: Socket) => port === HTTP_PORT && proxy.name !== OWN_FRONTEND;
  return candidatesFor(sockets, names).length === 0 && !sockets.some(holdsPort);
}

/** The TLS sockets on which the visitors of a site would look for it. Empty when it needs its own. */
export function tlsSocketsFor(site: Socket[], sockets: Socket[], httpsPort: number): Socket[] {
  const near = sockets.filter((socket) => socket.tls && isNear(site, socket));
  const wished = near.filter(({ port }) => port === httpsPort);
  if (wished.length > 0 || httpsPort !== HTTPS_PORT) return wished;
  // No port was asked for, so the one that the configuration has chosen for TLS will do.
  const own = near.filter(({ proxy }) => proxiesOf(site).includes(proxy));
  if (own.length > 0) return own;
  return proxiesOf(near).length === 1 && !site.some(({ port }) => port === HTTP_PORT) ? near : [];
}

export function isNear(site: Socket[], socket: Socket): boolean {
  return site.length === 0 || site.some((each) => sharesAddress(each, socket));
}

/**
 * Whether a TLS socket is there for something else than the site, such as a stats page, a control panel or a database.
 * Its certificate may well have the site's name.
 */
export function isAside(
  socket: Socket,
  site: Socket[],
  sockets: Socket[],
  names: string[],
  { httpsPort, eager }: Pick<EditWishes, "httpsPort" | "eager">,
): boolean {
  const { proxy, port, tls } = socket;
  if (!tls || port === httpsPort || proxiesOf(site).includes(proxy)) return false;
  const others = sockets.filter((each) => each.tls && !isStatusPage(each.proxy));
  if (isStatusPage(proxy)) return site.length > 0 || others.length > 0;
  if (!eager && names.some((name) => claims(proxy, name))) return false;
  const isPortKnown =
    httpsPort !== HTTPS_PORT || (eager && site.length === 0) || site.some((each) => each.port === HTTP_PORT);
  if (!isPortKnown || site.some((each) => redirectsTo(each, port, names))) return false;

  // A plain frontend that only redirects has no pages to compare with, so the TLS frontend stands for the site.
  const secure = others.filter((each) => each.port === httpsPort && isNear(site, each));
  const withPages = (some: Socket[]) => some.filter((each) => pagesOn(each, names).length > 0);
  const isNamed = names.some((name) => claims(proxy, name));
  const pages = withPages(site).length > 0 || isNamed ? withPages(site) : withPages(secure);
  const hasStats = linesOf(proxy, "stats").length > 0;
  return pages.length > 0 && (hasStats || !pages.some((each) => isAlike(each, socket, names)));
}

/** Whether some of the names' pages come from the same place on both. */
export function isAlike(a: Socket, b: Socket, names: string[]): boolean {
  const theirs = pagesOn(b, names);
  return a.proxy === b.proxy || pagesOn(a, names).some((backend) => theirs.includes(backend));
}

/** The proxies that may answer these names' pages. A frontend counts itself only if it has servers or pages. */
function pagesOn({ proxy, tls, port }: Socket, names: string[]): string[] {
  const hasOwn = proxy.lines.some(({ words }) => words[0]?.startsWith("server") || words[1] === "return");
  return names
    .flatMap((name) => backendsFor(proxy, { name, isChallenge: false, tls, port }))
    .filter((backend) => hasOwn || backend !== proxy.name);
}

/** Whether it passes the names' visitors on to HTTPS, or their challenges to a backend. */
function leadsOn(socket: Socket, names: string[]): boolean {
  const { proxy } = socket;
  return (
    httpsRedirects(socket, names).length > 0 ||
    linesOf(proxy, "use_backend").some((rule) => selectsChallenge(rule, proxy, names))
  );
}

function redirectsTo(socket: Socket, port: number, names: string[]): boolean {
  const hasPort = new RegExp(`:${port}(?!\\d)`);
  return httpsRedirects(socket, names).some(({ words }) => words.some((word) => hasPort.test(word)));
}

function httpsRedirects({ proxy }: Socket, names: string[]): Line[] {
  return redirectsOf(proxy).filter((rule) =>
    names.some(
      (name) =>
        redirectsToHttps(rule, name) &&
        applies(rule, proxy, { name, isChallenge: false, tls: false }) !== false,
    ),
  );
}
