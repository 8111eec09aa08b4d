import type { CertificateOutline, Listener, TargetFile, Usage } from "@certctl/core/adapter";
import { describeListener } from "@certctl/core/adapter";
import {
  algorithmFor,
  algorithmIn,
  asSeenBy,
  certificatesOf,
  holdsName,
  loadsInWorkers,
} from "./config/certificates.ts";
import { FileIndex } from "./config/file-index.ts";
import { answersTo, sitesForNames } from "./config/match.ts";
import { hostNames } from "./config/server-names.ts";
import {
  describeFile,
  describeSite,
  type FileReference,
  type Layout,
  presents,
  type Site,
  type Socket,
  servesTls,
  siteFor,
} from "./config/sites.ts";
import { doubtAboutSite } from "./doubts.ts";
import { type Approach, Neighbourhood, selectorOf } from "./neighbours.ts";
import type { Readers } from "./process/readers.ts";
import { RestartCheck } from "./restart.ts";

const CERTIFICATE_ROLES = new Set(["cert", "fullchain", "combined"]);

/** Tells how one configuration uses a certificate's files. Built once, since a batch asks for hundreds. */
export class UsageIndex {
  readonly #layout: Layout;
  readonly #readers: Readers;
  readonly #neighbourhood: Neighbourhood;
  readonly #restart: RestartCheck;
  readonly #sitesByFile: FileIndex<Site>;
  readonly #clientUses: FileIndex<FileReference>;
  readonly #conflictsByName = new Map<string, string>();
  /** By default block, the names of the blocks that have no certificate and so show its own. */
  readonly #borrowedNames = new Map<Site, string[]>();

  constructor(layout: Layout, readers: Readers = {}) {
    this.#layout = layout;
    this.#readers = readers;
    this.#sitesByFile = new FileIndex(layout.host);
    this.#clientUses = new FileIndex(layout.host);
    this.#neighbourhood = new Neighbourhood(layout);
    this.#restart = new RestartCheck(layout);
    for (const site of layout.sites) {
      for (const name of hostNames(site.serverNames)) {
        const socket = site.sockets.find((each) => siteFor(each, name) !== site);
        if (!socket) continue;
        const where = describeListener(socket);
        const winner = siteFor(socket, name).place;
        this.#conflictsByName.set(
          name,
          `conflicting server name "${name}" on ${where}: the block at ${winner} hides the one at ${site.place}`,
        );
      }
      this.#sitesByFile.add(certificatesOf(layout, site), site);
      if (site.pairs.length > 0 || site.rejectsHandshakes) continue;
      for (const { defaultSite } of site.sockets.filter(({ tls }) => tls)) {
        const borrowed = this.#borrowedNames.get(defaultSite) ?? [];
        borrowed.push(...hostNames(site.serverNames));
        this.#borrowedNames.set(defaultSite, borrowed);
      }
    }
    for (const reference of layout.clientCertificates) this.#clientUses.add([reference], reference);
  }

  mentions(path: string): boolean {
    return this.#sitesByFile.usersOf(path).size + this.#clientUses.usersOf(path).size > 0;
  }

  of(certificate: CertificateOutline, files: readonly TargetFile[]): Usage {
    const paths = files.filter(({ role }) => CERTIFICATE_ROLES.has(role)).map(({ path }) => path);
    const users = new Set(paths.flatMap((path) => [...this.#sitesByFile.usersOf(path)]));
    const conflicts = certificate.names.flatMap((name) => this.#conflictsByName.get(name) ?? []);
    const unseen = certificate.forServers ? this.#neighbourhood.unseen(certificate.names, users) : [];
    const chosen = certificate.forServers
      ? this.#neighbourhood.throughVariables(paths, certificate.names)
      : [];
    const filledIn = chosen.map(({ site, serverName }) => asSeenBy(this.#layout, site, serverName));
    const presenters = [...users].filter(presents);
    const twin = this.#twinOf(certificate, paths, presenters);
    return {
      reader: this.#readers.master,
      ...this.#usage(certificate, paths, [...users], chosen),
      ...(presenters.length > 0 && { isPresented: true }),
      ...(twin && { twin }),
      restartFault: this.#restart.faultOf(certificate, files, new Set([...users, ...filledIn])),
      ...(unseen.length > 0 && { unseen }),
      ...(conflicts.length > 0 && { conflicts }),
    };
  }

  /** OpenSSL keeps one certificate for each kind of key in a block. */
  #twinOf({ keyType }: CertificateOutline, paths: string[], sites: Site[]): string | undefined {
    const isSameKind = (path: string | undefined) =>
      algorithmIn(this.#layout.host, path) === algorithmFor(keyType);
    const files = sites.map((site) => certificatesOf(this.#layout, site)).filter(({ length }) => length > 1);
    if (files.length === 0 || paths.some(isSameKind)) return undefined;
    return files.flat().find(({ path }) => isSameKind(path))?.path;
  }

  #usage(
    { names, forServers }: CertificateOutline,
    paths: string[],
    users: Site[],
    chosen: Approach[],
  ): Usage {
    const serving = users.filter((site) => servesTls(site) && !isHidden(site));
    if (serving.length > 0 || chosen.length > 0) {
      // A block without a certificate has something to lose only where the one that it borrows has its name.
      const borrowed = (site: Site) =>
        this.#borrowedNames
          .get(site)
          ?.filter((name) => paths.some((path) => holdsName(this.#layout.host, path, name))) ?? [];
      const sites = serving
        .map((site) => [...new Set([...namesOf(site, names), ...borrowed(site)])])
        .filter((hosts) => hosts.length > 0);
      const found = { ...this.#listeners(serving, names, chosen), sites };
      const { listeners, unverifiable } = found;
      if (listeners.length > 0 || !unverifiable) return { ...found, kind: "served" };
      return { ...found, kind: "unobservable", listeners: [], unverifiable };
    }

    const unseen = (unverifiable: string): Usage => ({
      kind: "unobservable",
      listeners: [],
      sites: [],
      unverifiable,
    });
    const [clientUse] = paths.flatMap((path) => [...this.#clientUses.usersOf(path)]);
    if (clientUse) {
      const { name, place } = clientUse.directive;
      return unseen(`nginx shows it only to its backends (${name} at ${place})`);
    }
    const unasked = users.find(({ unseenOver }) => unseenOver === "STARTTLS");
    if (unasked) return unseen(`${describeSite(unasked)} shows it only after STARTTLS`);
    const [user] = users;
    if (user?.unseenOver && !user.rejectsHandshakes)
      return unseen(`${describeSite(user)} has no TLS listener on TCP`);
    if (user) {
      const [fault, hint] = refusalBy(user);
      const unverifiable = `${describeSite(user)} ${fault}`;
      return { kind: "unused", listeners: [], sites: [], unverifiable, hint, isRefused: true };
    }

    // The path may reach nginx under another name, through a mount or a variable.
    const named = forServers ? sitesForNames(this.#layout, names) : [];
    const [site] = named;
    if (!site) {
      const { file, sites } = this.#layout;
      const unverifiable = `no ${forServers ? "" : "proxy_"}ssl_certificate in ${file} names ${paths[0]} yet`;
      if (!forServers || sites.some(loadsInWorkers)) return unseen(unverifiable);
      const hint = `Point the site's ssl_certificate at ${paths[0]} and its ssl_certificate_key at the key beside it, and reload nginx. Or add --edit-config.`;
      const neighbours = this.#neighbourhood.byDefault(names);
      return { kind: "unused", listeners: [], sites: [], unverifiable, hint, neighbours };
    }
    const theirs = site.pairs.map(({ certificate }) => describeFile(certificate)).join(" and ");
    const hint = `${describeSite(site)} has ${theirs || "no ssl_certificate"}. Point it at ${paths[0]}, or install without --dir.`;
    return { ...this.#listeners(named, names), kind: "other-files", sites: [], hint };
  }

  /** `chosen` are the ways to blocks that load our file for some names only. */
  #listeners(fixed: Site[], names: string[], chosen: Approach[] = []) {
    const listeners: Listener[] = [];
    let unverifiable: string | undefined;
    const sites = [...new Set([...fixed, ...chosen.map(({ site }) => site)])];
    for (const site of sites) {
      const before = listeners.length;
      const approaches = chosen.filter((approach) => approach.site === site);
      for (const socket of approaches.length > 0 ? [] : site.sockets.filter(({ tls }) => tls)) {
        const selector = selectorOf(site, socket, names);
        if (selector) approaches.push({ site, socket, ...selector });
        else unverifiable ??= `certctl knows no SNI that selects ${describeSite(site)}`;
      }
      for (const { socket, serverName } of approaches) {
        const listener = this.#neighbourhood.listenerOn(socket, serverName);
        if (listener) listeners.push(listener);
        unverifiable ??= doubtAboutSite(this.#layout, site, socket, serverName);
      }
      if (listeners.length === before) unverifiable ??= `no local address leads to ${describeSite(site)}`;
    }
    unverifiable ??= this.#neighbourhood.doubtAround(sites, names);
    return {
      listeners,
      neighbours: this.#neighbourhood.around(sites, names),
      ...(sites.some(loadsInWorkers) && { reader: this.#readers.workers }),
      ...(unverifiable && { unverifiable }),
    };
  }
}

/** Why a block that loads the files shows them to nobody, and the fix. */
function refusalBy(site: Site): [fault: string, hint: string] {
  if (site.rejectsHandshakes)
    return ["is set to reject handshakes", "Take ssl_reject_handshake out of that block, and reload nginx."];
  return servesTls(site)
    ? ["is hidden by an earlier block of the same name", "Remove one of the two blocks, and reload nginx."]
    : ["has no TLS listener on TCP", "Give that block a `listen 443 ssl;` line, and reload nginx."];
}

/** Its own host names, and those of the certificate that its wildcards and patterns take. */
function namesOf(site: Site, names: string[]): string[] {
  return [...new Set([...hostNames(site.serverNames), ...names.filter((name) => answersTo(site, name))])];
}

/** Whether earlier blocks have taken all its names, as happens to a forgotten copy of a site. */
function isHidden(site: Site): boolean {
  const names = hostNames(site.serverNames);
  const isReached = (socket: Socket) =>
    socket.defaultSite === site || names.some((name) => siteFor(socket, name) === site);
  return (
    names.length === site.serverNames.length &&
    names.length > 0 &&
    !site.sockets.some((socket) => socket.tls && isReached(socket))
  );
}
