import type { CertificatePaths } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { covers, kindOf, serverNameFor } from "@certctl/core/x509";
import { catchAllsFor } from "../catch-all.ts";
import { portOf, requestFor, sitesFor, socketsFor } from "../challenge/route.ts";
import { type Request, walk } from "../challenge/walk.ts";
import { all, type Directive, textOf } from "../config/directives.ts";
import { hostsUnder, sitesForNames } from "../config/match.ts";
import { hostNames, isCatchAll } from "../config/server-names.ts";
import { describeSite, type Layout, type Site, type Socket, servesTls, sitesNamed } from "../config/sites.ts";
import { isAside, plainSitesFor, turnsAway, whyOffPort } from "../content.ts";
import { block } from "../render.ts";
import { type Draft, isAdded } from "./draft.ts";
import { certificateLines, hostOf } from "./lines.ts";
import type { Reach, TlsListeners } from "./listeners.ts";

const PAIR = /^ssl_certificate(_key)?$/;

/** The block that will serve a name over TLS, or whose copy will, and where. */
export type Served = Reach & { site: Site };

/** Gives each of a certificate's names a block that serves it over TLS, from the given files. */
export class Securing {
  /** The lines for the top of each block. */
  readonly heads = new Map<Site, string[]>();
  readonly served = new Map<string, Served>();
  readonly #listeners: TlsListeners;
  readonly #layout: Layout;
  readonly #draft: Draft;
  readonly #names: string[];
  readonly #paths: CertificatePaths;
  readonly #port: number;

  constructor(
    layout: Layout,
    draft: Draft,
    listeners: TlsListeners,
    names: string[],
    paths: CertificatePaths,
  ) {
    this.#layout = layout;
    this.#draft = draft;
    this.#names = names;
    this.#paths = paths;
    this.#port = listeners.port;
    this.#listeners = listeners;
  }

  run(): this {
    const layout = this.#layout;
    const secure = new Set(sitesForNames(layout, this.#names));
    const hosts = hostsOf(layout, this.#names);
    const unserved = new Map<Site, string[]>();
    for (const name of hosts) {
      const own = this.#tlsSiteOf(name);
      if (own) this.#note([name], own);
      else
        for (const site of this.#modelsFor(name, secure))
          unserved.set(site, [...(unserved.get(site) ?? []), name]);
    }
    const catchAlls = unserved.size > 0 ? catchAllsFor(layout, hosts, [this.#paths.certificate]) : [];
    for (const [site, names] of unserved) {
      if (!secure.has(site) && !catchAlls.includes(site)) this.#open(site, names);
      else {
        secure.add(site);
        this.#claim(site, names);
        this.#note(names, site);
      }
    }
    for (const site of secure) this.#repoint(site);
    for (const site of secure) this.#addIpv6(site);
    if (secure.size + unserved.size > 0) return this;
    throw new CertctlError(
      "CONFIG_UNCLEAR",
      `No server block in ${layout.file} has a site for ${hosts.join(", ")}`,
      {
        hint: "Put the name into the server_name of the block that should serve it, and run this again.",
      },
    );
  }

  /** The block that serves the name's site over TLS already. */
  #tlsSiteOf(name: string): Site | undefined {
    const request = requestFor(sampleOf(name));
    const sites = sitesForNames(this.#layout, [name]).filter((site) => claims(site, name));
    const isOnPort = (site: Site) =>
      this.#listeners.reachOf(site, request.host).port === this.#port ||
      site.sockets.some((socket) => portOf(socket) === this.#port);
    return sites.find(isOnPort) ?? sites.find((site) => !isAside(this.#layout, site, request, this.#port));
  }

  /** The blocks whose content a name should get over HTTPS. */
  #modelsFor(name: string, secure: ReadonlySet<Site>): Site[] {
    const request = requestFor(sampleOf(name));
    const offPort = whyOffPort(this.#layout, name);
    if (offPort) throw new CertctlError("CONFIG_UNCLEAR", offPort.message, offPort);
    const overTls = { ...request, scheme: "https", port: this.#port };
    const plain = plainSitesFor(this.#layout, request);
    const useful = plain.filter((site) => claims(site, name) || !turnsAway(site, request));
    const served = useful.filter((site) => !loops(site, overTls));
    if (served.length > 0) return served;
    // Its HTTP block only sends clients on to HTTPS, where a sibling's block or the default one has the site.
    const fallback =
      secure.size > 0
        ? [...secure]
        : sitesFor(this.#layout, overTls).filter(({ serverNames }) => isCatchAll(serverNames));
    const site = fallback.find((each) => servesTls(each) && !turnsAway(each, overTls));
    if (site || !useful[0]) return site ? [site] : [];
    const { directive, target } = walk(useful[0], request, "/").interception ?? {};
    if (directive && target?.protocol === "http:") {
      throw new CertctlError(
        "CONFIG_UNCLEAR",
        `${directive.name} at ${directive.place} sends ${name} on to ${target.origin}. Over HTTPS it would lead to https://${target.host}, where no block has the site`,
        {
          hint: "Write http:// in the place of $scheme:// there, or the site itself (its root or proxy_pass) in the place of that redirect, and run this again.",
        },
      );
    }
    if (this.#listeners.existing.some(({ defaultSite }) => defaultSite.isHttp))
      this.#listeners.refuseUnfitPort([request.host]);
    throw new CertctlError(
      "CONFIG_UNCLEAR",
      `${describeSite(useful[0])} only redirects ${name} to HTTPS, and no block has the site itself`,
      { hint: "Put the site (its root or proxy_pass) in the place of that redirect, and run this again." },
    );
  }

  /** In the block itself, unless that would change what other names get. Then in a copy of it. */
  #open(site: Site, names: string[]): void {
    const sockets = socketsFor(this.#layout, requestFor(sampleOf(names[0] ?? ""))).filter((each) =>
      site.sockets.includes(each),
    );
    const { lines: listens, ...reach } = this.#listeners.open(
      site,
      names.map(sampleOf),
      sockets.length > 0 ? sockets : site.sockets,
    );
    const hasStrangers = hostNames(site.serverNames).some(
      (name) => name !== "localhost" && !covers(this.#names, name),
    );
    const tls = [...listens, ...certificateLines(site, this.#paths)];
    if (site.sockets.some((socket) => socket.tls) || (hasStrangers && this.#listeners.existing.length > 0)) {
      const body = site.scopes[1]
        .filter(
          ({ name, span }) =>
            !isAdded(span) && !PAIR.test(name) && !/^(listen|server_name|ssl_reject_handshake)$/.test(name),
        )
        .map(({ span }) => textOf(span));
      this.#draft.append(site.directive.span, [
        "# A copy of the block before it, which serves other names too. Changes made there do not reach it.",
        ...block("server", [...tls, `server_name ${names.map(hostOf).join(" ")};`, "", ...body]),
      ]);
    } else {
      // A block without `listen` is on port 80 only for as long as it has none.
      const implicit =
        all(site.scopes[1], "listen").length === 0 ? [`listen ${portOf(site.sockets[0] as Socket)};`] : [];
      this.heads.set(site, ["", ...implicit, ...tls, ...this.#disablePair(site)]);
      this.#claim(site, names);
    }
    for (const name of names) this.served.set(name, { site, ...reach });
  }

  /** After the block's own names, since the first one is `$server_name`. */
  #claim(site: Site, names: string[]): void {
    const missing = names.filter((name) => !claims(site, name)).map(hostOf);
    if (missing.length === 0) return;
    const last = all(site.scopes[1], "server_name").at(-1);
    if (last) this.#draft.append(last.via ?? last.span, [`server_name ${missing.join(" ")};`]);
    else this.#draft.prepend(site.directive.span, [`server_name "" ${missing.join(" ")};`]);
  }

  /** A block with several pairs, or a path that only nginx can work out, is the user's to arrange. */
  #repoint(site: Site): void {
    const { pairs } = site;
    const { host } = this.#layout;
    const isSettled = ({ certificate: { path } }: Site["pairs"][number]) =>
      !path || host.entryOf(path) === host.entryOf(this.#paths.certificate);
    if (pairs.length > 1 || pairs.some(isSettled)) return;
    this.heads.set(site, ["", ...certificateLines(site, this.#paths), ...this.#disablePair(site)]);
  }

  /** Visitors who reach a name over IPv6 must find the TLS port open when they are redirected to it. */
  #addIpv6(site: Site): void {
    const isIpv6 = ({ address }: Socket) => "host" in address && address.host.includes(":");
    const own = site.sockets.filter((socket) => socket.tls && portOf(socket) === this.#port);
    const isBehindHop = [...this.served.values()].some(
      (each) => each.site === site && each.port !== this.#port,
    );
    if (own.length === 0 || own.some(isIpv6) || isBehindHop) return;
    const requests = [...this.served]
      .filter(([, each]) => each.site === site)
      .map(([name]) => requestFor(sampleOf(name)));
    const plain = requests.flatMap((request) =>
      socketsFor(this.#layout, request).filter(
        (socket) => isIpv6(socket) && !socket.dualStack && socket.sitesByName.find(request.host),
      ),
    );
    if (plain.length === 0) return;
    const { lines, hosts } = this.#listeners.open(
      site,
      requests.map(({ host }) => host),
      plain,
    );
    this.heads.set(site, [...(this.heads.get(site) ?? []), ...lines]);
    for (const each of this.served.values()) if (each.site === site) each.hosts.push(...hosts);
  }

  /** Other blocks may include the same snippet, so it is the `include` that goes. Returns what else it held. */
  #disablePair({ scopes: [, own] }: Site): string[] {
    const pair = own.filter(({ name }) => PAIR.test(name));
    for (const { via, span } of pair) this.#draft.disable(via ?? span);
    const isLost = ({ via, name }: Directive) =>
      via && !PAIR.test(name) && pair.some((each) => each.via === via);
    return own.filter(isLost).map(({ span }) => textOf(span));
  }

  #note(names: string[], site: Site): void {
    for (const name of names)
      this.served.set(name, { site, ...this.#listeners.reachOf(site, sampleOf(name)) });
  }
}

export function sampleOf(name: string): string {
  return serverNameFor(name) ?? name;
}

function claims(site: Site, name: string): boolean {
  return site.sockets.some((socket) => socket.sitesByName.find(sampleOf(name))?.value === site);
}

/**
 * The hosts to serve: the certificate's own, and the sites' that its wildcards cover. A wildcard or an address
 * that no block claims is left out, unless that would leave nothing.
 */
function hostsOf(layout: Layout, names: string[]): string[] {
  const hosts = [...new Set([...names, ...hostsUnder(layout, names)])];
  const meant = hosts.filter(
    (name) =>
      (kindOf(name) === "dns" && !name.startsWith("*.")) ||
      sitesNamed(layout.sockets, sampleOf(name)).length > 0,
  );
  return meant.length > 0 ? meant : hosts;
}

/** Whether it would answer this HTTPS request by redirecting to the same page again. */
function loops(site: Site, request: Request): boolean {
  const target = walk(site, request, "/").interception?.target;
  return target?.protocol === "https:" && target.hostname === request.host && target.pathname === "/";
}
