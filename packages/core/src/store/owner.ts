import { createHash, randomUUID } from "node:crypto";
import { lstatSync } from "node:fs";
import { hostname } from "node:os";
import { findProcess, isAlive, readProc } from "../system/process-table.ts";
import { SECOND } from "../system/time.ts";

// Locks and temporary files name their owner, "<pid space>-<pid>-<start time>-<nonce>", so that what a dead
// process left can be told from what a living one needs. An owner in our own pid space is looked up, so a
// dead one is noticed at once. Any other (a container, an earlier boot) is judged by the file's age.

const SILENCE = 60 * SECOND;

function pidSpace(): string {
  const identity = [readProc("sys/kernel/random/boot_id") ?? hostname(), readProc("self/ns/pid", "link")];
  return createHash("sha256").update(identity.join()).digest("hex").slice(0, 12);
}

const SPACE = pidSpace();
const SELF = `${SPACE}-${process.pid}-${findProcess(process.pid)?.started ?? ""}`;

export function newOwner(): string {
  return `${SELF}-${randomUUID().slice(-12)}`;
}

export function pidOf(owner: string): number {
  return Number(owner.split("-")[1]);
}

export function isAbandoned(path: string, owner: string): boolean {
  const [space, , started] = owner.split("-");
  if (space !== SPACE)
    return Date.now() - (lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0) >= SILENCE;
  return !isAlive(pidOf(owner)) || (findProcess(pidOf(owner))?.started ?? started) !== started;
}
