import { join } from "node:path";
import type { ServeOptions } from "./api/acme-server.ts";
import type { CertctlEvent } from "./api/events.ts";
import type { Solver } from "./api/solver.ts";
import type { Host } from "./host/host.ts";
import { isEnforcing } from "./host/selinux.ts";
import type { Records } from "./model/records.ts";
import type { Adapter, AdapterPlugin, ServerSettings } from "./seams/adapter.ts";
import type { DnsProviderPlugin } from "./seams/dns-provider.ts";
import type { FileStore } from "./store/file-store.ts";
import type { Store } from "./store/store.ts";
import type { Clock } from "./system/clock.ts";
import { invalidOption } from "./system/failure.ts";
import { oneOf } from "./system/spelling.ts";

/** All that one `openCertctl` holds. */
export interface Context {
  /** The live machine. Work that only plans passes on a copy of the context with a snapshot or an overlay. */
  host: Host;
  /** Times the scheduling of a pass. */
  clock: Clock;
  /** This host's home. */
  home: FileStore;
  /** The home again, or a store that hosts share. */
  store: Store;
  records: Records;
  openShared(url: string): Promise<Store>;
  loadAcmeServer(): Promise<{ serve(context: Context, options: ServeOptions): Promise<void> }>;
  /** Every kind of server that is registered. */
  adapters: readonly AdapterPlugin[];
  dnsProviders: readonly DnsProviderPlugin[];
  /** Solvers that the library's caller gave us, by name. */
  solvers: Map<string, Solver>;
  /** How long an ACME server may take over one request. */
  acmeTimeout: number;
  /** The program and arguments that run certctl's command, for a scheduler. */
  command: string[];
  /** The environment in which that command would open the same store. */
  storeEnvironment: Record<string, string>;
  emit(event: CertctlEvent): void;
}

export function isShared({ store, home }: Context): boolean {
  return store !== home;
}

/** The stores that a renewal writes to. */
export function storesOf(context: Context): Store[] {
  return isShared(context) ? [context.store, context.home] : [context.home];
}

export function pluginFor({ adapters }: Context, type: string): AdapterPlugin {
  const plugin = adapters.find((each) => each.type === type);
  if (plugin) return plugin;
  throw invalidOption(
    `"${type}" is not a kind of target`,
    `Use ${oneOf(adapters.map((each) => each.type))}.`,
  );
}

/** For a target, a server, or the options of `install`. */
export async function adapterFor(
  context: Context,
  {
    type,
    server,
    container = server?.container,
  }: { type: string; server?: ServerSettings; container?: string },
): Promise<Adapter> {
  const plugin = pluginFor(context, type);
  if (container) return (await import("./containers/adapter.ts")).adapterIn(context.host, container, plugin);
  return (await plugin.load())(context.host);
}

/** Where a server gets its certificates when its configuration has no place for them. */
export function ownFolder(context: Context, type: string): string {
  const { confinedFolder } = pluginFor(context, type);
  return confinedFolder && isEnforcing(context.host)
    ? confinedFolder
    : join(context.home.location, "installed", type);
}

/** What messages call a target's server. */
export function serverLabel(context: Context, { type }: { type: string }): string {
  return pluginFor(context, type).label;
}
