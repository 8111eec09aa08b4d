import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { errnoOf } from "./failure.ts";

/** Far longer than an exec takes, even on a busy host. */
const EXEC_MS = 1000;
const PF_KTHREAD = 0x20_00_00;

/** A running process as Linux's /proc shows it. On other systems there is no such table. */
export interface ProcessEntry {
  pid: number;
  parent: number;
  /** The executable's name, at most 15 characters. */
  command: string;
  /** Clock ticks from boot to its start. With the pid, it names one process for good. */
  started: string;
}

export const processTable = {
  list: listProcesses,
  find: findProcess,
  isAlive,
  argumentsOf,
  environmentOf,
  ownerOf,
  read: readProc,
  descriptorsOf,
  signal: (pid: number, signal: NodeJS.Signals) => void process.kill(pid, signal),
};

/** A file under /proc, or undefined when it is gone, hidden, or this is not Linux. */
export function readProc(path: string, as: "file" | "link" = "file"): string | undefined {
  try {
    return as === "link" ? readlinkSync(`/proc/${path}`) : readFileSync(`/proc/${path}`, "utf8");
  } catch {
    return undefined;
  }
}

function readStat(pid: number): (ProcessEntry & { dead: boolean; isKernel: boolean }) | undefined {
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
    isKernel: (Number(fields[6]) & PF_KTHREAD) !== 0,
  };
}

/** The kernel's own threads are left out. They run no program, and so never have arguments. */
export function findProcess(pid: number): ProcessEntry | undefined {
  const entry = readStat(pid);
  return entry?.dead || entry?.isKernel ? undefined : entry;
}

function listProcesses(): ProcessEntry[] {
  if (!readProc("self/stat")) return [];
  return readdirSync("/proc").flatMap((entry) => (/^\d+$/.test(entry) && findProcess(Number(entry))) || []);
}

function argumentsOf(pid: number): string[] {
  return readBetweenExecs(pid, "cmdline")?.replace(/\0+$/, "").split("\0") ?? [];
}

/** Undefined when it is hidden from us. */
function environmentOf(pid: number): Map<string, string> | undefined {
  const entries = readBetweenExecs(pid, "environ")?.split("\0").filter(Boolean);
  const split = (entry: string, at = entry.indexOf("=")) =>
    [entry.slice(0, at), entry.slice(at + 1)] as const;
  return entries && new Map(entries.map((entry) => split(entry)));
}

function ownerOf(pid: number): number {
  return Number(/^Uid:\s+(\d+)/m.exec(readProc(`${pid}/status`) ?? "")?.[1]);
}

function descriptorsOf(pid: number): Map<string, string> | undefined {
  try {
    const open = readdirSync(`/proc/${pid}/fd`).map((fd) => [fd, readProc(`${pid}/fd/${fd}`, "link")]);
    return new Map(open.flatMap(([fd, target]) => (fd && target ? [[fd, target]] : [])));
  } catch {
    return undefined;
  }
}

/**
 * Both files are empty for a moment while a process executes a program, as HAProxy's master does at each
 * reload. Other users' processes are not waited for, since they could stay that way on purpose.
 */
function readBetweenExecs(pid: number, file: "cmdline" | "environ"): string | undefined {
  for (let waited = 0; ; waited++) {
    const text = readProc(`${pid}/${file}`);
    if (text !== "" || waited >= EXEC_MS) return text;
    if (!findProcess(pid) || ![0, process.geteuid?.()].includes(ownerOf(pid))) return text;
    // An environment may really be empty. It then stays so while the arguments are there.
    if (waited > 1 && readProc(`${pid}/cmdline`) && readProc(`${pid}/${file}`) === "") return text;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  }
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
