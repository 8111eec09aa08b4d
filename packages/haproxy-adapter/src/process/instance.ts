import { isAbsolute, resolve } from "node:path";
import {
  argumentsOf,
  environmentOf,
  factOnce,
  findProcess,
  listProcesses,
  ownerOf,
  type ProcessEntry,
  readProc,
  realPath,
} from "@certctl/core/system";
import { valuesOf } from "../config/words.ts";
import { configFiles, statOf } from "../paths.ts";

/** A running HAProxy: a master with its workers, or a lone process. */
export interface Instance extends ProcessEntry {
  args: string[];
  /** Its `-f` arguments, made absolute. */
  config: string[];
  /** Undefined when it is hidden from us, as is `environment`. */
  cwd: string | undefined;
  environment: Map<string, string> | undefined;
  /** Only a master reloads on SIGUSR2. */
  isMaster: boolean;
  uid: number;
}

function isHaproxy({ command }: ProcessEntry): boolean {
  return command.startsWith("haproxy");
}

export function workersOf(master: ProcessEntry): ProcessEntry[] {
  return listProcesses().filter((entry) => entry.parent === master.pid && isHaproxy(entry));
}

/** False once it has ended, even if its pid now belongs to another process. */
export function stillRuns({ pid, started }: ProcessEntry): boolean {
  return findProcess(pid)?.started === started;
}

/** Every HAProxy whose configuration files are files of ours, the newest first. */
export function listInstances(): Instance[] {
  return factOnce("haproxy processes", readInstances);
}

function readInstances(): Instance[] {
  const processes = listProcesses().filter(isHaproxy);
  const pids = new Set(processes.map(({ pid }) => pid));
  return processes
    .filter(({ parent }) => !pids.has(parent))
    .flatMap((entry) => {
      const hasWorkers = processes.some(({ parent }) => parent === entry.pid);
      return inspect(entry, hasWorkers) ?? [];
    })
    .sort((a, b) => Number(b.started) - Number(a.started));
}

/** Whether it was started with all of these files, and perhaps more. */
export function runsConfig(instance: Instance, config: readonly string[]): boolean {
  const loaded = new Set(configFiles(instance.config).map(realPath));
  const wanted = configFiles(config);
  return wanted.length > 0 && wanted.every((file) => loaded.has(realPath(file)));
}

/** Any user can start a process called haproxy, so its word counts only if it is root's or our own. */
export function isTrusted({ uid }: Instance): boolean {
  return uid === 0 || uid === process.geteuid?.();
}

function inspect(entry: ProcessEntry, hasWorkers: boolean): Instance | undefined {
  const { pid } = entry;
  const args = argumentsOf(pid).slice(1);
  if (args.some((arg) => /^-(c|cc|v+)$/.test(arg))) return undefined;
  const environment = environmentOf(pid);
  // A lone process that has entered its chroot no longer shows the folder it started in.
  const isJailed = (readProc(`${pid}/root`, "link") ?? "/") !== "/";
  const cwd = isJailed
    ? (valuesOf(args, "-C").at(-1) ?? environment?.get("PWD"))
    : readProc(`${pid}/cwd`, "link");
  const rest = args.includes("--") ? args.slice(args.indexOf("--") + 1) : [];
  const written = [...valuesOf(args, "-f"), ...rest];
  if (written.length === 0 || (!cwd && !written.every(isAbsolute))) return undefined;
  const config = written.map((path) => resolve(cwd ?? "/", path));
  if (!isJailed && !config.every((path) => seesSameFile(pid, path))) return undefined;

  return {
    ...entry,
    args,
    config,
    cwd,
    environment,
    isMaster: hasWorkers || args.some((arg) => /^-Ws?$/.test(arg)),
    uid: ownerOf(pid),
  };
}

/** In a container the same path may well be another file. */
function seesSameFile(pid: number, path: string): boolean {
  const mounts = readProc(`${pid}/ns/mnt`, "link");
  if (!mounts || mounts === readProc("self/ns/mnt", "link")) return true;
  const [ours, theirs] = [path, `/proc/${pid}/root${realPath(path)}`].map(statOf);
  return ours !== undefined && ours.dev === theirs?.dev && ours.ino === theirs.ino;
}
