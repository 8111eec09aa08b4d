import type { SiteMap, WebListener } from "@certctl/core/adapter";
import { all } from "./config/directives.ts";
import { wildcardOf } from "./config/listens.ts";
import { pathsIn } from "./config/locations.ts";
import { frontSockets, passedTo } from "./config/passthrough.ts";
import { hostNames } from "./config/server-names.ts";
import { type Layout, type Site, type Socket, siteFor } from "./config/sites.ts";
import { describeHandler } from "./content.ts";
import { reach } from "./reach.ts";

/** Where every site has an address or a port of its own, this many stand for those on which a name has no site. */
const MAX_UNNAMED = 16;

interface Way {
  listener: WebListener;
  site: Site;
}

/** Where visitors can ask this configuration for a name, and which paths it treats specially. */
export function siteMapOf(layout: Layout): SiteMap {
  const fronts = new Set(frontSockets(layout));
  const isUsual = ({ port }: WebListener["address"]) => Number(port === 80 || port === 443);
  const entrances = layout.sockets
    .filter((socket) => socket.defaultSite.isHttp || fronts.has(socket))
    .flatMap((socket) => addressOf(layout, socket).map((address) => ({ socket, address })))
    .sort((one, other) => isUsual(other.address) - isUsual(one.address));

  /** On a wildcard socket, the address on which the name takes plain HTTP. */
  const ownAddressOn = ({ address: wildcard }: Socket, name: string): WebListener["address"] | undefined => {
    if ("path" in wildcard) return undefined;
    const own = entrances.find(
      ({ socket, address }) =>
        !socket.tls && wildcardOf(address.host) === wildcard.host && socket.sitesByName.find(name),
    );
    return own && { host: own.address.host, port: wildcard.port };
  };
  const findWays = (name: string): Way[] => {
    let unnamed = 0;
    return entrances.flatMap(({ socket, address }) => {
      // A name that a `stream` block passes to anything but this nginx is not ours to visit.
      const end = fronts.has(socket) ? passedTo(layout, socket, name) : socket;
      if (!end?.defaultSite.isHttp) return [];
      const isNamed = end.sitesByName.find(name) !== undefined;
      if (!isNamed && ++unnamed > MAX_UNNAMED) return [];
      const site = siteFor(end, name);
      const own = isNamed && isGuarded(site) ? ownAddressOn(socket, name) : undefined;
      const { tls } = end;
      return {
        listener: { address: own ?? address, tls, proxyProtocol: socket.proxyProtocol, isNamed },
        site,
      };
    });
  };
  const known = new Map<string, Way[]>();
  const waysTo = (name: string): Way[] => {
    const ways = known.get(name) ?? findWays(name);
    known.set(name, ways);
    return ways;
  };

  const names = layout.sites.flatMap(({ isHttp, serverNames }) => (isHttp ? hostNames(serverNames) : []));
  return {
    names: [...new Set(names)].filter((name) => !name.startsWith("*")),
    listenersFor: (name) => waysTo(name).map(({ listener }) => listener),
    handlerOf(name, listener, path) {
      const site = waysTo(name).find((way) => way.listener === listener)?.site;
      const request = { scheme: listener.tls ? "https" : "http", host: name, port: listener.address.port };
      return site && describeHandler(layout, site, request, path.replace(/\?.*/s, ""), listener.isNamed);
    },
    pathsFor(name) {
      const ways = waysTo(name);
      const isOwn = ({ listener: { tls, isNamed } }: Way) =>
        isNamed || !ways.some(({ listener }) => listener.tls === tls && listener.isNamed);
      const sites = new Set(ways.filter(isOwn).map(({ site }) => site));
      return [...new Set([...sites].flatMap(({ scopes: [, own] }) => pathsIn(own)))];
    },
  };
}

/** Whether the block tests `$server_addr`, as it does when an edit keeps it to its own address on a shared port. */
function isGuarded({ scopes: [, own] }: Site): boolean {
  return all(own, "if").some(({ args }) => args.join("").includes("$server_addr"));
}

function addressOf({ host, sockets }: Layout, socket: Socket): WebListener["address"][] {
  const address = reach(host, socket, sockets);
  if (!address || "path" in address) return [];
  return [address.host === "localhost" ? { ...address, host: "127.0.0.1" } : address];
}
