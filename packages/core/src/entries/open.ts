import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { OpenOptions } from "../api/certctl.ts";
import { CertctlError } from "../api/errors.ts";
import type { CertctlEvent, Logger } from "../api/events.ts";
import { type Context, storesOf } from "../context.ts";
import { announceRaises } from "../fleet/hosts.ts";
import { liveHost } from "../host/live.ts";
import { openRecords } from "../model/records.ts";
import type { AdapterPlugin } from "../seams/adapter.ts";
import type { DnsProviderPlugin } from "../seams/dns-provider.ts";
import { FileStore } from "../store/file-store.ts";
import { RefusedStore } from "../store/refused-store.ts";
import type { Store } from "../store/store.ts";
import { announceWaits } from "../store/waits.ts";
import { systemClock } from "../system/clock.ts";
import { invalidOption } from "../system/failure.ts";
import { parseDuration } from "../system/time.ts";

/** What core does not know by itself. */
export interface Parts {
  adapters: readonly AdapterPlugin[];
  dnsProviders?: readonly DnsProviderPlugin[];
  openShared(url: string, keyFile: string | undefined): Promise<Store>;
  loadAcmeServer?: Context["loadAcmeServer"];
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

/** `refuse` says when a store's bad settings are thrown. On first use, `check` and the alerts can report them. */
export async function openContext(
  options: OpenOptions,
  parts: Parts,
  refuse: "now" | "on first use" = "now",
): Promise<Context> {
  const { onEvent, logger, solvers = [] } = options;
  if (options.home === "") throw invalidOption("The home's path is empty", "Give a folder, or leave it out.");
  const home = new FileStore(resolve(options.home ?? defaultHome()), true);
  const url = options.store ?? process.env.CERTCTL_STORE;
  const keyFile = options.storeKeyFile ?? process.env.CERTCTL_STORE_KEY_FILE;
  const openShared = async (place: string) => {
    if (/^postgres(ql)?:\/\//.test(place)) return parts.openShared(place, keyFile);
    throw invalidOption(
      "The store is not a postgres:// URL",
      "Give one, or unset CERTCTL_STORE to keep everything in the home.",
    );
  };
  const refused = (error: unknown) => (refuse === "now" ? Promise.reject(error) : new RefusedStore(error));
  const damage = damageIn(home);
  const store = damage ? await refused(damage) : url ? await openShared(url).catch(refused) : home;
  const context: Context = {
    host: liveHost,
    clock: systemClock,
    home,
    store,
    openShared,
    // Of a home whose format is in doubt, only the alerts are used, so that someone hears of it.
    records: {
      ...openRecords(store, damage ? store : home),
      ...(damage?.code === "STORE_DAMAGED" && { alerts: openRecords(store, home).alerts }),
    },
    loadAcmeServer:
      parts.loadAcmeServer ?? (() => Promise.reject(new Error("No ACME server is among the parts"))),
    adapters: parts.adapters,
    dnsProviders: parts.dnsProviders ?? [],
    solvers: new Map(solvers.map((solver) => [solver.name, solver])),
    acmeTimeout: parseDuration(options.acmeTimeout ?? (process.env.CERTCTL_ACME_TIMEOUT || "20s")),
    command: parts.command,
    storeEnvironment: url && keyFile ? { CERTCTL_STORE: url, CERTCTL_STORE_KEY_FILE: resolve(keyFile) } : {},
    emit(event) {
      try {
        const { type, message, name, ...fields } = event;
        logger?.[LEVELS[type]]({ certificate: name, ...fields }, message);
        onEvent?.(event);
      } catch {
        // A listener's fault must not break off a deploy.
      }
    },
  };
  for (const each of storesOf(context)) announceWaits(each, context.emit);
  if (url && !damage) announceRaises(context);
  return context;
}

/** Any other refusal, such as of a newer format, is thrown, and the home is left untouched. */
function damageIn(home: FileStore): CertctlError | undefined {
  try {
    return void home.checkFormat();
  } catch (error) {
    if (error instanceof CertctlError && ["STORE_DAMAGED", "UNTRUSTED"].includes(error.code)) return error;
    throw error;
  }
}

function defaultHome(): string {
  const { CERTCTL_HOME, XDG_DATA_HOME } = process.env;
  if (CERTCTL_HOME) return CERTCTL_HOME;
  return process.getuid?.() === 0
    ? "/var/lib/certctl"
    : join(XDG_DATA_HOME || join(homedir(), ".local", "share"), "certctl");
}
