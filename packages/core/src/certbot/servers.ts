import { dirname, join } from "node:path";
import type { InstallOptions, TargetType } from "../api/targets.ts";
import { adapterFor, type Context } from "../context.ts";
import { liveFiles } from "../deploy/files/certbot-files.ts";
import { snapshotOf } from "../host/snapshot.ts";
import { installOptionsFor } from "../inventory/advice.ts";
import { sortConfigs } from "../inventory/servers.ts";
import type { InventoryItem } from "../inventory/sites.ts";
import { Inventory } from "../inventory/sites.ts";
import { withTemplates } from "../operations/config.ts";
import type {
  CertificateOutline,
  ChallengeRoute,
  Server,
  ServerSettings,
  Template,
} from "../seams/adapter.ts";
import { toCertctlError } from "../system/failure.ts";
import { certificateFromPem } from "../x509/certificate.ts";
import type { Move } from "./adopt.ts";

/** This host's servers, or only those whose configurations the user named. */
export class Servers {
  readonly #context: Context;
  readonly #templates: Map<string, Template>;
  readonly #configs: Map<string, string[]>;
  #items: Promise<InventoryItem[]> | undefined;

  static async find(context: Context, given: string | string[] = []): Promise<Servers> {
    const templates = await withTemplates(context);
    const sorted = [...(await sortConfigs(context, given))];
    const configs = new Map(sorted.filter(([, paths]) => paths.length > 0 || given.length === 0));
    return new Servers(context, templates, configs);
  }

  private constructor(context: Context, templates: Map<string, Template>, configs: Map<string, string[]>) {
    this.#context = context;
    this.#templates = templates;
    this.#configs = configs;
  }

  /**
   * A target for each server whose configuration names a file in this folder of certbot's. Host names
   * decide nothing here: a leftover certificate has the same ones as the certificate in use.
   */
  async reading(outline: CertificateOutline, live: string): Promise<InstallOptions[]> {
    const targets: InstallOptions[] = [];
    for (const type of this.#configs.keys()) {
      const found = await this.#open(type, outline, live);
      const usage = found?.server.usage(outline, liveFiles(live));
      // The listeners of other files were found by host name.
      if (
        !usage ||
        (usage.sites.length === 0 && (usage.listeners.length === 0 || usage.kind === "other-files"))
      )
        continue;
      targets.push({
        type: type as TargetType,
        config: found?.settings.config,
        ...this.#placeIn(type, live),
        replaceLinks: true,
      });
    }
    return targets;
  }

  /** A target for each file of a server that holds this very certificate, as a hook of certbot's may have made. */
  async holdingCopies({ live, theirs }: Move): Promise<{ path: string; target: InstallOptions }[]> {
    const { host } = this.#context;
    const leaves = theirs.record.versions.map(({ certificate }) => certificateFromPem(certificate).der);
    const own = new Set(liveFiles(live).map(({ path }) => host.realPath(path)));
    const copies = new Map<string, InstallOptions>();
    this.#items ??= this.#takeInventory();
    for (const item of await this.#items) {
      const { file, stored, site } = item;
      if (!file || site.tls?.isBorrowed || own.has(host.realPath(file.path))) continue;
      // Another of certbot's folders is another certificate's to take over.
      if (dirname(dirname(file.path)) === dirname(live)) continue;
      if (leaves.some((leaf) => stored?.raw.equals(leaf)))
        copies.set(file.path, installOptionsFor(host, item));
    }
    return [...copies].map(([path, target]) => ({ path, target }));
  }

  async #takeInventory(): Promise<InventoryItem[]> {
    const context = { ...this.#context, host: snapshotOf(this.#context.host) };
    const inventory = new Inventory(context, new Map());
    const items = [];
    for (const [type, config] of this.#configs) {
      const finding = (await adapterFor(context, { type })).findServer?.(config);
      const server = await (config.length > 0 ? finding : finding?.catch(unless("SERVER_NOT_FOUND")));
      if (server) items.push(...(await inventory.of({ type, server }, { skipsHandshakes: true })));
    }
    return items;
  }

  /** For a certificate that no server uses: a challenge route that one of them has already. */
  async route(outline: CertificateOutline, live: string): Promise<ChallengeRoute | undefined> {
    for (const type of this.#configs.keys()) {
      const found = await this.#open(type, outline, live);
      const adapter = await adapterFor(this.#context, { type });
      const route =
        found &&
        (await adapter.findChallengeRoute?.(outline.names, found.settings).catch(unless("CONFIG_UNCLEAR")));
      if (route) return route;
    }
    return undefined;
  }

  async #open(
    type: string,
    outline: CertificateOutline,
    live: string,
  ): Promise<{ server: Server; settings: ServerSettings } | undefined> {
    const config = this.#configs.get(type) ?? [];
    const adapter = await adapterFor(this.#context, { type });
    const locating = adapter.locate(outline, {
      config,
      ...this.#placeIn(type, live),
      hasReloadCommand: false,
    });
    // A server that is absent reads nothing. One that cannot be read might, so that failure stands.
    const placement = await (config.length > 0 ? locating : locating.catch(unless("SERVER_NOT_FOUND")));
    return placement && { server: await adapter.open(placement.server), settings: placement.server };
  }

  #placeIn(type: string, live: string): Pick<InstallOptions, "dir" | "pem"> {
    const template = this.#templates.get(type);
    return template ? { [template.option]: template.placeOf(join(live, "fullchain.pem")) } : {};
  }
}

function unless(code: string): (error: unknown) => undefined {
  return (error) => {
    if (toCertctlError(error).code !== code) throw error;
    return undefined;
  };
}
