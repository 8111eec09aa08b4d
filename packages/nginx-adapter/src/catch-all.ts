import { X509Certificate } from "node:crypto";
import type { Host } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { serverNameFor } from "@certctl/core/x509";
import { portOf, requestFor } from "./challenge/route.ts";
import { sitesForNames } from "./config/match.ts";
import { isCatchAll } from "./config/server-names.ts";
import { describeSite, type Layout, type Site, servesTls } from "./config/sites.ts";
import { isAside, siteMissedBy, turnsAway } from "./content.ts";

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
    isFromCa(othersCertificate(host, path, hosts));
  if (secure.some(({ pairs }) => pairs.some(isTaken))) return [];
  return secure.filter((site) =>
    hosts.every(
      (name) =>
        !turnsAway(site, { scheme: "https", host: name, port: 443 }) && !siteMissedBy(layout, site, name),
    ),
  );
}

/** A control panel may carry the site's name on a port of its own, and be reached by the name on its certificate. */
export function refuseOthersPort(layout: Layout, names: readonly string[], httpsPort: number): void {
  const hosts = names.map((name) => serverNameFor(name) ?? name);
  for (const site of sitesForNames(layout, names)) {
    const path = site.pairs[0]?.certificate.path;
    if (!path || isStockPair(layout.host, path) || site.sockets.some((each) => portOf(each) === httpsPort))
      continue;
    const other = /DNS:(?!localhost\b)([^,]+)/.exec(
      othersCertificate(layout.host, path, hosts)?.subjectAltName ?? "",
    )?.[1];
    if (!other || !hosts.some((name) => isAside(layout, site, requestFor(name), httpsPort))) continue;
    throw new CertctlError(
      "PATH_CONFLICT",
      `${describeSite(site)} is not the site, and presents a valid certificate for ${other}, which this would replace`,
      { hint: `Make ${other} that block's server_name, reload nginx, and run this again.` },
    );
  }
}

/** The pairs that a distribution makes once, for every service on the machine. */
export function isStockPair(host: Host, path: string): boolean {
  return /\/ssl-cert-snakeoil\.\w+$|\/pki\/tls\/certs\/localhost\.crt$/.test(host.entryOf(path));
}

/** The certificate in a file, if it is for other names and has not expired. */
function othersCertificate(host: Host, path: string, names: readonly string[]): X509Certificate | undefined {
  try {
    const leaf = new X509Certificate(host.read(path));
    const isOurs = names.some((name) => leaf.checkHost(name) || leaf.subjectAltName?.includes(`:${name}`));
    return !isOurs && Date.parse(leaf.validTo) > Date.now() ? leaf : undefined;
  } catch {
    return undefined;
  }
}

function isFromCa(leaf: X509Certificate | undefined): boolean {
  return leaf !== undefined && leaf.subject !== leaf.issuer;
}
