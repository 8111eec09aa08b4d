import { CertctlError } from "@certctl/core/api";
import { type Address, formatAddress, toBytes } from "@certctl/core/system";
import { portOf } from "../challenge/route.ts";
import { all, type Directive, textOf } from "../config/directives.ts";
import { parseListen, wildcardOf } from "../config/listens.ts";
import { prereadSockets } from "../config/passthrough.ts";
import { describeSite, type Layout, type Site, type Socket, siteFor } from "../config/sites.ts";
import { quote } from "../render.ts";
import type { Draft } from "./draft.ts";
import { type Hop, hopsFor, hopsOnPort, refuseIfOpened } from "./hop.ts";
import { addressPattern } from "./lines.ts";

export const hostsOf = (sockets: Socket[]) =>
  sockets.flatMap(({ address }) => ("host" in address ? address.host : []));

/** Where visitors find a site over HTTPS. */
export interface Reach {
  port: number;
  hosts: string[];
}

/** Opens the TLS port for sites, on the addresses where they take plain HTTP, without disturbing who is on it. */
export class TlsListeners {
  /** The addresses that nginx does not listen on yet. */
  readonly opened = new Map<string, Address>();
  readonly existing: Socket[];
  readonly port: number;
  readonly #layout: Layout;
  /** The addresses that nginx holds on the port already, without those that are only planned. */
  readonly #bound: string[];
  readonly #draft: Draft;
  readonly #pinned = new Set<Socket>();

  constructor(layout: Layout, onDisk: Layout, port: number, draft: Draft) {
    const onPort = ({ sockets }: Layout) => sockets.filter((socket) => portOf(socket) === port);
    this.#layout = layout;
    this.port = port;
    this.#draft = draft;
    this.existing = onPort(layout);
    this.#bound = hostsOf(onPort(onDisk));
  }

  /** The `listen` lines for these hosts of a site, or of a copy that follows it, given the plain sockets that it is on. */
  open(site: Site, names: string[], plain: Socket[]): Reach & { lines: string[] } {
    const own = hostsOf(plain);
    const byName = names.map((name) => hopsOnPort(this.#layout, name, this.port));
    if (byName.every((hops) => hops.length > 0)) return this.#join(site, own, byName.flat());
    this.refuseUnfitPort(names.filter((_, index) => byName[index]?.length === 0));

    const hosts = [...new Set(own.flatMap((host) => this.#hostsFor(host, plain)))];
    if (hosts.length === 0 && own.length > 0) {
      throw new CertctlError(
        "CONFIG_UNCLEAR",
        `nginx holds port ${this.port} on ${this.#bound.join(", ")} only, where ${describeSite(site)} is not served, and a reload cannot widen that`,
        { hint: "In that block, name the site's own address in `listen`. Then run this again." },
      );
    }
    const lines = hosts.map((host) => this.#listen(site, host, plain));
    if (!own.some((host) => host === wildcardOf(host)) && !hosts.every((host) => own.includes(host))) {
      lines.push(
        "# The port is shared with other addresses, on which this site stays closed.",
        `if ($server_addr !~ "^(?:${own.map(addressPattern).join("|")})$") { return 444; }`,
      );
    }
    return { lines, port: this.port, hosts };
  }

  /** Where visitors find a block that has TLS already. */
  reachOf(site: Site, name: string): Reach {
    const hops = hopsFor(this.#layout, name).filter(({ end }) => site.sockets.includes(end));
    const direct = site.sockets.filter((socket) => socket.tls && !hops.some(({ end }) => end === socket));
    return this.#reachOn([...hops.map(({ front }) => front), ...direct]);
  }

  /** Throws if the port is in use for anything but HTTPS. */
  refuseUnfitPort(names: string[]): void {
    const unfit = this.existing.find(({ tls, defaultSite }) => !tls || !defaultSite.isHttp);
    if (!unfit) return;
    const site = siteFor(unfit, names[0]);
    const refusal = (message: string, hint: string) =>
      new CertctlError("CONFIG_UNCLEAR", `${describeSite(site)} ${message}`, { hint });
    if (site.isHttp) {
      const listen = listenOf(site, unfit);
      const pair =
        site.pairs.length > 0
          ? ""
          : ", give the block an ssl_certificate and ssl_certificate_key (files that do not exist yet will do)";
      throw refusal(
        `speaks plain HTTP on port ${this.port}, because \`listen ${listen?.args.join(" ")}\` at ${listen?.place} lacks \`ssl\``,
        `Add \`ssl\` to that line${pair}, and run this again. If it is meant to be plain, choose another port with --https-port.`,
      );
    }
    if (prereadSockets(this.#layout).includes(unfit)) {
      throw refusal(
        `takes port ${this.port} with ssl_preread, and does not pass ${names.join(", ")} to a TLS listener of this nginx`,
        "Have it pass the name to the address on which nginx's other TLS sites listen, and run this again. Or choose a free port with --https-port.",
      );
    }
    throw refusal(
      `uses port ${this.port} for something other than HTTPS`,
      "Give the port that it passes HTTPS on to, or any free one, with --https-port.",
    );
  }

  /** Behind `ssl_preread`, a site goes on the listener to which its names are passed. */
  #join(site: Site, own: string[], hops: Hop[]): Reach & { lines: string[] } {
    for (const hop of hops) refuseIfOpened(site, own, hop);
    const lines = [...new Set(hops.map(({ end }) => end))].map((end) => {
      this.#keepDefault(end, site);
      const address = "path" in end.address ? quote(`unix:${end.address.path}`) : formatAddress(end.address);
      return toBytes(`listen ${address} ssl${end.proxyProtocol ? " proxy_protocol" : ""};`);
    });
    return { lines, ...this.#reachOn(hops.map(({ front }) => front)) };
  }

  #reachOn(sockets: Socket[]): Reach {
    const ports = sockets.flatMap((socket) => portOf(socket) ?? []);
    const port = ports.includes(this.port) ? this.port : (ports[0] ?? this.port);
    const onPort = sockets.filter((socket) => portOf(socket) === port);
    const hosts = [...hostsOf(onPort), ...(onPort.some(({ dualStack }) => dualStack) ? ["0.0.0.0"] : [])];
    return { port, hosts: [...new Set(hosts)] };
  }

  /** nginx gives a connection to the blocks that name its address, and only otherwise to the wildcard's. */
  #hostsFor(host: string, plain: Socket[]): string[] {
    const taken = hostsOf(this.existing);
    const wildcard = wildcardOf(host);
    if (host !== wildcard) return [!taken.includes(host) && taken.includes(wildcard) ? wildcard : host];
    if (host === "0.0.0.0" && this.existing.some(({ dualStack }) => dualStack)) return ["::"];
    const reserved = hostsOf(this.#layout.sockets.filter(({ tls }) => !tls));
    const isCovered = (each: string) =>
      wildcardOf(each) === host || (host === "::" && plain.some(({ dualStack }) => dualStack));
    const joined = taken.filter((each) => isCovered(each) && !reserved.includes(each));
    // A reload binds the new sockets before it closes the old, so a wildcard cannot be added beside a bound address.
    return this.#bound.some(isCovered) && !taken.includes(host) ? joined : [host, ...joined];
  }

  #listen(site: Site, host: string, plain: Socket[]): string {
    const address = { host, port: this.port };
    const socket = this.existing.find((each) => hostsOf([each])[0] === host);
    const model = plain.find((each) => hostsOf([each])[0] === host);
    // A socket's options may be given only once.
    const isFirst = !socket && !this.opened.has(host);
    if (socket) this.#keepDefault(socket, site);
    else this.opened.set(host, { ...address, host: { "0.0.0.0": "127.0.0.1", "::": "::1" }[host] ?? host });
    const options = isFirst
      ? [model?.dualStack && " ipv6only=off", model?.proxyProtocol && " proxy_protocol"]
      : [];
    return `listen ${host === "0.0.0.0" ? this.port : formatAddress(address)} ssl${options.filter(Boolean).join("")};`;
  }

  /** The first block on a socket answers for unknown names and sets its TLS versions. That must stay as it is. */
  #keepDefault(socket: Socket, newcomer: Site): void {
    const { sites } = this.#layout;
    const comesLater = sites.indexOf(newcomer) >= sites.indexOf(socket.defaultSite);
    if (socket.hasChosenDefault || comesLater || this.#pinned.has(socket)) return;
    this.#pinned.add(socket);
    const listen = listenOf(socket.defaultSite, socket);
    if (!listen) return;
    this.#draft.disable(listen.span);
    this.#draft.append(listen.span, [
      "# This block was the default by coming first, and now no longer comes first.",
      `${textOf(listen.span).slice(0, -1)} default_server;`,
    ]);
  }
}

function listenOf({ scopes: [, own] }: Site, { address }: Socket): Directive | undefined {
  return all(own, "listen").find(
    ({ args }) =>
      !args.includes("quic") && JSON.stringify(parseListen(args[0] ?? "")) === JSON.stringify(address),
  );
}
