import { join } from "node:path";
import type { CertificateOutline, EditWishes, Proposal } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { chooseFile } from "../choose-file.ts";
import { isStatusPage, type Socket } from "../config/frontends.ts";
import { orUnclear } from "../errors.ts";
import { filesAt, type Place } from "../locate.ts";
import type { LocateOptions } from "../plugin.ts";
import { findPassthrough } from "../site/passthrough.ts";
import { isAside, siteSockets } from "../site/sockets.ts";
import { routeChallenges, traceChallenges } from "./challenges.ts";
import { Draft } from "./draft.ts";
import { inheritFormerNames, replaceEarlierFiles } from "./earlier.ts";
import { openFrontend } from "./frontend.ts";
import { loadingBinds, serveHttps } from "./https.ts";
import type { Edit, Https } from "./model.ts";
import { addRedirect, dropStaleRedirects, servesAlike } from "./redirect.ts";

/** The edit that gives a site what it lacks of a challenge route, a TLS bind and a redirect. */
export function proposeEdit(
  place: Place,
  certificate: CertificateOutline,
  options: LocateOptions,
  wishes: EditWishes,
): Proposal | undefined {
  const { server, installation } = place;
  if (!installation || !certificate.forServers) return undefined;
  const edit = startEdit({ certificate, wishes, inventory: installation.inventory() }, options);
  const { chosen, site } = edit;
  const passthrough = findPassthrough(edit.inventory.relays, site, certificate.names, wishes.httpsPort);
  if (passthrough && (wishes.eager || !isForOtherPort(edit, options))) throw passthrough;
  const challenges = traceChallenges(edit);
  const worksAsItIs = typeof chosen === "string" && (!challenges || challenges.route);
  if (worksAsItIs && !wishes.eager) return undefined;

  inheritFormerNames(edit);
  const plain = challenges?.beside.length ? openFrontend(edit, challenges.beside) : site;
  // Before the steps that need the certificate, since `routeChanges` is the draft so far.
  const routing = challenges && routeChallenges(edit, plain, challenges);
  const https = serveHttps(edit, replaceEarlierFiles(edit));
  dropStaleRedirects(edit);
  const redirects = wishes.redirect && addRedirect(edit, plain, https);

  const changes = edit.draft.changes();
  if (changes.length === 0) return undefined;
  return {
    lacks: edit.lacks,
    caveats: caveatsOf(edit, https),
    code: chosen instanceof CertctlError && chosen.code === "PATH_CONFLICT" ? chosen.code : "CONFIG_UNCLEAR",
    placement: { files: filesAt(place, edit.pem, options), server },
    changes,
    redirects,
    ...routing,
    opens: https.opened.map(({ host, port }) => ({ host, port })),
  };
}

function startEdit(given: Pick<Edit, "certificate" | "wishes" | "inventory">, options: LocateOptions): Edit {
  const { certificate, wishes, inventory } = given;
  const { config, relays } = inventory;
  const { names } = certificate;
  const all = relays.socketsFor(names);
  const site = siteSockets(all, names);
  const isRelayed = all.some(({ via }) => via);
  const isHidden = (at: string) => isRelayed && relays.isBehind(at);
  const sockets = all.filter((socket) =>
    !socket.via && socket.port !== wishes.httpsPort && isHidden(socket.line.at)
      ? false
      : !isAside(socket, site, all, names, wishes),
  );
  const has = (some: Socket[], at: string) => some.some(({ line }) => line.at === at);
  const aside = config.binds.filter(({ at }) => (has(all, at) || isHidden(at)) && !has(sockets, at));
  // A certificate stays in the file that it is installed in, wherever that is loaded.
  const inUse = (options.installed ?? [])
    .flatMap((path) => inventory.loading(path))
    .flatMap((slot) => inventory.bindsOf(slot));
  const isServed = inUse.some((bind) => !aside.includes(bind));
  const binds = config.binds.filter((bind) => !aside.includes(bind) || (!isServed && inUse.includes(bind)));
  const chosen = options.pem ?? orUnclear(() => chooseFile(inventory, certificate, options.installed, binds));
  const pem = typeof chosen === "string" ? chosen : join(wishes.folder, `${certificate.name}.pem`);
  return {
    ...given,
    sockets,
    aside,
    site,
    chosen,
    pem,
    draft: new Draft(config, certificate.name),
    lacks: [],
  };
}

/** Whether the file is one that the user has named, that is in use, or that a bind with its own port loads. */
function isForOtherPort(edit: Edit, { pem, installed = [] }: LocateOptions): boolean {
  const { host, relays } = edit.inventory;
  return (
    pem !== undefined ||
    installed.some((path) => host.entryOf(path) === host.entryOf(edit.pem)) ||
    loadingBinds(edit).some(({ at }) => !relays.isBehind(at))
  );
}

function caveatsOf({ certificate, site }: Edit, { wasLoaded, sockets, joined }: Https): string[] {
  const astray = certificate.names.filter(
    (name) =>
      !joined.includes(name) &&
      site.some((from) => !isStatusPage(from.proxy) && !sockets.some((to) => servesAlike(from, to, name))),
  );
  const caveat = `Over HTTPS, HAProxy may not send ${astray.join(", ")} where it does over HTTP. Give the frontend ${sockets[0]?.proxy.name} a use_backend for that.`;
  return !wasLoaded && astray.length > 0 ? [caveat] : [];
}
