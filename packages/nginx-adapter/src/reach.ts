import { type AddressFamily, type Host, type Listener, reachWildcard } from "@certctl/core/adapter";
import type { Socket } from "./config/sites.ts";

/**
 * Where a connection from this host lands on the socket. nginx gives `127.0.0.1:443` to the blocks that
 * name it, so a wildcard socket on that port has to be reached by another address.
 * Undefined when there is none, as for `[::]` on a host without IPv6 addresses.
 */
export function reach(
  host: Host,
  socket: Socket,
  sockets: readonly Socket[],
): Listener["address"] | undefined {
  const { address } = socket;
  if ("path" in address || (address.host !== "0.0.0.0" && address.host !== "::")) return address;
  const taken = sockets.flatMap(({ address: other }) =>
    "port" in other && other.port === address.port ? other.host : [],
  );
  const families: AddressFamily[] = [address.host === "::" ? "IPv6" : "IPv4"];
  if (address.host === "::" && socket.dualStack) families.push("IPv4");
  const free = reachWildcard(host, families, taken);
  return free ? { host: free, port: address.port } : undefined;
}
