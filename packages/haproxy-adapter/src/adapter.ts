import type { Adapter, Host } from "@certctl/core/adapter";
import { findEntrances } from "./challenge/entrances.ts";
import { routeIn } from "./challenge/route.ts";
import { proposeEdit } from "./edit/propose.ts";
import { editedFor, withdrawEdit } from "./edit/withdraw.ts";
import { findConfig, openInstallation } from "./installation.ts";
import { findPlace, locate } from "./locate.ts";
import type { LocateOptions, ServerSettings } from "./plugin.ts";
import { runningServers } from "./process/instance.ts";
import { HaproxyServer } from "./server.ts";
import { Relays } from "./site/relays.ts";
import { recognises, template } from "./template.ts";

export function haproxyAdapter(host: Host): Adapter<LocateOptions, ServerSettings> {
  const findServer = async (config: string[]) => ({ config: config.length > 0 ? config : findConfig(host) });
  const configOf = async (settings: ServerSettings) =>
    (await openInstallation(host, { ...settings, ...(await findServer(settings.config)) })).config;
  /** Undefined when the configuration is out of our sight, as in a container. */
  const inSight = (settings: ServerSettings) =>
    settings.config.length > 0 ? openInstallation(host, settings) : undefined;
  return {
    locate: async (certificate, options) => locate(await findPlace(host, options), certificate, options),
    open: async (settings) => new HaproxyServer(host, settings, await inSight(settings)),
    findChallengeRoute: async (names, settings) => routeIn(await configOf(settings), names),
    async readRoutes(settings) {
      const config = await configOf(settings);
      const relays = new Relays(config);
      return {
        routeFor: (names) => routeIn(config, names),
        entrancesFor: (names) => findEntrances(relays, config.wayTo, names),
      };
    },
    proposeEdit: async (certificate, options, wishes) =>
      proposeEdit(await findPlace(host, options), certificate, options, wishes),
    findServer,
    runningServers: async () => runningServers(host),
    withdrawEdit: async (name, settings) => withdrawEdit((await inSight(settings))?.config, name),
    editedFor: async (settings) => editedFor((await inSight(settings))?.config),
    template,
    recognises: (config) => recognises(host, config),
  };
}
