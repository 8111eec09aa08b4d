import { join } from "node:path";
import type { CertificateOutline, Host, TargetFile } from "@certctl/core/adapter";
import { CertctlError, type KeyType } from "@certctl/core/api";
import { covers } from "@certctl/core/x509";
import { catchAllsFor } from "./catch-all.ts";
import { algorithmFor, algorithmIn, matchedPairs } from "./config/certificates.ts";
import { all } from "./config/directives.ts";
import { sitesForNames } from "./config/match.ts";
import { entriesBehind } from "./config/paths.ts";
import { hostNames } from "./config/server-names.ts";
import {
  describeFile,
  describeSite,
  type KeyPair,
  type Layout,
  presents,
  type Site,
  servesTls,
} from "./config/sites.ts";

const MAX_LISTED = 20;
const OR_DIR = "Or choose a folder with --dir, and point nginx at its fullchain.pem and privkey.pem.";

export function filesIn(folder: string): TargetFile[] {
  return [
    { path: join(folder, "fullchain.pem"), role: "fullchain" },
    { path: join(folder, "privkey.pem"), role: "key" },
  ];
}

/** The files from which nginx serves the certificate's names. It never guesses between two. */
export function findFiles(
  layout: Layout,
  certificate: CertificateOutline,
  installed: string[] = [],
): TargetFile[] {
  if (!certificate.forServers) {
    throw unclear(
      `${certificate.name} is a client certificate, so no server block tells where it belongs`,
      layout.clientCertificates.map(describeFile),
      "Choose a folder with --dir, and point proxy_ssl_certificate at its fullchain.pem.",
    );
  }
  const { host } = layout;
  const sites = findSites(layout, certificate, installed);
  const choices = sites.map((site) => pathsOf(site, choosePair(host, site, certificate.keyType)));
  const [choice] = choices;
  if (!choice || new Set(choices.map((paths) => paths.map(host.entryOf).join("\0"))).size > 1) {
    throw unclear(
      `The server blocks for ${certificate.names.join(", ")} name different files`,
      sites.map(describeCandidate),
      `Give them the same ssl_certificate and ssl_certificate_key. ${OR_DIR}`,
    );
  }
  const [chain, key] = choice;
  refuseSharedHalf(layout, chain, key);
  if (host.entryOf(chain) === host.entryOf(key)) return [{ path: chain, role: "combined" }];
  return [
    { path: chain, role: "fullchain" },
    { path: key, role: "key" },
  ];
}

function findSites(layout: Layout, { names }: CertificateOutline, installed: string[]): Site[] {
  const named = sitesForNames(layout, names);
  if (named.length > 0) return named;
  const mail = layout.sites.filter(
    ({ unseenOver, serverNames }) =>
      unseenOver === "STARTTLS" && hostNames(serverNames).some((name) => covers(names, name)),
  );
  if (mail.length > 0) return mail;
  const secure = layout.sites.filter(servesTls);
  if (catchAllsFor(layout, names, installed).length > 0) return secure;
  throw unclear(
    `No server block in ${layout.file} serves ${names.join(", ")} over TLS`,
    secure.map(describeCandidate),
    `Add --edit-config, which gives the site TLS. ${OR_DIR}`,
  );
}

function choosePair(host: Host, site: Site, keyType: KeyType): KeyPair {
  const pairs = matchedPairs(host, site);
  if (pairs.length === 0) {
    throw unclear(`${describeSite(site)} has no ssl_certificate`, [], `Give it one. ${OR_DIR}`);
  }
  if (pairs.length === 1 && pairs[0]) return pairs[0];
  const sameKind = pairs.filter(
    ({ certificate }) => algorithmIn(host, certificate.path) === algorithmFor(keyType),
  );
  const missing = pairs.filter(({ certificate: { path } }) => path && !host.stat(path));
  const [pair, rival] = sameKind.length > 0 ? sameKind : missing;
  if (pair && !rival) return pair;
  throw unclear(
    `${describeSite(site)} has ${pairs.length} certificates, and it is unclear which is for a ${keyType} key`,
    pairs.map(({ certificate }) => describeFile(certificate)),
    `Add them to the block one at a time, installing each before the next. ${OR_DIR}`,
  );
}

function pathsOf(site: Site, { certificate, key }: KeyPair): [certificate: string, key: string] {
  if (!key) throw unclear(`${describeSite(site)} has no ssl_certificate_key`, [], `Give it one. ${OR_DIR}`);
  if (certificate.path && key.path) return [certificate.path, key.path];
  const [acme] = all(site.scopes[1], "acme_certificate");
  if (acme) {
    throw unclear(
      `nginx renews the certificate of ${describeSite(site)} itself, with acme_certificate (${acme.place})`,
      [],
      "Take that line out, and give ssl_certificate and ssl_certificate_key fixed paths.",
    );
  }
  throw unclear(
    `${describeSite(site)} takes its certificate from a variable, or from no path that certctl can name`,
    [certificate, key].filter(({ path }) => !path).map(describeFile),
    "Write a fixed path there, or give the folder that it stands for with --dir.",
  );
}

/** A new key breaks any other certificate that is paired with the old one, and `nginx -t` may not notice. */
function refuseSharedHalf(layout: Layout, chain: string, key: string): void {
  const { host } = layout;
  const [chainEntry, keyEntry] = [host.entryOf(chain), host.entryOf(key)];
  const users = host.once(`nginx pairs ${layout.file}`, () => pairsByEntry(layout));
  for (const { site, certificate, keyFile, chains, keys } of [chainEntry, keyEntry].flatMap(
    (entry) => users.get(entry) ?? [],
  )) {
    const usesChain = chains.includes(chainEntry);
    if (usesChain === keys.includes(keyEntry)) continue;
    const [shared, other] = usesChain ? [chain, keyFile] : [key, certificate];
    throw new CertctlError(
      "PATH_CONFLICT",
      `Replacing ${shared} would break ${describeSite(site)}, which pairs it with ${describeFile(other)}`,
      { hint: `Give each certificate a key file of its own. ${OR_DIR}` },
    );
  }
}

/** Every pair that a site serves, under each file and link that it is read through. */
function pairsByEntry(layout: Layout) {
  const { host } = layout;
  const pairs = layout.sites.filter(presents).flatMap((site) =>
    matchedPairs(host, site).flatMap(({ certificate, key: keyFile }) =>
      certificate.path && keyFile?.path
        ? {
            site,
            certificate,
            keyFile,
            chains: entriesBehind(host, certificate.path),
            keys: entriesBehind(host, keyFile.path),
          }
        : [],
    ),
  );
  const byEntry = new Map<string, typeof pairs>();
  for (const pair of pairs)
    for (const entry of [...pair.chains, ...pair.keys])
      if (!byEntry.get(entry)?.push(pair)) byEntry.set(entry, [pair]);
  return byEntry;
}

function describeCandidate(site: Site): string {
  const paths = site.pairs.map(({ certificate }) => certificate.path ?? "no fixed path");
  return `${describeSite(site)}: ${paths.join(", ") || "no ssl_certificate"}`;
}

function unclear(message: string, candidates: string[], hint: string): CertctlError {
  const more = candidates.length > MAX_LISTED ? [`and ${candidates.length - MAX_LISTED} more`] : [];
  const lines = [message, ...candidates.slice(0, MAX_LISTED), ...more];
  return new CertctlError("CONFIG_UNCLEAR", lines.join("\n"), { hint });
}
