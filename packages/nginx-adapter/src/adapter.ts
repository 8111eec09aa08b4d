import type { Adapter } from "@certctl/core/deploy/adapter";
import { findRoute } from "./challenge/route.ts";
import { findInstance, locate, unlessBroken } from "./locate.ts";
import { renderConfig } from "./render.ts";
import { findBinary } from "./server/binary.ts";
import { masterOf, prefixOf } from "./server/instance.ts";
import { openServer, openUnseenServer } from "./server/server.ts";

export const nginxAdapter: Required<Adapter> = {
  locate,
  renderConfig,

  async open(settings) {
    if (settings.config.length === 0) return openUnseenServer();
    return openServer(await findInstance(settings, await findBinary()));
  },

  async findChallengeRoute(names, settings) {
    const instance = await findInstance(settings, await findBinary());
    const prefix =
      prefixOf(instance, await masterOf(instance)) ?? instance.binary?.prefix ?? "/usr/local/nginx";
    return unlessBroken(instance, () => findRoute(instance.layout, names, prefix));
  },
};
