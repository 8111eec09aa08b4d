import { basename, dirname, join } from "node:path";
import type { ConfiguredSite, SiteFile } from "@certctl/core/adapter";
import { serverNameFor } from "@certctl/core/x509";
import { asSeenBy, certificatesOf, keysOf, loadsInWorkers, presenterOn } from "./config/certificates.ts";
import { all } from "./config/directives.ts";
import { hostNames, isCatchAll } from "./config/server-names.ts";
import { type Layout, presents, type Site, siteFor, sitesNamed } from "./config/sites.ts";
import { whyOffPort } from "./content.ts";
import { Neighbourhood, selectorOf } from "./neighbours.ts";

/** Each block that presents a certificate, then the names that only blocks without TLS have. */
export function listSites(layout: Layout): ConfiguredSite[] {
  const neighbourhood = new Neighbourhood(layout);
  const secure = layout.sites.filter(presents).flatMap((site) => {
    const names = [...new Set(hostNames(site.serverNames))].filter((name) => isAnswered(site, name));
    if (names.length === 0 && hostNames(site.serverNames).length > 0) return [];
    // With a variable in its path, each name may have a file of its own.
    const groups = loadsInWorkers(site) && names.length > 0 ? names.map((name) => [name]) : [names];
    return groups.map((group) => secureSite(layout, neighbourhood, site, group));
  });

  const tlsSockets = layout.sockets.filter(({ tls }) => tls);
  const listed = new Set(secure.flatMap(({ names }) => names));
  const isPlain = (name: string) =>
    !listed.has(name) && !sitesNamed(tlsSockets, serverNameFor(name) ?? name).some(presents);
  const plain = layout.sites.flatMap(({ isHttp, serverNames, place }) => {
    const names = isHttp ? [...new Set(hostNames(serverNames))].filter(isPlain) : [];
    for (const name of names) listed.add(name);
    const offPort = names.map((name) => whyOffPort(layout, name)).find(Boolean);
    return names.length > 0
      ? { names, place, obstacle: offPort && `${offPort.message}. ${offPort.hint}` }
      : [];
  });
  return [...secure, ...plain];
}

/** False where an earlier block has taken the name on every TLS socket. */
function isAnswered(site: Site, name: string): boolean {
  const sockets = site.sockets.filter(({ tls }) => tls);
  const host = serverNameFor(name) ?? name;
  return !site.isHttp || sockets.length === 0 || sockets.some((socket) => siteFor(socket, host) === site);
}

function secureSite(
  layout: Layout,
  neighbourhood: Neighbourhood,
  site: Site,
  names: string[],
): ConfiguredSite {
  const approaches = site.sockets.flatMap((socket) => {
    const selector = socket.tls && selectorOf(site, socket, names);
    return selector ? { socket, serverName: selector.serverName } : [];
  });
  const [first] = approaches;
  const presenter = first ? presenterOn(first.socket, first.serverName) : site;
  return {
    names,
    place: site.place,
    isCatchAll: site.isHttp && isCatchAll(site.serverNames),
    tls: {
      listeners: approaches.flatMap(
        ({ socket, serverName }) => neighbourhood.listenerOn(socket, serverName) ?? [],
      ),
      files: filesOf(layout, presenter, first?.serverName, names.length === 0 || loadsInWorkers(presenter)),
      isBorrowed: presenter !== site,
      renewsItself: all(presenter.scopes[1], "acme_certificate").length > 0,
    },
  };
}

/** `install` finds a block's fixed files by its names. Any others it has to be given by their folder. */
function filesOf(
  layout: Layout,
  site: Site,
  serverName: string | undefined,
  needsFolder: boolean,
): SiteFile[] {
  const seen = asSeenBy(layout, site, serverName);
  const isInFolder = (path: string) =>
    basename(path) === "fullchain.pem" &&
    keysOf(layout, seen).some((key) => key.path === join(dirname(path), "privkey.pem"));
  return certificatesOf(layout, seen).flatMap(({ path }): SiteFile | [] =>
    path ? { path, options: needsFolder && isInFolder(path) ? { dir: dirname(path) } : {} } : [],
  );
}
