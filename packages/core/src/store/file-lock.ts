import { hash } from "node:crypto";
import { accessSync, constants, readlinkSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { CertctlError } from "../api/errors.ts";
import { errnoOf, fileError, throwIfAborted, unlessMissing } from "../system/failure.ts";
import { SECOND, waitFor } from "../system/time.ts";
import { insist, removeFile, TEMPORARY } from "./durable.ts";
import { isAbandoned, newOwner, pidOf, touch } from "./owner.ts";
import { LOCK_TIMEOUT, type LockOptions } from "./store.ts";

// Node has no flock(). A lock is a symbolic link, which is made in one step and needs no free disk block.
// Its text names the holder. The holder also refreshes its time, as a sign of life for processes that cannot
// see its pid, such as those in another container.

const HEARTBEAT = 5 * SECOND;

export async function withFileLock<T>(
  path: string,
  work: () => Promise<T>,
  { signal, onWait, timeout = LOCK_TIMEOUT }: LockOptions = {},
): Promise<T> {
  throwIfAborted(signal);
  const holder = newOwner();
  const take = () => {
    try {
      return tryLock(path, holder);
    } catch (error) {
      throw fileError("write in", dirname(path), error);
    }
  };
  if (!take()) {
    onWait?.();
    if (!(await waitFor(take, { timeout, signal, longestPause: 100 }))) {
      const message = `Process ${pidOf(holderOf(path) ?? "")} has held ${path} for too long`;
      throw new CertctlError("LOCKED", message, {
        hint: "Let that certctl finish, or end it, and run this again.",
      });
    }
  }
  const heartbeat = setInterval(() => touch(path), HEARTBEAT).unref();
  try {
    return await work();
  } finally {
    clearInterval(heartbeat);
    release(path, holder);
  }
}

function tryLock(path: string, self: string): boolean {
  try {
    symlinkSync(self, path);
    return true;
  } catch (error) {
    if (errnoOf(error) !== "EEXIST") throw error;
  }
  // On a disk that has turned read-only the holder cannot let go, so there is nothing to wait for.
  accessSync(dirname(path), constants.W_OK);
  return breakIfAbandoned(path) && tryLock(path, self);
}

/** Removes the lock if its holder is dead. True when that holder no longer has it. */
export function breakIfAbandoned(path: string): boolean {
  const holder = holderOf(path);
  if (holder === undefined || !isAbandoned(path, holder)) return false;
  // Of all who find this holder dead, one at a time may look again and remove it. Otherwise a slow one
  // could remove the lock that a quicker one has just taken.
  const guard = join(dirname(path), TEMPORARY + hash("sha256", holder).slice(0, 12));
  const self = newOwner();
  if (!tryLock(guard, self)) return false;
  try {
    if (holderOf(path) === holder) removeFile(path);
  } finally {
    release(guard, self);
  }
  return true;
}

function release(path: string, holder: string): void {
  insist(() => {
    if (holderOf(path) === holder) removeFile(path);
  });
}

function holderOf(path: string): string | undefined {
  return unlessMissing(() => readlinkSync(path));
}
