import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { OpenOptions } from "./api/certctl.ts";
import type { CertctlEvent, Logger } from "./api/events.ts";
import type { Context } from "./context.ts";
import type { Adapter } from "./deploy/adapter.ts";
import { filesAdapter } from "./deploy/files-adapter.ts";
import { openRecords } from "./records/records.ts";
import { FileStore } from "./store/file-store.ts";
import type { Store } from "./store/store.ts";
import { invalidOption } from "./system/failure.ts";
import { parseDuration } from "./system/time.ts";

/** The parts that core does not know, each loaded when first needed. */
export interface Plugins {
  nginx(): Promise<Adapter>;
  haproxy(): Promise<Adapter>;
  postgres(url: string, keyFile: string | undefined): Promise<Store>;
  /** The program and arguments that run certctl's command. */
  command: string[];
}

const LEVELS: Record<CertctlEvent["type"], keyof Logger> = {
  debug: "debug",
  progress: "debug",
  notice: "info",
  done: "info",
  warning: "warn",
  error: "error",
};

export async function openContext(options: OpenOptions, plugins: Plugins): Promise<Context> {
  const { onEvent, logger, solvers = [] } = options;
  if (options.home === "") throw invalidOption("The home's path is empty", "Give a folder, or leave it out.");
  const home = new FileStore(resolve(options.home ?? defaultHome()));
  const url = options.store ?? process.env.CERTCTL_STORE;
  const keyFile = options.storeKeyFile ?? process.env.CERTCTL_STORE_KEY_FILE;
  const openShared = async (place: string) => {
    if (/^postgres(ql)?:\/\//.test(place)) return plugins.postgres(place, keyFile);
    throw invalidOption(
      "The store is not a postgres:// URL",
      "Give one, or unset CERTCTL_STORE to keep everything in the home.",
    );
  };
  const store = url ? await openShared(url) : home;
  return {
    home,
    store,
    openShared,
    records: openRecords(store, home),
    adapter: async (type) => (type === "files" ? filesAdapter : plugins[type]()),
    solvers: new Map(solvers.map((solver) => [solver.name, solver])),
    acmeTimeout: parseDuration(options.acmeTimeout ?? (process.env.CERTCTL_ACME_TIMEOUT || "20s")),
    authorities: new Map(),
    command: plugins.command,
    storeEnvironment: url && keyFile ? { CERTCTL_STORE: url, CERTCTL_STORE_KEY_FILE: resolve(keyFile) } : {},
    emit(event) {
      try {
        logger?.[LEVELS[event.type]](
          { certificate: event.name, hint: event.hint, code: event.code },
          event.message,
        );
        onEvent?.(event);
      } catch {
        // A listener's fault must not break off a deploy.
      }
    },
  };
}

function defaultHome(): string {
  const { CERTCTL_HOME, XDG_DATA_HOME } = process.env;
  if (CERTCTL_HOME) return CERTCTL_HOME;
  return process.getuid?.() === 0
    ? "/var/lib/certctl"
    : join(XDG_DATA_HOME || join(homedir(), ".local", "share"), "certctl");
}
