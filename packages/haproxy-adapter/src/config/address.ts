import type { Listener } from "@certctl/core/adapter";
import { isKnown } from "./words.ts";

export type Endpoint = Listener["address"];

/** QUIC and other datagram listeners, which a TLS handshake over TCP cannot reach. */
export function isDatagram(address: string): boolean {
  return /^(quic[46]?|udp[46]?|uxdg|(dgram|quic)\+\w+)@/.test(address);
}

/** The UDP port of a QUIC address, or both ends of its range. */
export function quicPortsOf(address: string): number[] {
  return /^quic[\w+]*@.*:([\d-]+)$/.exec(address)?.[1]?.split("-").map(Number) ?? [];
}

/**
 * Where to connect to reach one address of a `bind`, `server` or `stats socket` line. A port range gives
 * its two ends, and a wildcard its loopback address. Undefined for what only HAProxy can reach, such as `fd@3`.
 */
export function endpointsOf(address: string, unixPrefix = ""): Endpoint[] | undefined {
  if (!isKnown(address)) return undefined;
  const [, family = "", rest = ""] = /^(?:(?:stream\+)?([a-z\d]+)@)?(.*)$/s.exec(address) ?? [];
  if (family === "unix" || family === "uxst" || (!family && rest.startsWith("/"))) {
    return [{ path: unixPrefix + rest }];
  }
  const [, written, first, last] = /^(.*):(\d{1,5})(?:-(\d{1,5}))?$/.exec(rest) ?? [];
  if (written === undefined || !/^(|ip|ipv[46]|(mp)?tcp[46]?)$/.test(family)) return undefined;
  const host = loopbackFor(written.replace(/^\[(.*)\]$/, "$1"), family.endsWith("6"));
  const ports = [...new Set([first, last ?? first].map(Number))];
  return ports.every((port) => port >= 1 && port <= 65535)
    ? ports.map((port) => ({ host, port }))
    : undefined;
}

export function overTcp(endpoints: Endpoint[] = []) {
  return endpoints.filter((each) => "port" in each);
}

/** Whether a `bind` address stands for every address of the machine. */
export function isWildcard(address: string): boolean {
  return /^([\w+]+@)?\[?(\*|[0.:]*)\]?:[\d-]+$/.test(address);
}

function loopbackFor(host: string, ipv6: boolean): string {
  if (!/^(\*|[0.:]*)$/.test(host)) return host;
  return ipv6 || host.includes(":") ? "::1" : "127.0.0.1";
}
