import { serverNameFor } from "@certctl/core/x509";
import { hostNames } from "./server-names.ts";
import { type Layout, type Site, servesTls, siteFor, sitesNamed } from "./sites.ts";

/** Each layout's host names, by the wildcard that would cover them. */
const hostsByWildcard = new WeakMap<Layout, Map<string, Set<string>>>();

/** The TLS sites that nginx picks by `server_name` for a certificate's names. */
export function sitesForNames(layout: Layout, names: readonly string[]): Site[] {
  const sockets = layout.sockets.filter((socket) => socket.tls);
  const hosts = new Set([...names, ...hostsUnder(layout, names)].map((name) => serverNameFor(name) ?? name));
  return [...new Set([...hosts].flatMap((host) => sitesNamed(sockets, host)))].filter(servesTls);
}

/** The configuration's host names that the wildcards among these names cover. */
export function hostsUnder(layout: Layout, names: readonly string[]): string[] {
  if (!names.some((name) => name.startsWith("*"))) return [];
  const index = hostsByWildcard.get(layout) ?? new Map<string, Set<string>>();
  if (!hostsByWildcard.has(layout)) {
    hostsByWildcard.set(layout, index);
    for (const host of layout.sites.flatMap((site) => hostNames(site.serverNames))) {
      const wildcard = host.replace(/^[^.]+/, "*");
      index.set(wildcard, (index.get(wildcard) ?? new Set<string>()).add(host));
    }
  }
  return names.flatMap((name) => [...(index.get(name) ?? [])]);
}

/** Whether nginx hands this name to the site by its `server_name`, rather than as a last resort. */
export function answersTo(site: Site, name: string): boolean {
  const host = serverNameFor(name) ?? name;
  return site.sockets.some((socket) => socket.sitesByName.find(host) && siteFor(socket, host) === site);
}
