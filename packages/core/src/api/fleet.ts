import type { TargetStatus } from "./targets.ts";

/** A host that shares the store. */
export interface HostInfo {
  /** Its host name, and a tag for its home. */
  id: string;
  /** The release of certctl there. Absent for one before 1.1. */
  version?: string;
  seenAt: string;
  /** It has not reported when it should have. */
  quiet: boolean;
  /** For each certificate that it installs: the serial there, and the worst of its targets' states. */
  serving: { name: string; serial?: string; status: TargetStatus }[];
}

export interface StoreCopyOptions {
  /** Each a home's folder or a `postgres://` URL. The one that is left out is the store in use. */
  from?: string;
  to?: string;
  /** Replace records that are there and differ. */
  force?: boolean;
}

export interface StoreCopyResult {
  from: string;
  to: string;
  copied: number;
  /** Were there already, and the same. */
  unchanged: number;
}

export interface StoreApi {
  /**
   * Copies every record. It deletes nothing, so it is safe to run again.
   *
   * @example
   * await certctl.store.copy({ to: "/backup/certctl" });
   */
  copy(options: StoreCopyOptions): Promise<StoreCopyResult>;
  /** Takes a host that is gone for good off the list. */
  forgetHost(id: string): Promise<void>;
}
