import { CertctlError } from "../api/errors.ts";

/**
 * The newest format that this release reads. A store starts at 1, and is raised only by a record that an
 * earlier release would misread (see model/format.ts). That release then refuses the store untouched.
 */
export const FORMAT = 3;
export const FIRST_FORMAT = 1;

/** A record as a store holds it. The store keeps `secrets` from anyone who should not see them. */
export interface Document {
  data: unknown;
  secrets: Record<string, string>;
}

export interface StoredDocument extends Document {
  /** Opaque. It changes with every write. */
  revision: string;
}

/**
 * Documents by collection and id, with locks. It may be shared by many hosts, so it knows no paths.
 *
 * A write is atomic, is durable when it resolves, and names the revision that it replaces (undefined for a
 * new document). If that is not the stored one it fails with STORE_CONFLICT, so a writer that has lost its
 * lock cannot undo a later writer's work.
 */
export interface Store {
  /** For messages. Never holds a password. */
  readonly location: string;
  get(collection: string, id: string): Promise<StoredDocument | undefined>;
  /** Sorted ids. */
  list(collection: string): Promise<string[]>;
  /** Resolves to the new revision. */
  put(collection: string, id: string, document: Document, replaces: string | undefined): Promise<string>;
  delete(collection: string, id: string): Promise<void>;
  /** The format with which the store is marked. */
  format(): Promise<number>;
  /** Makes sure that the store is marked with at least this format. */
  raiseFormat(format: number): Promise<void>;
  /**
   * Runs `work` while no one else, in any process, holds the same lock. A lock ends with its process.
   * Getting one shows that the store can be written. Locks are not re-entrant.
   */
  withLock<T>(name: string, work: () => Promise<T>, options?: LockOptions): Promise<T>;
  /**
   * Calls back soon after anyone has changed a collection, and with no name after a break in which changes
   * may have been missed. Returns the function that stops it.
   */
  watch(onChange: (collection?: string) => void): () => Promise<void>;
  /** Throws the reason if a write would fail, now or after a restart. It changes nothing. */
  checkWritable(): Promise<void>;
  /** Where a document lives, for a person who has to repair it. */
  describe(collection: string, id: string): string;
  close(): Promise<void>;
}

export interface LockOptions {
  signal?: AbortSignal;
  /** Called once if someone else holds the lock. */
  onWait?: () => void;
  /** For the notice of a long wait, where the lock's name does not say it: completes "another certctl that is". */
  holderIs?: string;
  /** Leaves that notice to `onWait`. */
  isSilent?: boolean;
  /** How long to wait before failing with LOCKED. Default: `LOCK_TIMEOUT`. */
  timeout?: number;
}

/** How long to wait for a lock before failing with LOCKED. */
export const LOCK_TIMEOUT = 30 * 60_000;

/** For `catch`: passes over work whose lock someone else holds. */
export function ifLocked<T>(instead: () => T): (error: unknown) => T {
  return (error) => {
    if (error instanceof CertctlError && error.code === "LOCKED") return instead();
    throw error;
  };
}

/** Takes the lock that `withLock` wraps work in. Resolves, once it is held, to the function that releases it. */
export function holdLock(
  withLock: (work: () => Promise<void>) => Promise<void>,
): Promise<() => Promise<void>> {
  return new Promise((taken, failed) => {
    const hold = () =>
      new Promise<void>((release) =>
        taken(() => {
          release();
          return ended;
        }),
      );
    const ended: Promise<void> = withLock(hold).catch(failed);
  });
}
