import type { CertctlEvent } from "./api/events.ts";
import type { Solver } from "./api/solver.ts";
import type { TargetType } from "./api/targets.ts";
import type { Authority } from "./ca/authority.ts";
import type { Adapter } from "./deploy/adapter.ts";
import type { Records } from "./records/records.ts";
import type { FileStore } from "./store/file-store.ts";
import type { Store } from "./store/store.ts";

/** All that one `openCertctl` holds. There is no other state. */
export interface Context {
  /** This host's home. */
  home: FileStore;
  /** The home again, or a store that hosts share. */
  store: Store;
  records: Records;
  openShared(url: string): Promise<Store>;
  adapter(type: TargetType): Promise<Adapter>;
  /** Solvers that the library's caller gave us, by name. */
  solvers: Map<string, Solver>;
  /** How long an ACME server may take over one request. */
  acmeTimeout: number;
  /** The program and arguments that run certctl's command, for a scheduler. */
  command: string[];
  /** The environment in which that command would open the same store. */
  storeEnvironment: Record<string, string>;
  emit(event: CertctlEvent): void;
  /** Parsed CAs, by name, each good for one revision of its record. */
  authorities: Map<string, Authority>;
}

export function isShared({ store, home }: Context): boolean {
  return store !== home;
}
