import { dirname } from "node:path";
import type { Host } from "@certctl/core/adapter";
import { all, type Directive, descendants, inherited } from "./directives.ts";
import { type ListenAddress, Listens } from "./listens.ts";
import { isPlainPath, resolvePath } from "./paths.ts";
import { readConfig } from "./read.ts";
import { NameTable } from "./server-names.ts";

/** A `server` block. */
export interface Site {
  place: string;
  directive: Directive;
  isHttp: boolean;
  /** The `http` or `stream` block around it, then its own. */
  scopes: [Directive[], Directive[]];
  serverNames: string[];
  sockets: Socket[];
  /** Several when it offers both RSA and ECDSA. */
  pairs: KeyPair[];
  rejectsHandshakes: boolean;
  /** A way in which it presents its certificate that no handshake of ours takes. */
  unseenOver?: "QUIC" | "STARTTLS";
}

export interface KeyPair {
  certificate: FileReference;
  key: FileReference | undefined;
}

export interface FileReference {
  directive: Directive;
  /** Undefined when the value is no fixed path, as when it has a variable. */
  path: string | undefined;
}

/** A stream socket. Its options hold for all its sites, whichever of them names the option. */
export interface Socket {
  address: ListenAddress;
  tls: boolean;
  proxyProtocol: boolean;
  dualStack: boolean;
  defaultSite: Site;
  /** Whether it is the default by `default_server`, rather than by coming first. */
  hasChosenDefault: boolean;
  sitesByName: NameTable<Site>;
}

export interface Layout {
  /** The host that it was read from. */
  host: Host;
  file: string;
  /** The `http` block. */
  http?: Directive;
  sites: Site[];
  sockets: Socket[];
  /** Where HTTP/3 comes in. No site lists these among its own. */
  quicSockets: Socket[];
  /** The certificates that nginx presents to its backends. */
  clientCertificates: FileReference[];
}

const MODULES = new Set(["http", "stream", "mail"]);
const CLIENT_CERTIFICATES = new Set([
  "proxy_ssl_certificate",
  "grpc_ssl_certificate",
  "uwsgi_ssl_certificate",
]);

export function readLayout(host: Host, file: string, { directives } = readConfig(host, file)): Layout {
  const refer = (directive: Directive) => referenceIn({ host, file }, directive);
  const normalize = (name: string) => normalizeServerName(host, name);
  const sites: Site[] = [];
  const sockets = new Map<string, Socket>();
  const quicSockets = new Map<string, Socket>();

  const modules = directives.filter(({ name }) => MODULES.has(name));
  const addresses = new Listens(
    host,
    modules
      .flatMap(({ block }) => all(block, "server"))
      .flatMap(({ block }) => all(block, "listen").map(({ args }) => args[0] ?? "")),
  );

  for (const module of modules) {
    // Without the server blocks, so that inheriting does not search thousands of them each time.
    const outer = (module.block ?? []).filter(({ name }) => name !== "server");
    for (const directive of all(module.block, "server")) {
      const { block = [], place } = directive;
      const scopes: Site["scopes"] = [outer, block];
      const keys = inherited(scopes, "ssl_certificate_key").map(refer);
      const site: Site = {
        place,
        directive,
        isHttp: module.name === "http",
        scopes,
        // Only `mail` lets its blocks inherit a name.
        serverNames: inherited(scopes, "server_name").flatMap(({ args }) => args.map(normalize)),
        sockets: [],
        pairs: inherited(scopes, "ssl_certificate").map((certificate, index) => ({
          certificate: refer(certificate),
          key: keys[index],
        })),
        rejectsHandshakes: isOn(scopes, "ssl_reject_handshake"),
      };
      sites.push(site);
      const listens = all(block, "listen").map(({ args }) => args);
      if (listens.length === 0 && site.isHttp) listens.push([process.getuid?.() ? "8000" : "80"]);
      for (const [text = "", ...options] of listens) {
        for (const address of addresses.socketsOf(text)) {
          if (options.includes("quic")) attach(site, address, options, quicSockets);
          else if (!options.includes("udp")) site.sockets.push(attach(site, address, options, sockets));
        }
        if (options.includes("quic")) site.unseenOver = "QUIC";
      }
      if (module.name === "mail" && /^(on|only)$/i.test(inherited(scopes, "starttls")[0]?.args[0] ?? ""))
        site.unseenOver = "STARTTLS";
    }
  }
  // `ssl on`, which nginx took until 1.25.
  for (const socket of sockets.values()) socket.tls ||= isOn(socket.defaultSite.scopes, "ssl");

  const clientCertificates = descendants(directives)
    .filter(({ name }) => CLIENT_CERTIFICATES.has(name))
    .map(refer);
  return {
    host,
    file,
    http: all(modules, "http")[0],
    sites,
    sockets: [...sockets.values()],
    quicSockets: [...quicSockets.values()],
    clientCertificates,
  };
}

/** The file that a directive names. A relative path starts at the folder of the main file. */
export function referenceIn(
  { host, file }: Pick<Layout, "host" | "file">,
  directive: Directive,
  value = directive.args[0] ?? "",
): FileReference {
  return { directive, path: isPlainPath(value) ? resolvePath(host, dirname(file), value) : undefined };
}

function attach(site: Site, address: ListenAddress, options: string[], sockets: Map<string, Socket>): Socket {
  const key = "path" in address ? `unix:${address.path}` : `${address.port} ${address.host}`;
  const socket = sockets.get(key) ?? {
    address,
    tls: false,
    proxyProtocol: false,
    dualStack: false,
    defaultSite: site,
    hasChosenDefault: false,
    sitesByName: new NameTable(),
  };
  sockets.set(key, socket);
  socket.tls ||= options.includes("ssl");
  socket.proxyProtocol ||= options.includes("proxy_protocol");
  socket.dualStack ||= options.includes("ipv6only=off");
  if (options.includes("default_server") || options.includes("default")) {
    socket.defaultSite = site;
    socket.hasChosenDefault = true;
  }
  for (const name of site.serverNames) socket.sitesByName.add(name, site);
  return socket;
}

function normalizeServerName(host: Host, name: string): string {
  if (name.startsWith("~")) return name;
  return (name.toLowerCase() === "$hostname" ? host.network.hostname() : name).toLowerCase();
}

export function isOn(scopes: Directive[][], name: string): boolean {
  return inherited(scopes, name)[0]?.args[0]?.toLowerCase() === "on";
}

export function servesTls(site: Site): boolean {
  return !site.rejectsHandshakes && site.sockets.some((socket) => socket.tls);
}

/** Whether any client is shown its certificate, be it over QUIC or after STARTTLS. */
export function presents(site: Site): boolean {
  return servesTls(site) || (site.unseenOver !== undefined && !site.rejectsHandshakes);
}

/** The site that answers to this SNI or Host. */
export function siteFor(socket: Socket, host: string | undefined): Site {
  return (host === undefined ? undefined : socket.sitesByName.find(host)?.value) ?? socket.defaultSite;
}

/** The sites on these sockets whose `server_name` matches the host most closely. */
export function sitesNamed(sockets: readonly Socket[], host: string): Site[] {
  const matches = sockets.flatMap((socket) => socket.sitesByName.find(host) ?? []);
  const best = Math.min(...matches.map(({ rank }) => rank));
  return [...new Set(matches.filter(({ rank }) => rank === best).map(({ value }) => value))];
}

export function describeSite({ serverNames, place }: Site): string {
  return `${serverNames.filter(Boolean).slice(0, 5).join(" ") || "the server block"} (${place})`;
}

/** A `data:` value holds the key itself, and a token's address may hold its PIN, so neither is shown. */
export function describeFile({ directive, path }: FileReference): string {
  const value = path ?? directive.args.join(" ").replace(/^(data:(?!\$\w+$)|engine:|store:).*/s, "$1…");
  return `${directive.name} ${value} (${directive.place})`;
}
