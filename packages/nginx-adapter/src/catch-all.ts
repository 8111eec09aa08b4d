import { X509Certificate } from "node:crypto";
import type { Host } from "@certctl/core/adapter";
import { serverNameFor } from "@certctl/core/x509";
import { isCatchAll } from "./config/server-names.ts";
import { type Layout, type Site, servesTls } from "./config/sites.ts";
import { siteMissedBy, turnsAway } from "./content.ts";

/**
 * The catch-all TLS blocks that are the site of these names, as on a server with one site. Beside named TLS sites,
 * a catch-all is there to turn strangers away. `ownFiles` are those that the certificate is known to go to.
 */
export function catchAllsFor(layout: Layout, names: readonly string[], ownFiles: readonly string[]): Site[] {
  const secure = layout.sites.filter(servesTls);
  if (!secure.every(({ serverNames }) => isCatchAll(serverNames))) return [];
  const { host } = layout;
  const hosts = names.map((name) => serverNameFor(name) ?? name);
  const isTaken = ({ certificate: { path } }: Site["pairs"][number]) =>
    path &&
    !ownFiles.some((own) => host.entryOf(own) === host.entryOf(path)) &&
    isForOthers(host, path, hosts);
  if (secure.some(({ pairs }) => pairs.some(isTaken))) return [];
  return secure.filter((site) =>
    hosts.every(
      (name) =>
        !turnsAway(site, { scheme: "https", host: name, port: 443 }) && !siteMissedBy(layout, site, name),
    ),
  );
}

/** Whether the file holds a certificate that a CA issued for other names, and that has not expired. */
function isForOthers(host: Host, path: string, names: readonly string[]): boolean {
  try {
    const leaf = new X509Certificate(host.read(path));
    const isOurs = names.some((name) => leaf.checkHost(name) || leaf.subjectAltName?.includes(`:${name}`));
    return !isOurs && leaf.subject !== leaf.issuer && Date.parse(leaf.validTo) > Date.now();
  } catch {
    return false;
  }
}
