import { join, resolve } from "node:path";
import type { InstallOptions, TargetType } from "../api/targets.ts";
import { adapterFor, type Context } from "../context.ts";
import { liveFiles } from "../deploy/files/certbot-files.ts";
import { withTemplates } from "../operations/config.ts";
import type {
  CertificateOutline,
  ChallengeRoute,
  Server,
  ServerSettings,
  Template,
} from "../seams/adapter.ts";
import { invalidOption, toCertctlError } from "../system/failure.ts";
import { oneOf } from "../system/spelling.ts";

/** This host's servers, or only those whose configurations the user named. */
export class Servers {
  readonly #context: Context;
  readonly #templates: Map<string, Template>;
  readonly #configs: Map<string, string[]>;

  static async find(context: Context, given: string | string[] = []): Promise<Servers> {
    const templates = await withTemplates(context);
    const configs = new Map<string, string[]>();
    const paths = [given].flat().map((path) => resolve(path));
    for (const type of templates.keys()) {
      const adapter = await adapterFor(context, { type });
      const own = paths.filter((path) => adapter.recognises?.(path));
      if (own.length > 0 || paths.length === 0) configs.set(type, own);
    }
    const stray = paths.find((path) => ![...configs.values()].flat().includes(path));
    if (stray)
      throw invalidOption(
        `${stray} is not a configuration of ${oneOf([...templates.keys()])}`,
        "Give --config the server's main file.",
      );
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
