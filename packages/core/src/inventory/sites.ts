import { X509Certificate } from "node:crypto";
import { adapterFor, type Context } from "../context.ts";
import { type Answer, probe, probeBriefly } from "../deploy/handshake/probe.ts";
import { describeListener } from "../deploy/listener.ts";
import { PARALLEL_PROBES } from "../deploy/transaction.ts";
import { localAddressTest } from "../host/network.ts";
import type { Standing } from "../model/standing.ts";
import type { Claim } from "../renewers/claim.ts";
import { leafIn, OtherRenewers } from "../renewers/renewers.ts";
import type { Listener } from "../seams/adapter.ts";
import type { ConfiguredSite, SiteFile } from "../seams/site.ts";
import { mapLimited } from "../system/concurrency.ts";
import { OwnCertificates } from "./own-certificates.ts";
import type { HostServer } from "./servers.ts";

/** Who keeps a site's certificate current. */
export type Keeper =
  | { by: "certctl"; standing: Standing }
  /** It is a certificate of ours, and no renewal reaches this server. */
  | { by: "stray"; standing: Standing }
  | { by: "other"; claim: Claim }
  | { by: "server" | "nobody" };

/** One site with one of its certificate files. A site that offers two kinds of key comes twice. */
export interface InventoryItem {
  on: HostServer;
  site: ConfiguredSite;
  file?: SiteFile;
  /** What the file holds. */
  stored?: X509Certificate;
  /** What a handshake showed. */
  presented?: X509Certificate;
  /** Absent without TLS. */
  keeper?: Keeper;
}

export interface InventoryOptions {
  /** Leaves out the sites that are our targets, which their deploys look after. */
  skipsTargets?: boolean;
  /** Reads the files alone. */
  skipsHandshakes?: boolean;
}

/** What this host's servers present, and who renews it. It starts from the servers, and only then asks our records. */
export class Inventory {
  readonly #context: Context;
  readonly #own: OwnCertificates;
  readonly #isLocal: (address: string) => boolean;
  /** The addresses at which nothing answered, and which would keep each further site waiting as long. */
  readonly #silent = new Set<string>();
  readonly #stored = new Map<string, X509Certificate | undefined>();
  #others: OtherRenewers | undefined;

  /** The context's host should be a snapshot. */
  constructor(context: Context, standings: ReadonlyMap<string, Standing>) {
    this.#context = context;
    this.#own = new OwnCertificates(context, standings);
    this.#isLocal = localAddressTest(context.host);
  }

  get others(): OtherRenewers {
    this.#others ??= new OtherRenewers(this.#context.host);
    return this.#others;
  }

  async of(
    on: HostServer,
    { skipsTargets, skipsHandshakes }: InventoryOptions = {},
  ): Promise<InventoryItem[]> {
    const server = await (await adapterFor(this.#context, on)).open(on.server);
    const isTarget = ({ path }: SiteFile) => this.#own.deployedTo(on, path) !== undefined;
    const sites = (server.sites?.() ?? []).filter(
      ({ tls }) => !skipsTargets || (tls && (tls.files.length === 0 || !tls.files.every(isTarget))),
    );
    const items = await mapLimited(sites, PARALLEL_PROBES, async (site): Promise<InventoryItem[]> => {
      if (!site.tls) return [{ on, site }];
      const presented = skipsHandshakes ? undefined : await this.#shakeHands(site.tls.listeners);
      const found = site.tls.files.map((file) => ({ on, site, file, stored: this.#read(file.path) }));
      const kindOf = (leaf: X509Certificate | undefined) => leaf?.publicKey.asymmetricKeyType;
      const answering = found[1]
        ? found.find(({ stored }) => kindOf(stored) === kindOf(presented))
        : found[0];
      const seen: InventoryItem[] = answering
        ? found.map((each) => (each === answering ? { ...each, presented } : each))
        : found[0]
          ? found
          : [{ on, site, presented }];
      return Promise.all(seen.map(async (item) => ({ ...item, keeper: await this.#keeperOf(item) })));
    });
    return items.flat().filter(({ keeper }) => !skipsTargets || keeper?.by !== "certctl");
  }

  async #keeperOf({ on, site, file, stored, presented }: InventoryItem): Promise<Keeper> {
    const deployed = file && this.#own.deployedTo(on, file.path);
    if (deployed) return { by: "certctl", standing: deployed };
    if (site.tls?.renewsItself) return { by: "server" };
    const leaf = stored ?? presented;
    const claim =
      file && (this.others.ofFile(file.path) ?? (leaf && this.others.ofCopy(file.path, leaf.raw)));
    if (claim) return { by: "other", claim };
    const standing = leaf && (await this.#own.holding(leaf));
    if (!leaf || !standing) return { by: "nobody" };
    // Where the configuration does not show the file, any target may be the one.
    const isReached = isKeptByHook(standing, leaf) || (!file && standing.targets.length > 0);
    return { by: isReached ? "certctl" : "stray", standing };
  }

  #read(path: string): X509Certificate | undefined {
    if (!this.#stored.has(path)) this.#stored.set(path, parse(leafIn(this.#context.host, path)));
    return this.#stored.get(path);
  }

  async #shakeHands(listeners: readonly Listener[]): Promise<X509Certificate | undefined> {
    for (const listener of listeners) {
      const { address } = listener;
      const where = describeListener({ address });
      if (this.#silent.has(where) || ("host" in address && !this.#isLocal(address.host))) continue;
      let answer: Answer = await probeBriefly(listener);
      if ("failure" in answer && answer.spoke) answer = await probe(listener);
      if ("chain" in answer) return parse(answer.chain[0]);
      if (!answer.connected || answer.failure === "no answer") this.#silent.add(where);
    }
    return undefined;
  }
}

/** A deploy hook may copy a certificate anywhere. It is trusted to, until it has run and left an old one. */
function isKeptByHook({ deployHook, version }: Standing, leaf: X509Certificate): boolean {
  return (
    deployHook !== undefined &&
    (leaf.serialNumber === version.serial || deployHook.doneFor !== version.serial)
  );
}

function parse(der: Buffer | undefined): X509Certificate | undefined {
  try {
    return der && new X509Certificate(der);
  } catch {
    return undefined;
  }
}
