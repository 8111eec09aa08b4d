import { join } from "node:path";
import * as v from "valibot";
import type { Adapter, AdapterPlugin, FileRole, LocateOptions, Server } from "../seams/adapter.ts";
import { invalidOption } from "../system/failure.ts";

/** The names in `live/<name>/` and in a `files` target. */
export const STANDARD_FILES = [
  ["fullchain.pem", "fullchain"],
  ["privkey.pem", "key"],
  ["cert.pem", "cert"],
  ["chain.pem", "chain"],
  ["ca.pem", "root"],
] as const satisfies [string, FileRole][];

/** A folder for a program that we know nothing of, beyond the user's reload command and address. */
export const filesPlugin: AdapterPlugin = {
  type: "files",
  label: "the server",
  options: { dir: { value: "dir", description: "the folder to write to" } },
  settings: v.object({ config: v.array(v.string()) }),
  load: async () => () => filesAdapter,
};

const filesAdapter: Adapter<LocateOptions & { dir?: string }> = {
  async locate(_certificate, { dir }) {
    if (!dir) throw invalidOption("A files target needs a folder", "Give it with --dir.");
    return {
      files: STANDARD_FILES.map(([name, role]) => ({ path: join(dir, name), role })),
      server: { config: [] },
    };
  },
  open: async () => ({ ...unknownServer }),
};

export const unknownServer: Server = {
  isRunning: async () => undefined,
  check: async () => undefined,
  usage: () => ({
    kind: "unobservable",
    listeners: [],
    sites: [],
    unverifiable: "no --verify address was given",
  }),
  async activate(_changes, reloadCommand) {
    await reloadCommand?.();
    return reloadCommand ? "command" : "none";
  },
  complaints: () => undefined,
};
