import { createHash, randomUUID } from "node:crypto";
import { lstatSync, lutimesSync, readFileSync } from "node:fs";
import { hostname } from "node:os";
import { findProcess, isAlive, readProc } from "../system/process-table.ts";
import { SECOND } from "../system/time.ts";

// Locks and temporary files name their owner, "<pid space>-<pid>-<start time>-<machine>_<boot>_<nonce>", so that
// what a dead process left can be told from what a living one needs. An owner in our own pid space is looked up,
// and one from an earlier boot of this machine is dead. Any other (a container, another machine) is judged by the
// file's age. The text stays under 60 bytes, which ext4 keeps in a link's inode.

const SILENCE = 60 * SECOND;
/** By how much a file's time may be ahead of our clock, as on a file server. */
const SKEW = 5 * SECOND;
/** Linux gives this number to the pid namespace that it boots with, and to no container's. */
const HOST_NAMESPACE = "pid:[4026531836]";

function digest(length: number, ...parts: (string | undefined)[]): string {
  return createHash("sha256").update(parts.join()).digest("hex").slice(0, length);
}

function readId(path: string): string | undefined {
  try {
    return readFileSync(path, "latin1").trim();
  } catch {
    return undefined;
  }
}

const BOOT_ID = readProc("sys/kernel/random/boot_id");
const NAMESPACE = readProc("self/ns/pid", "link");
const SPACE = digest(12, BOOT_ID ?? hostname(), NAMESPACE);
const BOOT = digest(6, BOOT_ID);
const SELF = `${SPACE}-${process.pid}-${findProcess(process.pid)?.started ?? ""}`;
let machine: string | undefined;

/** Empty where it could be mistaken: containers share their image's machine id. Clones differ in name or hardware. */
function machineTag(): string {
  if (machine !== undefined) return machine;
  const id = BOOT_ID && NAMESPACE === HOST_NAMESPACE && readId("/etc/machine-id");
  machine = id ? digest(10, id, hostname(), readId("/sys/class/dmi/id/product_uuid")) : "";
  return machine;
}

export function newOwner(): string {
  return `${SELF}-${machineTag()}_${BOOT}_${randomUUID().slice(-8)}`;
}

export function pidOf(owner: string): number {
  return Number(owner.split("-")[1]);
}

export function isAbandoned(path: string, owner: string): boolean {
  const [space, , started, origin = ""] = owner.split("-");
  if (space === SPACE)
    return !isAlive(pidOf(owner)) || (findProcess(pidOf(owner))?.started ?? started) !== started;
  const [itsMachine, itsBoot] = origin.split("_");
  if (itsMachine && itsMachine === machineTag() && itsBoot !== BOOT) return true;
  const age = Date.now() - (lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0);
  // A time in the future says nothing of the owner, so its silence is counted from now. A living one sets it again.
  if (age < -SKEW) touch(path);
  return age >= SILENCE;
}

/** Sets a lock's time to now, which is its holder's sign of life. */
export function touch(path: string): void {
  try {
    lutimesSync(path, new Date(), new Date());
  } catch {
    // The work goes on; its next write will meet the same fault and report it.
  }
}
