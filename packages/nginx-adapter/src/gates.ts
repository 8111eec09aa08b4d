import type { Gate, LastingSessions, Listener } from "@certctl/core/adapter";
import { type Directive, inherited } from "./config/directives.ts";
import { describeSite, type Layout, presents, referenceIn, type Site, type Socket } from "./config/sites.ts";
import { Neighbourhood, selectorOf } from "./neighbours.ts";
import type { Binary } from "./process/binary.ts";

/** From this version on, nginx chooses the block before it looks for a session. Before, the default block decided. */
const CHOOSES_BLOCK_FIRST = [1, 29, 2];

/** The blocks that verify clients. */
export function gatesOf(layout: Layout, binary: Binary | undefined): Gate[] {
  const neighbourhood = new Neighbourhood(layout);
  const choosesFirst = isAtLeast(binary?.version ?? [], CHOOSES_BLOCK_FIRST);
  return layout.sites
    .filter((site) => presents(site) && verifies(site))
    .map((site) => {
      const sockets = site.sockets.filter(({ tls }) => tls);
      const listeners = sockets.flatMap((socket): Listener | [] => {
        const selector = selectorOf(site, socket, []);
        return (selector && neighbourhood.listenerOn(socket, selector.serverName)) ?? [];
      });
      const [caFile, trusted] = [
        pathOf(layout, site, "ssl_client_certificate"),
        pathOf(layout, site, "ssl_trusted_certificate"),
      ];
      const lasting = sockets.flatMap(
        (socket) => sessionsOn(layout, socket, choosesFirst ? site : socket.defaultSite) ?? [],
      );
      return {
        place: describeSite(site),
        listeners,
        speaksHttp: site.isHttp,
        caFiles: [caFile ?? trusted ?? []].flat(),
        otherCaFiles: caFile && trusted ? [trusted] : [],
        crlFile: pathOf(layout, site, "ssl_crl"),
        howToLoad: (crlFile) => `Set ssl_crl to ${crlFile} there`,
        sessions: lasting.find(({ endedBy }) => !endedBy || endedBy !== caFile) ?? lasting[0],
      };
    });
}

/**
 * The cache and the ticket keys are always the default block's. A session is resumed only under the CA names of
 * the block that `decides`, which has none unless it verifies clients.
 */
function sessionsOn(layout: Layout, { defaultSite }: Socket, decides: Site): LastingSessions | undefined {
  const cache = inherited(defaultSite.scopes, "ssl_session_cache").find(({ args }) =>
    args.some((each) => each.startsWith("shared:")),
  );
  const keys = setting(defaultSite, "ssl_session_ticket_key");
  const issuesTickets = [defaultSite, decides].some(
    (site) => setting(site, "ssl_session_tickets")?.args[0] !== "off",
  );
  const causes = [cache, issuesTickets ? keys : undefined].filter((each) => each !== undefined);
  if (causes.length === 0) return undefined;
  const steps = causes.map(({ name, place }) =>
    name === "ssl_session_cache" ? `set ${name} to off at ${place}` : `remove every ${name} at ${place}`,
  );
  return {
    cause: causes.map(({ name, place }) => `${name} at ${place}`).join(" and "),
    fix: steps.join(", ").replace(/^./, (first) => first.toUpperCase()),
    endedBy: verifies(decides) ? pathOf(layout, decides, "ssl_client_certificate") : undefined,
  };
}

function verifies(site: Site): boolean {
  return /^(on|optional|optional_no_ca)$/i.test(setting(site, "ssl_verify_client")?.args[0] ?? "");
}

function setting({ scopes }: Site, name: string): Directive | undefined {
  return inherited(scopes, name)[0];
}

function pathOf(layout: Layout, site: Site, name: string): string | undefined {
  const directive = setting(site, name);
  return directive && referenceIn(layout, directive).path;
}

function isAtLeast(version: readonly number[], wanted: readonly number[]): boolean {
  const index = wanted.findIndex((part, at) => part !== version[at]);
  return index < 0 || (version[index] ?? 0) > (wanted[index] ?? 0);
}
