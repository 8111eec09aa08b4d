import { createHash, randomBytes } from "node:crypto";
import { lstatSync, lutimesSync, readlinkSync, symlinkSync, unlinkSync } from "node:fs";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { CertctlError } from "../api/errors.ts";
import { errnoOf, fileError, throwIfAborted, unlessMissing } from "../system/failure.ts";
import { findProcess, isAlive, readProc } from "../system/process-table.ts";
import { SECOND, waitFor } from "../system/time.ts";
import { discard, TEMPORARY } from "./durable.ts";
import { LOCK_TIMEOUT, type LockOptions } from "./store.ts";

// Node has no flock(). A lock is a symbolic link, which is made in one step and needs no free disk block.
// Its text names the holder: "<pid space>:<pid>:<start time>:<nonce>". A holder in our own pid space is
// looked up, so a dead one is noticed at once. Any other (a container, an earlier boot) shows that it
// lives by touching the link.

const HEARTBEAT = 5 * SECOND;
const SILENCE = 60 * SECOND;

function pidSpace(): string {
  const identity = [readProc("sys/kernel/random/boot_id") ?? hostname(), readProc("self/ns/pid", "link")];
  return createHash("sha256").update(identity.join()).digest("hex").slice(0, 12);
}

const SPACE = pidSpace();
const SELF = `${SPACE}:${process.pid}:${findProcess(process.pid)?.started ?? ""}`;

export async function withFileLock<T>(
  path: string,
  work: () => Promise<T>,
  options: LockOptions = {},
): Promise<T> {
  throwIfAborted(options.signal);
  const holder = `${SELF}:${randomBytes(6).toString("hex")}`;
  const take = () => {
    try {
      return tryLock(path, holder);
    } catch (error) {
      throw fileError(`write in ${dirname(path)}`, error);
    }
  };
  if (!take()) {
    options.onWait?.();
    if (!(await waitFor(take, { timeout: LOCK_TIMEOUT, signal: options.signal, longestPause: 100 }))) {
      throw new CertctlError(
        "LOCKED",
        `Process ${holderOf(path)?.split(":")[1]} has held ${path} for too long`,
        {
          hint: "Let that certctl finish, or end it, and run this again.",
        },
      );
    }
  }
  const heartbeat = setInterval(() => touch(path), HEARTBEAT).unref();
  try {
    return await work();
  } finally {
    clearInterval(heartbeat);
    if (holderOf(path) === holder) discard(path);
  }
}

function tryLock(path: string, self: string): boolean {
  try {
    symlinkSync(self, path);
    return true;
  } catch (error) {
    if (errnoOf(error) !== "EEXIST") throw error;
  }
  const holder = holderOf(path);
  if (holder === undefined || isHeld(path, holder)) return false;
  // Of all who find this holder dead, one at a time may look again and remove it. Otherwise a slow one
  // could remove the lock that a quicker one has just taken.
  const guard = join(
    dirname(path),
    TEMPORARY + createHash("sha256").update(holder).digest("hex").slice(0, 12),
  );
  if (!tryLock(guard, self)) return false;
  try {
    if (holderOf(path) === holder) unlinkSync(path);
  } finally {
    discard(guard);
  }
  return tryLock(path, self);
}

function holderOf(path: string): string | undefined {
  return unlessMissing(() => readlinkSync(path));
}

function isHeld(path: string, holder: string): boolean {
  const [space, pid, started] = holder.split(":");
  if (space !== SPACE)
    return Date.now() - (lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0) < SILENCE;
  return isAlive(Number(pid)) && (findProcess(Number(pid))?.started ?? started) === started;
}

function touch(path: string): void {
  try {
    lutimesSync(path, new Date(), new Date());
  } catch {
    // The work goes on; its next write will meet the same fault and report it.
  }
}
