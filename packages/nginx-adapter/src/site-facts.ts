import type { CipherList, Server } from "@certctl/core/adapter";
import { serverNameFor } from "@certctl/core/x509";
import { certificatesOf } from "./config/certificates.ts";
import { inherited } from "./config/directives.ts";
import { FileIndex } from "./config/file-index.ts";
import { sitesForNames } from "./config/match.ts";
import { hostNames } from "./config/server-names.ts";
import { type Layout, type Site, servesTls, sitesNamed } from "./config/sites.ts";

/** What the sites ask of a certificate that is yet to be ordered: its kind of key, and its names. */
export function siteFacts(layout: Layout): Required<Pick<Server, "cipherLists" | "aliasesOf">> {
  let sitesByFile: FileIndex<Site> | undefined;
  const plain = layout.sockets.filter(({ tls }) => !tls);
  return {
    cipherLists(use) {
      if (!use) return layout.sites.flatMap(ciphersOf);
      sitesByFile ??= soleCertificates(layout);
      return use.files
        .flatMap(({ path }) => [...(sitesByFile?.usersOf(path) ?? [])])
        .filter((site) => servesTls(site) && takesOldTls(site))
        .flatMap(ciphersOf);
    },
    aliasesOf(names) {
      const secure = sitesForNames(layout, names);
      const sites = [...secure, ...names.flatMap((name) => sitesNamed(plain, serverNameFor(name) ?? name))];
      return [...new Set(sites)]
        .flatMap(({ serverNames }) => hostNames(serverNames))
        .filter((alias) => sitesForNames(layout, [alias]).every((site) => secure.includes(site)));
    },
  };
}

function soleCertificates(layout: Layout): FileIndex<Site> {
  const index = new FileIndex<Site>(layout.host);
  for (const site of layout.sites) {
    const files = certificatesOf(layout, site);
    if (files.length === 1) index.add(files, site);
  }
  return index;
}

function ciphersOf({ scopes }: Site): CipherList[] {
  return inherited(scopes, "ssl_ciphers").map(({ args: [list = ""], place }) => ({ list, at: place }));
}

/** nginx settles on the protocol before it reads the SNI, so the socket's default block decides. */
function takesOldTls({ sockets }: Site): boolean {
  return sockets.some(({ tls, defaultSite }) => {
    const protocols = inherited(defaultSite.scopes, "ssl_protocols").flatMap(({ args }) => args);
    return tls && (protocols.length === 0 || protocols.some((each) => each !== "TLSv1.3"));
  });
}
