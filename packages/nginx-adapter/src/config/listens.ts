import { isIP } from "node:net";
import type { Host } from "@certctl/core/adapter";
import { ipFromBytes, ipToBytes } from "@certctl/core/x509";

export type ListenAddress = { host: string; port: number } | { path: string };

/** Of a range of ports, this gives the first. */
export function parseListen(text: string): ListenAddress {
  if (/^unix:/i.test(text)) return { path: text.slice("unix:".length) };
  const [, before = text, port = "80"] = /^(?:(.*):)?(\d+)(?:-\d+)?$/.exec(text) ?? [];
  const host = /^\d+(-\d+)?$/.test(before) || before === "*" ? "0.0.0.0" : before.replace(/^\[|\]$/g, "");
  return { host: normalizeHost(host), port: Number(port) };
}

/** One `listen` can stand for several sockets, and share them with another that is spelt differently. */
export class Listens {
  readonly #host: Host;
  readonly #texts: string[];
  readonly #addresses = new Map<string, ListenAddress[]>();

  /** `texts` are the addresses of all `listen` directives. */
  constructor(host: Host, texts: readonly string[]) {
    this.#host = host;
    this.#texts = [...new Set(texts)];
  }

  socketsOf(text: string): ListenAddress[] {
    const addresses = this.#addresses.get(text) ?? this.#spellOut(text);
    this.#addresses.set(text, addresses);
    return addresses;
  }

  #spellOut(text: string): ListenAddress[] {
    const address = parseListen(text);
    if ("path" in address) return [address];
    const hosts = this.#hostsFor(address.host, text);
    return this.#portsOf(text).flatMap((port) => hosts.map((host) => ({ host, port })));
  }

  /** A range is cut where another `listen` begins or ends. The first port of each piece stands for the piece. */
  #portsOf(text: string): number[] {
    const [first, last] = rangeOf(text);
    if (first === last) return [first];
    const cuts = this.#texts.map(rangeOf).flatMap(([from, to]) => [from, to + 1]);
    return [...new Set(cuts)].filter((port) => port >= first && port <= last).sort((a, b) => a - b);
  }

  /** A host name stays as it is, unless another `listen` gives one of its addresses on the same port. */
  #hostsFor(host: string, text: string): string[] {
    if (isIP(host)) return [host];
    const addresses = addressesInHostsFile(this.#host, host);
    const [first, last] = rangeOf(text);
    const isShared = this.#texts.some((each) => {
      const [other, [from, to]] = [parseListen(each), rangeOf(each)];
      return "host" in other && addresses.includes(other.host) && from <= last && to >= first;
    });
    return isShared ? addresses : [host];
  }
}

function rangeOf(text: string): [first: number, last: number] {
  const address = parseListen(text);
  const first = "port" in address ? address.port : 0;
  return [first, Number(/(?:^|:)\d+-(\d+)$/.exec(text)?.[1] ?? first)];
}

function normalizeHost(host: string): string {
  return isIP(host) && !host.includes("%") ? ipFromBytes(ipToBytes(host)) : host.toLowerCase();
}

/** Reading a configuration must not wait for DNS, so this file is all that we ask. */
function addressesInHostsFile(host: Host, name: string): string[] {
  try {
    const addresses = host
      .read("/etc/hosts")
      .toString()
      .toLowerCase()
      .split("\n")
      .map((line) => line.replace(/#.*/, "").trim().split(/\s+/))
      .flatMap(([address = "", ...names]) => (names.includes(name) ? normalizeHost(address) : []));
    return [...new Set(addresses)];
  } catch {
    return [];
  }
}

/** The wildcard address of this host's family. */
export function wildcardOf(host: string): string {
  return host.includes(":") ? "::" : "0.0.0.0";
}
