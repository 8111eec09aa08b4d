import type { AdapterPlugin, LocateOptions as SharedOptions } from "@certctl/core/adapter";
import * as v from "valibot";

const settings = v.object({
  config: v.array(v.string()),
  /** The `-p` that nginx ran with, where relative paths in the configuration depend on it. */
  prefix: v.optional(v.string()),
});

export type ServerSettings = v.InferOutput<typeof settings>;

export interface LocateOptions extends SharedOptions {
  dir?: string;
}

export const nginxPlugin: AdapterPlugin = {
  type: "nginx",
  label: "nginx",
  options: {
    config: { value: "file", description: "its main configuration file" },
    dir: { value: "dir", description: "the folder to write to (default: as configured)" },
  },
  configIn: (command) => [
    command.includes("-c") ? (command[command.indexOf("-c") + 1] ?? "") : "/etc/nginx/nginx.conf",
  ],
  settings,
  load: async () => (await import("./adapter.ts")).nginxAdapter,
};
