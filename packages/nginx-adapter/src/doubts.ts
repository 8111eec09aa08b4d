import { asSeenBy, certificatesOf, keysOf, unknownDirectiveOf } from "./config/certificates.ts";
import { inherited } from "./config/directives.ts";
import { sitesForNames } from "./config/match.ts";
import {
  describeFile,
  describeSite,
  isOn,
  type Layout,
  type Site,
  type Socket,
  siteFor,
} from "./config/sites.ts";
import { siteMissedBy } from "./content.ts";

// Why a handshake from this host may not show what every client gets, now or after a restart.
// Each reason makes the target "not verified", and is worded to follow those words.

/** About a block that presents our certificate on this socket. */
export function doubtAboutSite(
  layout: Layout,
  site: Site,
  socket: Socket,
  serverName: string | undefined,
): string | undefined {
  // A script in the default block sees every ClientHello, before the SNI has chosen a block.
  const unknown =
    unknownDirectiveOf(site) ??
    socket.defaultSite.scopes[1].find(({ name }) => name.startsWith("ssl_client_hello_by_"));
  if (unknown)
    return `certctl cannot tell which certificate ${unknown.name} (${unknown.place}) gives each client`;

  const missed = serverName && siteMissedBy(layout, site, serverName);
  if (missed && sitesForNames(layout, [serverName]).length === 0)
    return `${serverName} reaches only the catch-all at ${site.place} over HTTPS, and not its site at ${missed.place}`;

  const seen = asSeenBy(layout, site, serverName);
  const unnamed = [...certificatesOf(layout, seen), ...keysOf(layout, seen)].find(({ path }) => !path);
  if (unnamed) return `certctl cannot tell what ${describeFile(unnamed)} loads for each client`;

  const [staple] = inherited(site.scopes, "ssl_stapling_file");
  if (staple && isOn(site.scopes, "ssl_stapling"))
    return `the OCSP response in ssl_stapling_file (${staple.place}) may be for another certificate`;
  return undefined;
}

/** About where one of the certificate's names goes, on the sockets that clients could bring it to. */
export function doubtAboutName(host: string, sockets: readonly Socket[]): string | undefined {
  for (const { sitesByName } of sockets) {
    const pattern = sitesByName.unreadableFor(host);
    if (pattern) return `certctl cannot tell whether server_name ${pattern} takes ${host}`;
  }
  // The running server may still answer, if it has not been reloaded since.
  const [first, ...others] = sockets.map((socket) => siteFor(socket, host));
  if (first?.rejectsHandshakes && others.every((site) => site.rejectsHandshakes))
    return `${describeSite(first)} is set to reject handshakes for ${host}`;
  return undefined;
}
