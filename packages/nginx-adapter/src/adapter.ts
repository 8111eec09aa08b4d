import type { Adapter } from "@certctl/core/adapter";
import { findEntrances } from "./challenge/entrances.ts";
import { findRoute } from "./challenge/route.ts";
import { propose } from "./edit/propose.ts";
import { editedFor, withdraw } from "./edit/withdraw.ts";
import { findInstance, instanceFor, locate, unlessBroken } from "./locate.ts";
import type { LocateOptions, ServerSettings } from "./plugin.ts";
import { findBinary } from "./server/binary.ts";
import { type Instance, masterOf, prefixOf, settingsOf } from "./server/instance.ts";
import { openServer, openUnseenServer } from "./server/server.ts";
import { recognises, template } from "./template.ts";

export const nginxAdapter: Required<Adapter<LocateOptions, ServerSettings>> = {
  locate,
  template,
  recognises,

  async open(settings) {
    if (settings.config.length === 0) return openUnseenServer();
    return openServer(await findInstance(settings, await findBinary()));
  },

  async findChallengeRoute(names, settings) {
    const instance = await findInstance(settings, await findBinary());
    const prefix = await rootPrefixOf(instance);
    return unlessBroken(instance, () => findRoute(instance.layout, names, prefix));
  },

  async readRoutes(settings) {
    const instance = await findInstance(settings, await findBinary());
    const { layout } = instance;
    const prefix = await rootPrefixOf(instance);
    return {
      routeFor: (names) => findRoute(layout, names, prefix),
      entrancesFor: (names) => findEntrances(layout, names, prefix),
    };
  },

  async proposeEdit(certificate, options, wishes) {
    const instance = certificate.forServers ? await instanceFor(options) : undefined;
    if (!instance) return undefined;
    const prefix = await rootPrefixOf(instance);
    const proposal = await unlessBroken(instance, () =>
      propose(instance, prefix, certificate, options.dir, wishes),
    );
    return (
      proposal && { ...proposal, placement: { files: proposal.files, server: await settingsOf(instance) } }
    );
  },

  findServer: async (config) => settingsOf(await findInstance({ config }, await findBinary())),

  withdrawEdit: async (name, { config: [file] }) => (file ? withdraw(file, name) : []),
  editedFor: async ({ config: [file] }) => (file ? editedFor(file) : []),
};

/** The folder against which a relative `root` is resolved. */
async function rootPrefixOf(instance: Instance): Promise<string> {
  return prefixOf(instance, await masterOf(instance)) ?? instance.binary?.prefix ?? "/usr/local/nginx";
}
