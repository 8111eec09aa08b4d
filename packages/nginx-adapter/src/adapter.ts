import type { Adapter, Host } from "@certctl/core/adapter";
import { findEntrances } from "./challenge/entrances.ts";
import { findRoute } from "./challenge/route.ts";
import { propose } from "./edit/propose.ts";
import { editedFor, withdraw } from "./edit/withdraw.ts";
import { findInstance, instanceFor, locate, unlessBroken } from "./locate.ts";
import type { LocateOptions, ServerSettings } from "./plugin.ts";
import { type Instance, masterOf, prefixOf, runningServers, settingsOf } from "./process/instance.ts";
import { openServer, openUnseenServer } from "./server.ts";
import { recognises, templateFor } from "./template.ts";

export const nginxAdapter = (
  host: Host,
): Omit<Required<Adapter<LocateOptions, ServerSettings>>, "placeOnHost"> => ({
  locate: (certificate, options) => locate(host, certificate, options),
  template: templateFor(host),
  recognises: (config) => recognises(host, config),

  async open(settings) {
    if (settings.config.length === 0) return openUnseenServer();
    return openServer(await findInstance(host, settings));
  },

  async findChallengeRoute(names, settings) {
    const instance = await findInstance(host, settings);
    const prefix = await rootPrefixOf(instance);
    return unlessBroken(instance, () => findRoute(instance.layout, names, prefix));
  },

  async readRoutes(settings) {
    const instance = await findInstance(host, settings);
    const { layout } = instance;
    const prefix = await rootPrefixOf(instance);
    return {
      routeFor: (names) => findRoute(layout, names, prefix),
      entrancesFor: (names) => findEntrances(layout, names, prefix),
    };
  },

  async proposeEdit(certificate, options, wishes) {
    const instance = certificate.forServers ? await instanceFor(host, options) : undefined;
    if (!instance) return undefined;
    const prefix = await rootPrefixOf(instance);
    const proposal = await unlessBroken(instance, () =>
      propose(instance, prefix, certificate, options, wishes),
    );
    return (
      proposal && { ...proposal, placement: { files: proposal.files, server: await settingsOf(instance) } }
    );
  },

  findServer: async (config) => settingsOf(await findInstance(host, { config })),

  runningServers: () => runningServers(host),

  withdrawEdit: async (name, { config: [file] }) => (file ? withdraw(host, file, name) : []),
  editedFor: async ({ config: [file] }) => (file ? editedFor(host, file) : []),
});

/** The folder against which a relative `root` is resolved. */
async function rootPrefixOf(instance: Instance): Promise<string> {
  return prefixOf(instance, await masterOf(instance)) ?? instance.binary?.prefix ?? "/usr/local/nginx";
}
