import { randomBytes } from "node:crypto";
import {
  closeSync,
  existsSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  type Stats,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { limiter } from "../system/concurrency.ts";
import { errnoOf, fileError, unlessMissing } from "../system/failure.ts";
import { newOwner } from "./owner.ts";

// Calls that only touch the page cache are synchronous, which is several times cheaper. The wait for the
// disk is not, so that the event loop runs and the kernel can merge the flushes of concurrent writes.

const LONGEST_PAUSE = 5000;

/** Writes that overlap share their waits for the disk. */
export const PARALLEL_WRITES = 16;

/** Limits open files: the process has only so many descriptors, and a caller may start a thousand writes. */
const whenFewAreOpen = limiter(64);

export interface Access {
  mode: number;
  uid?: number;
  gid?: number;
}

export const PRIVATE: Access = { mode: 0o600 };
export const PUBLIC: Access = { mode: 0o644 };

/** A file keeps the access that it had, except that a key is never open to everyone. */
export function modeAfter(stats: Stats | undefined, isKey: boolean): number {
  if (!stats) return PRIVATE.mode;
  if (!isKey) return stats.mode & 0o666;
  // On a key that everyone could read, our own group's access came from a umask and not from a decision.
  const groupWasChosen = (stats.mode & 0o004) === 0 || stats.gid !== process.getegid?.();
  return stats.mode & (groupWasChosen ? 0o660 : 0o600);
}

/** Creates a file that must not exist, so no link is followed. It is 0600 until it has its owner. */
export async function createFile(path: string, content: string | Uint8Array, access: Access): Promise<void> {
  await withFile(path, "wx", (fd) => {
    writeFileSync(fd, content);
    setAccess(fd, access);
  });
}

/** Opens a file, changes it, and waits for the disk. */
export function withFile(path: string, flags: string | number, change: (fd: number) => void): Promise<void> {
  return whenFewAreOpen(async () => {
    const fd = openSync(path, flags, PRIVATE.mode);
    try {
      change(fd);
      await new Promise<void>((resolve, reject) => fsync(fd, (error) => (error ? reject(error) : resolve())));
    } finally {
      closeSync(fd);
    }
  });
}

export function setAccess(fd: number, { mode, uid, gid }: Access): void {
  if (uid !== undefined || gid !== undefined) {
    const now = fstatSync(fd);
    if (now.uid !== (uid ?? now.uid) || now.gid !== (gid ?? now.gid)) fchownSync(fd, uid ?? -1, gid ?? -1);
  }
  fchmodSync(fd, mode);
}

/** By path, the flush that is under way and the one that waits for it. */
const flushes = new Map<string, { running: Promise<void>; next?: Promise<void> }>();

/** A flush that has begun may miss the caller's change, so all who come meanwhile share the next one. */
function flush(path: string, flags: string): Promise<void> {
  const current = flushes.get(path);
  if (current) {
    const again = () => flush(path, flags);
    current.next ??= current.running.then(again, again);
    return current.next;
  }
  const running = withFile(path, flags, () => {}).finally(() => flushes.delete(path));
  flushes.set(path, { running });
  return running;
}

/** Makes a folder's entries durable. Windows has no such call. */
export function syncFolder(path: string): Promise<void> {
  return process.platform === "win32" ? Promise.resolve() : flush(path, "r");
}

export function syncFile(path: string): Promise<void> {
  return flush(path, "r+");
}

/** Creates a folder and any missing parents, durably. */
export async function makeFolder(path: string, mode = 0o700): Promise<void> {
  const first = mkdirSync(path, { recursive: true, mode });
  if (first === undefined) return;
  for (let made = path; made.length >= first.length; made = dirname(made)) await syncFolder(dirname(made));
}

/** Waits for all, so that none is still writing when the first failure is acted on. */
export async function settle(writes: Promise<unknown>[]): Promise<void> {
  const failed = (await Promise.allSettled(writes)).find((write) => write.status === "rejected");
  if (failed) throw failed.reason;
}

export const TEMPORARY = ".certctl-";

export function temporaryName(): string {
  return TEMPORARY + randomBytes(6).toString("hex");
}

/** Temp file, fsync, rename, fsync. `beforeRename` may still call it off by throwing. */
export async function replaceFile(
  path: string,
  content: string | Uint8Array,
  access: Access,
  beforeRename?: () => void,
): Promise<void> {
  const temporary = join(dirname(path), TEMPORARY + newOwner());
  try {
    await createFile(temporary, content, access);
    beforeRename?.();
    renameSync(temporary, path);
    await syncFolder(dirname(path));
  } catch (error) {
    if (existsSync(temporary)) insist(() => removeFile(temporary));
    throw errnoOf(error) ? fileError("write", path, error) : error;
  }
}

/** A file or a link, if it is there. `rmSync` skips a dangling link in some versions of Node. */
export function removeFile(path: string): void {
  unlessMissing(() => unlinkSync(path));
}

/**
 * Tidies up now, or retries in the background. `sweep` removes only what dead processes left, so it
 * would not.
 */
export function insist(tidy: () => void, pause = 10): void {
  try {
    tidy();
  } catch {
    setTimeout(() => insist(tidy, Math.min(pause * 2, LONGEST_PAUSE)), pause).unref();
  }
}

/** Removes what a failed write left. The first failure is the one worth reporting. */
export function discard(path: string): void {
  try {
    rmSync(path, { recursive: true, force: true });
  } catch {}
}
