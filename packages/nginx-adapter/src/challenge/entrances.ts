import type { Entrance } from "@certctl/core/adapter";
import { formatAddress } from "@certctl/core/system";
import { describeSite, type Layout, type Site, type Socket, siteFor } from "../config/sites.ts";
import { reach } from "../reach.ts";
import { ADD_ROUTE, follow, portOf, requestFor, sitesFor, socketsFor } from "./route.ts";
import { filtersVisitors } from "./trace.ts";

/** The sockets on which the CA could ask for these names, with what the configuration says would happen. */
export function findEntrances(layout: Layout, names: string[], prefix: string): Entrance[] {
  const tlsPorts = layout.sockets.flatMap((socket) => (socket.tls && portOf(socket)) || []);
  return names.flatMap((name) => {
    const request = requestFor(name);
    const meant = sitesFor(layout, request);
    return socketsFor(layout, request).flatMap((socket) => {
      const address = reach(layout.host, socket, layout.sockets);
      // Only the proxy in front speaks to a PROXY socket, and it may well route challenges itself.
      if (!address || "path" in address || "path" in socket.address || socket.proxyProtocol) return [];
      const site = siteFor(socket, name);
      const { ending } = follow(layout, site, request, prefix);
      const blocked =
        "obstacle" in ending
          ? { cause: `${describeSite(site)}: ${ending.obstacle}`, hint: ADD_ROUTE }
          : undefined;
      return {
        name,
        bound: socket.address.host,
        address,
        tlsPorts,
        isNamed: socket.sitesByName.find(name) !== undefined,
        filtersVisitors: filtersVisitors(site, request),
        fault: meant[0] && !meant.includes(site) ? absence(meant[0], site, socket.address) : blocked,
      };
    });
  });
}

function absence(meant: Site, instead: Site, address: Extract<Socket["address"], { port: number }>) {
  const listen = address.host === "0.0.0.0" ? address.port : formatAddress(address);
  return {
    cause: `${describeSite(meant)} does not listen on ${formatAddress(address)}, so ${describeSite(instead)} answers there`,
    hint: `Add \`listen ${listen};\` to the block at ${meant.place}, reload nginx, and run \`certctl issue\` for it again with --edit-config.`,
  };
}
