import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { errnoOf } from "./failure.ts";

/** A running process as Linux's /proc shows it. On other systems there is no such table. */
export interface ProcessEntry {
  pid: number;
  parent: number;
  /** The executable's name, at most 15 characters. */
  command: string;
  /** Clock ticks from boot to its start. With the pid, it names one process for good. */
  started: string;
}

/** A file under /proc, or undefined when it is gone, hidden, or this is not Linux. */
export function readProc(path: string, as: "file" | "link" = "file"): string | undefined {
  try {
    return as === "link" ? readlinkSync(`/proc/${path}`) : readFileSync(`/proc/${path}`, "utf8");
  } catch {
    return undefined;
  }
}

function readStat(pid: number): (ProcessEntry & { dead: boolean }) | undefined {
  const stat = readProc(`${pid}/stat`);
  if (!stat) return undefined;
  const end = stat.lastIndexOf(")");
  const fields = stat.slice(end + 2).split(" ");
  return {
    pid,
    parent: Number(fields[1]),
    command: stat.slice(stat.indexOf("(") + 1, end),
    started: fields[19] ?? "",
    dead: fields[0] === "Z" || fields[0] === "X",
  };
}

export function findProcess(pid: number): ProcessEntry | undefined {
  const entry = readStat(pid);
  return entry?.dead ? undefined : entry;
}

export function listProcesses(): ProcessEntry[] {
  if (!readProc("self/stat")) return [];
  return readdirSync("/proc").flatMap((entry) => (/^\d+$/.test(entry) && findProcess(Number(entry))) || []);
}

export function argumentsOf(pid: number): string[] {
  return readProc(`${pid}/cmdline`)?.replace(/\0+$/, "").split("\0") ?? [];
}

/** Works on every system. A process that ended but was not yet reaped is not alive. */
export function isAlive(pid: number): boolean {
  if (!Number.isInteger(pid) || pid <= 0) return false;
  try {
    process.kill(pid, 0);
  } catch (error) {
    return errnoOf(error) === "EPERM";
  }
  return !readStat(pid)?.dead;
}
