// A frontend in TCP mode may pass TLS on without ending it: to a TLS bind of the same HAProxy, or to another server.

import type { Listener } from "@certctl/core/adapter";
import { contentRules, refuses } from "../challenge/trace.ts";
import { endpointsOf, isWildcard, overTcp } from "../config/address.ts";
import { applies, keepsName, passes, type Visit } from "../config/condition.ts";
import { type Socket, socketsOf, speaksHttp } from "../config/frontends.ts";
import { inheritedLines, isProxy, type Line, linesOf, type Section } from "../config/lines.ts";
import type { Bind, Config } from "../config/model.ts";

const LOOKUP = /^%\[([^,\]]+)(.*?),map(?:_(str|beg|end|sub|dom|reg))?\(([^,)]+)(?:,([^)]*))?\)\]$/;

/** A `server` line, and the TLS bind of this HAProxy that it connects to, if any. */
export interface Hop {
  backend: Section;
  server: Line;
  to?: Pick<Socket, "proxy" | "line">;
}

/** Where a TCP frontend may send the handshake for one name. */
export interface Relay {
  hops: Hop[];
  /** Every visitor gets to a TLS bind of this HAProxy, wherever they come from. */
  isSure: boolean;
}

export class Relays {
  /** Every socket, as its `bind` line has it. */
  readonly sockets: Socket[];
  /** Those that neither end TLS nor read HTTP. */
  readonly raw: Socket[];
  /** The hops that lead to a TLS bind of this HAProxy. */
  readonly inward: Hop[];
  readonly #config: Config;
  /** By the name of their backend. */
  readonly #hops = new Map<string, Hop[]>();

  constructor(config: Config) {
    this.#config = config;
    this.sockets = socketsOf(config);
    this.raw = this.sockets.filter(({ tls, proxy }) => !tls && !speaksHttp(proxy));
    const proxies = this.raw.length > 0 ? config.sections.filter(isProxy) : [];
    const enabled = new Set(config.binds.flatMap(({ ssl, at }) => (ssl ? at : [])));
    const binds = proxies.flatMap((proxy) =>
      linesOf(proxy, "bind").flatMap((line) => (enabled.has(line.at) ? { proxy, line } : [])),
    );
    for (const backend of proxies.filter((each) => each.type !== "frontend")) {
      const hops = linesOf(backend, "server", "server-template")
        .filter(({ words }) => !words.includes("disabled"))
        .map((server) => {
          const passesOn = !server.words.includes("ssl") && !speaksHttp(backend);
          return {
            backend,
            server,
            to: passesOn ? binds.find(({ line }) => this.#reaches(server, line)) : undefined,
          };
        });
      this.#hops.set(backend.name, hops);
    }
    this.inward = [...this.#hops.values()].flat().filter(({ to }) => to);
  }

  /** The sockets as a visitor of these names meets them: a TLS bind behind a TCP frontend has that frontend's address. */
  socketsFor(names: string[]): Socket[] {
    if (this.inward.length === 0) return this.sockets;
    const relayed = this.raw.flatMap((via) => {
      const binds = new Set(
        names.flatMap((name) => this.follow(via, name).hops.flatMap(({ to }) => to ?? [])),
      );
      return [...binds].map((to) => ({ ...via, ...to, tls: true, via }));
    });
    return [...relayed, ...this.sockets.filter((socket) => !relayed.some(({ via }) => via === socket))];
  }

  /** Whether a TCP frontend hands connections to the bind at this place. */
  isBehind(at: string): boolean {
    return this.inward.some(({ to }) => to?.line.at === at);
  }

  /** Where to connect to see what a bind presents for a name: where visitors do, if we surely get there as they do. */
  waysTo(bind: Bind, name = ""): Pick<Listener, "address" | "proxyProtocol">[] {
    const waysOf = ({ endpoints, proxyProtocol }: Bind) =>
      endpoints.map((address) => ({ address, proxyProtocol }));
    const doors = (this.isBehind(bind.at) ? this.raw : []).filter((socket) => {
      const { hops, isSure } = this.follow(socket, name);
      const here = hops.filter(({ to }) => to?.line.at === bind.at);
      return bind.endpoints.length === 0 ? here.length > 0 : isSure && here.length === hops.length;
    });
    const outer = this.#config.binds
      .filter(({ at }) => doors.some(({ line }) => line.at === at))
      .flatMap(waysOf);
    return outer.length > 0 ? outer : waysOf(bind);
  }

  follow({ proxy, port }: Socket, name: string): Relay {
    const patternsIn = (file: string) => this.#config.entriesIn(file)?.map(([pattern = ""]) => pattern);
    const hello: Visit = { name, port, isChallenge: false, isHello: true, tls: false, patternsIn };
    const hops: Hop[] = [];
    let isSure = !mayRefuse(proxy, hello);
    const settle = (found: Hop[]) => ({
      hops: [...hops, ...found],
      isSure: isSure && found.length > 0 && [...hops, ...found].every(({ to }) => to),
    });
    for (const rule of linesOf(proxy, "use_backend")) {
      const holds = applies(rule, proxy, hello);
      if (holds === false) continue;
      const backend = this.#backendNamed(rule.words[1] ?? "", hello);
      const found = backend === undefined ? this.inward : this.#serversOf(backend, hello);
      if (backend === undefined) isSure = false;
      else if (holds && found) return settle(found);
      // A rule that holds ends the search, even if it names no backend that exists.
      else if (holds) break;
      hops.push(...(found ?? []));
    }
    const fallback = inheritedLines(proxy, "default_backend").at(-1)?.words[1] ?? proxy.name;
    return settle(this.#serversOf(fallback, hello) ?? []);
  }

  #serversOf(name: string, hello: Visit): Hop[] | undefined {
    const hops = this.#hops.get(name);
    const backend = hops?.[0]?.backend;
    if (!backend) return hops;
    const rules = linesOf(backend, "use-server");
    const chosen = rules.find((rule) => applies(rule, backend, hello))?.words[1];
    const isDrawn = ({ words }: Line) =>
      (!words.includes("backup") && words[words.indexOf("weight") + 1] !== "0") ||
      rules.some((rule) => rule.words[1] === words[1] && applies(rule, backend, hello) !== false);
    return hops.filter(({ server }) => (chosen ? server.words[1] === chosen : isDrawn(server)));
  }

  /** The name may come from a map. Undefined when there is no telling. */
  #backendNamed(written: string, hello: Visit): string | undefined {
    if (!written.includes("%")) return written;
    const [, fetch = "", converters = "", method = "str", file = "", fallback = ""] =
      LOOKUP.exec(written) ?? [];
    const entries =
      keepsName(converters) && passes([fetch, "-m", "found"], hello) && this.#config.entriesIn(file);
    if (!entries) return undefined;
    const fits = (key: string) =>
      method === "str" ? key === hello.name : passes([fetch, "-m", method, "--", key], hello);
    return entries.find(([key = ""]) => fits(key))?.[1] ?? fallback;
  }

  #reaches({ words: [, , target = ""] }: Line, { words: [, addresses = ""] }: Line): boolean {
    const { network } = this.#config.host;
    const local = (host: string) => (host === "localhost" ? "127.0.0.1" : host);
    const [to] = overTcp(endpointsOf(target));
    return addresses.split(",").some((address) => {
      const [from] = overTcp(endpointsOf(address));
      if (!to || !from) return this.#socketName(target) === this.#socketName(address);
      if (to.port !== from.port) return false;
      const host = local(to.host);
      if (!isWildcard(address)) return host === local(from.host);
      return (
        host.startsWith("127.") || [...network.addresses("IPv4"), ...network.addresses("IPv6")].includes(host)
      );
    });
  }

  /** A server's path is relative to the `chroot`, and a bind's may have the `unix-bind` prefix. */
  #socketName(address: string): string {
    return address.replace(/^(unix@|uxst@|(?=\/))(.*\/)?/, "unix@");
  }
}

function mayRefuse(proxy: Section, hello: Visit): boolean {
  const content = contentRules(proxy);
  const accepted = content.findIndex((rule) => rule.words[2] === "accept" && applies(rule, proxy, hello));
  const skipped = accepted < 0 ? [] : content.slice(accepted);
  return inheritedLines(proxy, "tcp-request").some(
    (rule) => refuses(rule) && !skipped.includes(rule) && applies(rule, proxy, hello) !== false,
  );
}
