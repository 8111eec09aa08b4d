import type { CertificateOutline, FileRole, Host, TargetFile, Usage } from "@certctl/core/adapter";
import { algorithmFor, algorithmIn, certificatesOf, keysOf } from "./config/certificates.ts";
import { inherited } from "./config/directives.ts";
import { FileIndex } from "./config/file-index.ts";
import { leadsTo } from "./config/paths.ts";
import { describeFile, describeSite, type Layout, presents, referenceIn, type Site } from "./config/sites.ts";

type Fault = Usage["restartFault"];

/** Finds what `nginx -t` lets pass, and a handshake with the running server need not show. */
export class RestartCheck {
  readonly #layout: Layout;
  readonly #byKey: FileIndex<Site>;
  /** The blocks that verify clients, by their CA files and by their CRL. */
  readonly #byClientCa: FileIndex<Site>;
  readonly #byCrl: FileIndex<Site>;
  /** By CA and CRL file, which many certificates may share. */
  readonly #uncheckedSites = new Map<string, Site | undefined>();

  constructor(layout: Layout) {
    this.#layout = layout;
    this.#byKey = new FileIndex(layout.host);
    this.#byClientCa = new FileIndex(layout.host);
    this.#byCrl = new FileIndex(layout.host);

    for (const site of layout.sites.filter(presents)) {
      const files = (name: string) => inherited(site.scopes, name).map((each) => referenceIn(layout, each));
      this.#byKey.add(keysOf(layout, site), site);
      if (!/^(on|optional)$/i.test(inherited(site.scopes, "ssl_verify_client")[0]?.args[0] ?? "")) continue;
      this.#byClientCa.add([...files("ssl_client_certificate"), ...files("ssl_trusted_certificate")], site);
      this.#byCrl.add(files("ssl_crl"), site);
    }
  }

  /** `users` are the blocks that name the certificate's file. */
  faultOf({ keyType }: CertificateOutline, files: readonly TargetFile[], users: ReadonlySet<Site>): Fault {
    const pathOf = (...roles: FileRole[]) => files.find(({ role }) => roles.includes(role))?.path;
    const [chain, key] = [pathOf("fullchain", "combined", "cert"), pathOf("key", "combined")];
    const [ca, crl] = [pathOf("ca-bundle", "root"), pathOf("crl")];
    const serving = [...users].filter(presents);
    return (
      (chain && key ? this.#otherKey(serving, chain, key) : undefined) ??
      (chain ? this.#overridden(serving, chain, algorithmFor(keyType)) : undefined) ??
      (ca && crl ? this.#unusedCrl(serving, ca, crl) : undefined)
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

  #unusedCrl(own: Site[], ca: string, crl: string): Fault {
    const [verifying, checking] = [this.#byClientCa.usersOf(ca), this.#byCrl.usersOf(crl)];
    const pair = `${ca}\0${crl}`;
    // Another certificate's block may share the CA file and be given a CRL file of its own.
    if (!this.#uncheckedSites.has(pair)) {
      const lacksCrl = ({ scopes }: Site) => checking.size === 0 || inherited(scopes, "ssl_crl").length === 0;
      this.#uncheckedSites.set(pair, [...verifying].find(lacksCrl));
    }
    const site =
      own.find((each) => verifying.has(each) && !checking.has(each)) ?? this.#uncheckedSites.get(pair);
    return (
      site && {
        message: `${describeSite(site)} verifies clients with ${ca} but does not load ${crl}, so revoked clients get in`,
        hint: `Set ssl_crl to ${crl} there, and reload nginx.`,
      }
    );
  }
}

function isCopy(host: Host, path: string, original: string): boolean {
  try {
    return Buffer.compare(host.read(path), host.read(original)) === 0;
  } catch {
    return false;
  }
}
