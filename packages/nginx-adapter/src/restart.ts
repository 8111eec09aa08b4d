import type { CertificateOutline, FileRole, Host, TargetFile, Usage } from "@certctl/core/adapter";
import { algorithmFor, algorithmIn, certificatesOf, keysOf } from "./config/certificates.ts";
import { FileIndex } from "./config/file-index.ts";
import { leadsTo } from "./config/paths.ts";
import { describeFile, describeSite, type Layout, presents, type Site } from "./config/sites.ts";

type Fault = Usage["restartFault"];

/** Finds what `nginx -t` lets pass, and a handshake with the running server need not show. */
export class RestartCheck {
  readonly #layout: Layout;
  readonly #byKey: FileIndex<Site>;

  constructor(layout: Layout) {
    this.#layout = layout;
    this.#byKey = new FileIndex(layout.host);
    for (const site of layout.sites.filter(presents)) this.#byKey.add(keysOf(layout, site), site);
  }

  /** `users` are the blocks that name the certificate's file. */
  faultOf({ keyType }: CertificateOutline, files: readonly TargetFile[], users: ReadonlySet<Site>): Fault {
    const pathOf = (...roles: FileRole[]) => files.find(({ role }) => roles.includes(role))?.path;
    const [chain, key] = [pathOf("fullchain", "combined", "cert"), pathOf("key", "combined")];
    const serving = [...users].filter(presents);
    return (
      (chain && key ? this.#otherKey(serving, chain, key) : undefined) ??
      (chain ? this.#overridden(serving, chain, algorithmFor(keyType)) : undefined)
    );
  }

  /** nginx notices a key that does not match only when it is of the certificate's kind. */
  #otherKey(sites: Site[], chain: string, key: string): Fault {
    const withOurKey = this.#byKey.usersOf(key);
    for (const site of sites.filter((each) => !withOurKey.has(each))) {
      const keys = keysOf(this.#layout, site);
      // A key that we cannot name may be the right one. That is a doubt, not a fault.
      if (
        keys.some(
          ({ path }) =>
            !path || leadsTo(this.#layout.host, path, key) || isCopy(this.#layout.host, path, key),
        )
      )
        continue;
      return {
        message: `${describeSite(site)} pairs ${chain} with ${keys.map(describeFile).join(" and ") || "no key"}, which is not its key`,
        hint: `Set ssl_certificate_key to ${key} there, and reload nginx.`,
      };
    }
    return undefined;
  }

  #overridden(sites: Site[], chain: string, algorithm: string): Fault {
    for (const site of sites) {
      const loaded = certificatesOf(this.#layout, site);
      if (loaded.length < 2) continue;
      const ours = loaded.findLastIndex(({ path }) => leadsTo(this.#layout.host, path, chain));
      const later = loaded
        .slice(ours + 1)
        .find(({ path }) => algorithmIn(this.#layout.host, path) === algorithm);
      if (!later) continue;
      return {
        message: `In ${describeSite(site)}, ${describeFile(later)} takes the place of ${chain}: both have the same kind of key`,
        hint: "Take that certificate and its key out of the block, and reload nginx.",
      };
    }
    return undefined;
  }
}

function isCopy(host: Host, path: string, original: string): boolean {
  try {
    return Buffer.compare(host.read(path), host.read(original)) === 0;
  } catch {
    return false;
  }
}
