import { type AddressFamily, type Host, reachWildcard } from "@certctl/core/adapter";
import type { Address } from "@certctl/core/system";
import { endpointsOf, isWildcard, overTcp } from "./address.ts";
import { isDisabled, linesOf, type Section } from "./lines.ts";

interface Claim {
  /** `0.0.0.0` or `::` for a wildcard. */
  host: string;
  firstPort: number;
  lastPort: number;
}

/**
 * Where a connection lands on this address of a `bind` line, and not on another line's.
 * `endpoint` is one that `endpointsOf` gave for it. Undefined when other lines leave no way in.
 */
export type WayTo = (address: string, endpoint: Address, options: readonly string[]) => Address | undefined;

/** Of the TCP addresses of all `bind` lines, the kernel gives a connection to the one that fits it most closely. */
export function waysInto(machine: Host, sections: readonly Section[]): WayTo {
  const claims = sections
    .filter((section) => !isDisabled(section))
    .flatMap((section) => linesOf(section, "bind"))
    .flatMap(({ words }) => (words[1] ?? "").split(","))
    .flatMap(claimOf);
  return (address, endpoint, options) => {
    if (!isWildcard(address)) return endpoint;
    const { port } = endpoint;
    const taken = claims
      .filter((each) => each.firstPort <= port && port <= each.lastPort)
      .map(({ host }) => host);
    const host = reachWildcard(machine, familiesOf(endpoint.host, options, taken), taken);
    if (host) return { host, port };
    // This host has no IPv6 at all. The probe then says so, and leaves the address out.
    return taken.includes(endpoint.host) || taken.includes("localhost") ? undefined : endpoint;
  };
}

/** A dual-stack socket answers on IPv4 too, unless an IPv4 wildcard on its port takes those connections. */
function familiesOf(loopback: string, options: readonly string[], taken: string[]): AddressFamily[] {
  if (loopback !== "::1") return ["IPv4"];
  return options.includes("v4v6") && !taken.includes("0.0.0.0") ? ["IPv4", "IPv6"] : ["IPv6"];
}

function claimOf(address: string): Claim[] {
  const [first, last = first] = overTcp(endpointsOf(address));
  if (!first || !last) return [];
  const wildcard = first.host === "::1" ? "::" : "0.0.0.0";
  return [{ host: isWildcard(address) ? wildcard : first.host, firstPort: first.port, lastPort: last.port }];
}
