import { describeListener, type Listener, type Usage } from "@certctl/core/adapter";
import { covers, serverNameFor } from "@certctl/core/x509";
import {
  asSeenBy,
  certificatesOf,
  filesFor,
  holdsName,
  loadsInWorkers,
  presenterOn,
} from "./config/certificates.ts";
import { hostsUnder } from "./config/match.ts";
import { passedTo, prereadSockets } from "./config/passthrough.ts";
import { leadsTo } from "./config/paths.ts";
import { hostNames, spellOut } from "./config/server-names.ts";
import { type Layout, type Site, type Socket, servesTls, siteFor } from "./config/sites.ts";
import { doubtAboutName } from "./doubts.ts";
import { reach } from "./reach.ts";

/** One way to a block: a socket, and the SNI that selects the block there. */
export interface Approach {
  site: Site;
  socket: Socket;
  serverName?: string;
}

/** Where clients can ask one nginx for a name, and which files it would answer from. */
export class Neighbourhood {
  readonly #layout: Layout;
  readonly #socketsByPort = new Map<number, Socket[]>();
  readonly #addresses = new Map<Socket, Listener["address"] | undefined>();
  /** The TLS sockets with a block whose paths have variables. */
  readonly #variableSockets: Socket[];
  readonly #prereadSockets: Socket[];
  readonly #startTlsSites: Site[];

  constructor(layout: Layout) {
    this.#layout = layout;
    const variable = layout.sites.filter(loadsInWorkers).flatMap(({ sockets }) => sockets);
    this.#variableSockets = [...new Set(variable)].filter(({ tls }) => tls);
    this.#prereadSockets = prereadSockets(layout);
    this.#startTlsSites = layout.sites.filter(({ unseenOver }) => unseenOver === "STARTTLS");
    for (const socket of layout.sockets) {
      if (!("port" in socket.address)) continue;
      const { port } = socket.address;
      if (!this.#socketsByPort.get(port)?.push(socket)) this.#socketsByPort.set(port, [socket]);
    }
  }

  /** Undefined when no address of this host leads to the socket. `behind` is where it passes the handshake on to. */
  listenerOn(socket: Socket, serverName: string | undefined, behind = socket): Listener | undefined {
    if (!this.#addresses.has(socket))
      this.#addresses.set(socket, reach(this.#layout.host, socket, this.#onPortOf(socket)));
    const address = this.#addresses.get(socket);
    const files =
      serverName && behind.sitesByName.unreadableFor(serverName)
        ? undefined
        : filesFor(this.#layout, presenterOn(behind, serverName), serverName);
    return (
      address && { address, ...(serverName && { serverName }), proxyProtocol: socket.proxyProtocol, files }
    );
  }

  /** The ways to the blocks whose variables come to one of these files for one of the names. */
  throughVariables(paths: readonly string[], names: readonly string[]): Approach[] {
    return this.#variableSockets.flatMap((socket) => {
      const hosts = new Set([
        ...this.#hosts(names, [socket]),
        ...names.flatMap((name) => serverNameFor(name) ?? []),
      ]);
      return [...hosts].flatMap((serverName) => {
        const site = presenterOn(socket, serverName);
        if (!loadsInWorkers(site) || !servesTls(site)) return [];
        const loaded = certificatesOf(this.#layout, asSeenBy(this.#layout, site, serverName));
        const isOurs = loaded.some(({ path }) =>
          paths.some((file) => leadsTo(this.#layout.host, path, file)),
        );
        return isOurs ? { site, socket, serverName } : [];
      });
    });
  }

  /** Each of the names on each TLS socket that shares a port with these sites, or passes handshakes on to them. */
  around(sites: readonly Site[], names: readonly string[]): Listener[] {
    const sockets = this.#sharingPortsWith(sites);
    const hosts = this.#hosts(names, sockets);
    const direct = sockets.flatMap((socket) => hosts.flatMap((host) => this.listenerOn(socket, host) ?? []));
    const passed = this.#prereadSockets.flatMap((front) => {
      const ends = hosts.map((host) => ({ host, end: passedTo(this.#layout, front, host) }));
      if (!ends.some(({ end }) => end && sockets.includes(end))) return [];
      return ends.flatMap(({ host, end }) => (end && this.listenerOn(front, host, end)) ?? []);
    });
    return [...direct, ...passed];
  }

  /** Why the configuration does not show that each of the names gets a certificate beside these sites. */
  doubtAround(sites: readonly Site[], names: readonly string[]): string | undefined {
    const sockets = this.#sharingPortsWith(sites);
    return this.#hosts(names, sockets)
      .map((host) => doubtAboutName(host, sockets))
      .find(Boolean);
  }

  /** Where clients go while no site claims the names: the default sites whose certificate has one of them. */
  byDefault(names: readonly string[]): Listener[] {
    const defaults = this.#layout.sockets.map(({ defaultSite }) => defaultSite);
    return this.around(defaults, names).filter(({ files, serverName }) =>
      files?.some((path) => holdsName(this.#layout.host, path, serverName)),
    );
  }

  /** The files of other blocks that claim one of the names over QUIC or STARTTLS. */
  unseen(names: readonly string[], ours: ReadonlySet<Site>): NonNullable<Usage["unseen"]> {
    const filesOf = (site: Site, name: string, where: string) =>
      ours.has(site) ? [] : (filesFor(this.#layout, site, name) ?? []).map((file) => ({ name, file, where }));
    // Clients try QUIC only where a site offers it, so a default block does not count.
    const quic = this.#layout.quicSockets.flatMap((socket) =>
      this.#hosts(names, [socket])
        .filter((name) => socket.sitesByName.find(name))
        .flatMap((name) =>
          filesOf(presenterOn(socket, name), name, `over QUIC on ${describeListener(socket)}`),
        ),
    );
    const mail = this.#startTlsSites.flatMap((site) =>
      hostNames(site.serverNames)
        .filter((name) => covers(names, name))
        .flatMap((name) => filesOf(site, name, `after STARTTLS at ${site.place}`)),
    );
    return [...quic, ...mail];
  }

  #sharingPortsWith(sites: readonly Site[]): Socket[] {
    const own = new Set(sites.flatMap((site) => site.sockets.filter(({ tls }) => tls)));
    return [...new Set([...own].flatMap((socket) => this.#onPortOf(socket)))].filter(({ tls }) => tls);
  }

  /** As SNIs. A wildcard stands for those names under it that have a site on one of the sockets. */
  #hosts(names: readonly string[], sockets: readonly Socket[]): string[] {
    const asSni = (name: string) => serverNameFor(name) ?? [];
    const covered = hostsUnder(this.#layout, names)
      .flatMap(asSni)
      .filter((host) => sockets.some(({ sitesByName }) => sitesByName.find(host)));
    return [...new Set([...names.filter((name) => !name.startsWith("*.")).flatMap(asSni), ...covered])];
  }

  #onPortOf(socket: Socket): Socket[] {
    return ("port" in socket.address && this.#socketsByPort.get(socket.address.port)) || [socket];
  }
}

/** An SNI for which nginx picks this site, if possible one that a real client of the certificate sends. */
export function selectorOf(site: Site, socket: Socket, names: string[]): { serverName?: string } | undefined {
  const own = site.serverNames
    .flatMap(spellOut)
    .map((name) => name.replace(/\.\*$/, ".invalid"))
    .filter((name) => /^(\*\.)?[\w.-]+$/.test(name));
  const serverName = [...own.filter((name) => covers(names, name)), ...names, ...own]
    .map(serverNameFor)
    .find((host) => host && siteFor(socket, host) === site);
  if (serverName) return { serverName };
  return socket.defaultSite === site ? {} : undefined;
}
