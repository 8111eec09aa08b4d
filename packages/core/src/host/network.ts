import { isIP, SocketAddress } from "node:net";
import { endianness, hostname, networkInterfaces } from "node:os";
import type { Address } from "../system/address.ts";
import { type ProcessEntry, processTable } from "../system/process-table.ts";
import type { Host, Network } from "./host.ts";

export type AddressFamily = "IPv4" | "IPv6";

export interface ListeningSocket extends Address {
  inode: string;
  /** Who made it. */
  uid: number;
}

const LISTEN = "0A";
/** Linux answers on all of 127.0.0.0/8, although it lists only the first. */
const MORE_LOOPBACK = process.platform === "linux" ? ["127.0.0.2", "127.0.0.3"] : [];

export const liveNetwork: Network = {
  hostname,
  addresses: (family) =>
    Object.values(networkInterfaces())
      .flatMap((addresses) => addresses ?? [])
      .filter((entry) => entry.family === family && !entry.scopeid)
      .sort((a, b) => Number(b.internal) - Number(a.internal))
      .map((entry) => entry.address),
  sockets: () => socketsSeenBy("self"),
  publicPort: (port) => port,
  reach: (endpoint) => endpoint,
};

/** The listening TCP sockets in this process's network. */
export function socketsSeenBy(pid: number | "self"): ListeningSocket[] {
  return ["tcp", "tcp6"]
    .flatMap((table) => (processTable.read(`${pid}/net/${table}`) ?? "").split("\n"))
    .filter((row) => row.includes(` ${LISTEN} `))
    .map((row) => row.trim().split(/\s+/))
    .filter((fields) => fields[3] === LISTEN)
    .map(([, local = "", , , , , , uid, , inode = ""]) => {
      const [host = "", port = ""] = local.split(":");
      return { host: decodeHost(host), port: Number.parseInt(port, 16), inode, uid: Number(uid) };
    });
}

/** The table has an address as 32-bit words in the machine's own byte order. */
function decodeHost(hex: string): string {
  const bytes = Buffer.from(hex, "hex");
  if (endianness() === "LE") bytes.swap32();
  return bytes.length === 4 ? bytes.join(".") : shortest(bytes.toString("hex").replace(/.{4}(?!$)/g, "$&:"));
}

function shortest(address: string): string {
  return new SocketAddress({ address: address.replace(/%.*/, ""), family: "ipv6" }).address;
}

/** A host name counts as local, since only its owner's configuration could have named it. */
export function localAddressTest({ network }: Host): (address: string) => boolean {
  const own = new Set([...network.addresses("IPv4"), ...network.addresses("IPv6")]);
  return (address) =>
    !isIP(address) ||
    address.startsWith("127.") ||
    own.has(isIP(address) === 6 ? shortest(address) : address);
}

/**
 * An address of this host on which a connection reaches a wildcard socket. A socket that names an address gets
 * all connections to it, so `taken` lists the addresses of the port's other sockets. `families` are those that
 * the wildcard accepts, the preferred one first. Undefined when no address is left.
 */
export function reachWildcard(
  { network }: Host,
  families: readonly AddressFamily[],
  taken: readonly string[],
): string | undefined {
  const hosts = taken.flatMap((host) => (host === "localhost" ? ["127.0.0.1", "::1"] : host));
  const firstFree = (candidates: string[]) => candidates.find((host) => !hosts.includes(host));
  for (const family of families) {
    const loopback = family === "IPv4" ? ["127.0.0.1", ...MORE_LOOPBACK] : [];
    const host = firstFree(loopback) ?? firstFree(network.addresses(family));
    if (host) return host;
  }
  return undefined;
}

/** The programs that hold these sockets, each by its master, as far as we may see them. */
export function holdersOf({ processes }: Host, sockets: readonly ListeningSocket[]): string[] {
  const wanted = new Set(sockets.map(({ inode }) => `socket:[${inode}]`));
  const masterOf = (entry: ProcessEntry): ProcessEntry => {
    const parent = processes.find(entry.parent);
    return parent?.command === entry.command ? masterOf(parent) : entry;
  };
  const holders = processes
    .list()
    .filter(({ pid }) =>
      [...(processes.descriptorsOf(pid)?.values() ?? [])].some((each) => wanted.has(each)),
    );
  return [...new Set(holders.map((entry) => masterOf(entry).pid))].map(
    (pid) => `process ${pid} (${processes.argumentsOf(pid).join(" ").trim().slice(0, 200)})`,
  );
}
