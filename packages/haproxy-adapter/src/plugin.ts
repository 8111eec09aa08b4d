import type { AdapterPlugin, LocateOptions as SharedOptions } from "@certctl/core/adapter";
import * as v from "valibot";

const settings = v.object({
  /** Each `-f`. */
  config: v.array(v.string()),
  /** The folder that HAProxy started in, where relative paths in the configuration depend on it. */
  prefix: v.optional(v.string()),
  socket: v.optional(v.string()),
});

export type ServerSettings = v.InferOutput<typeof settings>;

export interface LocateOptions extends SharedOptions {
  pem?: string;
  socket?: string;
}

export const haproxyPlugin: AdapterPlugin = {
  type: "haproxy",
  label: "HAProxy",
  options: {
    config: { value: "file", description: "its configuration, once for each -f" },
    pem: { value: "file", description: "the file to write (default: as configured)" },
    socket: { value: "path", description: "the admin socket (default: as configured)" },
  },
  configIn(command) {
    const given = command.filter((_, index) => command[index - 1] === "-f");
    return given.length > 0 ? given : ["/usr/local/etc/haproxy/haproxy.cfg"];
  },
  confinedFolder: "/etc/haproxy/certctl",
  settings,
  load: async () => (await import("./adapter.ts")).haproxyAdapter,
};
