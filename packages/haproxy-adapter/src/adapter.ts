import type { Adapter, Host } from "@certctl/core/adapter";
import { findEntrances } from "./challenge/entrances.ts";
import { routeIn } from "./challenge/route.ts";
import { socketsOf } from "./config/frontends.ts";
import { proposeEdit } from "./edit/propose.ts";
import { editedFor, withdrawEdit } from "./edit/withdraw.ts";
import { findConfig, openInstallation } from "./installation.ts";
import { locate } from "./locate.ts";
import type { LocateOptions, ServerSettings } from "./plugin.ts";
import { openServer } from "./server.ts";
import { recognises, template } from "./template.ts";

export function haproxyAdapter(host: Host): Adapter<LocateOptions, ServerSettings> {
  const findServer = async (config: string[]) => ({ config: config.length > 0 ? config : findConfig(host) });
  const configOf = async (settings: ServerSettings) =>
    (await openInstallation(host, { ...settings, ...(await findServer(settings.config)) })).config;
  return {
    locate: (certificate, options) => locate(host, certificate, options),
    open: (settings) => openServer(host, settings),
    findChallengeRoute: async (names, settings) => routeIn(await configOf(settings), names),
    async readRoutes(settings) {
      const config = await configOf(settings);
      const sockets = socketsOf(config);
      return {
        routeFor: (names) => routeIn(config, names),
        entrancesFor: (names) => findEntrances(sockets, config.bound, names),
      };
    },
    proposeEdit: (certificate, options, wishes) => proposeEdit(host, certificate, options, wishes),
    findServer,
    withdrawEdit: (name, settings) => withdrawEdit(host, name, settings),
    editedFor: (settings) => editedFor(host, settings),
    template,
    recognises: (config) => recognises(host, config),
  };
}
