import { isAbsolute, resolve } from "node:path";
import {
  type Host,
  isTrustedUser,
  type ProcessEntry,
  processesOf,
  type RunningServer,
  type UserProcess,
} from "@certctl/core/adapter";
import { configFiles } from "../config/paths.ts";
import { valuesOf } from "../config/words.ts";

/** A running HAProxy: a master with its workers, or a lone process. */
export interface Instance extends UserProcess {
  args: string[];
  /** Its `-f` arguments, made absolute. */
  config: string[];
  /** Undefined when it is hidden from us, as is `environment`. */
  cwd: string | undefined;
  environment: Map<string, string> | undefined;
  /** Only a master reloads on SIGUSR2. */
  isMaster: boolean;
}

function haproxyProcesses(host: Host): UserProcess[] {
  return processesOf(host, /^haproxy/);
}

export function workersOf(host: Host, master: ProcessEntry): ProcessEntry[] {
  return haproxyProcesses(host).filter(({ parent }) => parent === master.pid);
}

/** False once it has ended, even if its pid now belongs to another process. */
export function stillRuns(host: Host, { pid, started }: ProcessEntry): boolean {
  return host.processes.find(pid)?.started === started;
}

/** Every HAProxy whose configuration files are files of ours, the newest first. */
export function listInstances({ unplanned }: Host): Instance[] {
  return unplanned.once("haproxy processes", () => readInstances(unplanned));
}

function readInstances(host: Host): Instance[] {
  const processes = haproxyProcesses(host);
  const pids = new Set(processes.map(({ pid }) => pid));
  return processes
    .filter(({ parent }) => !pids.has(parent))
    .flatMap((entry) => {
      const hasWorkers = processes.some(({ parent }) => parent === entry.pid);
      return inspect(host, entry, hasWorkers) ?? [];
    })
    .sort((a, b) => Number(b.started) - Number(a.started));
}

export function runningServers(host: Host): RunningServer[] {
  const instances = listInstances(host);
  const all = haproxyProcesses(host);
  const ownMounts = host.processes.read("self/ns/mnt", "link");
  const contained = all.filter(
    ({ pid, parent }) =>
      !all.some((each) => each.pid === parent) &&
      !instances.some((each) => each.pid === pid) &&
      (host.processes.read(`${pid}/ns/mnt`, "link") ?? ownMounts) !== ownMounts,
  );
  return [
    ...instances.map(
      (each): RunningServer =>
        isTrusted(each) ? { settings: { config: each.config } } : { pid: each.pid, why: "another user's" },
    ),
    ...contained.map(({ pid }): RunningServer => ({ pid, why: "in a container" })),
  ];
}

/** Whether it was started with all of these files, and perhaps more. */
export function runsConfig(host: Host, instance: Instance, config: readonly string[]): boolean {
  const loaded = new Set(configFiles(host, instance.config).map(host.realPath));
  const wanted = configFiles(host, config);
  return wanted.length > 0 && wanted.every((file) => loaded.has(host.realPath(file)));
}

/** Any user can start a process called haproxy, so its word counts only if it is root's or our own. */
export function isTrusted({ uid }: Instance): boolean {
  return isTrustedUser(uid);
}

function inspect(host: Host, entry: UserProcess, hasWorkers: boolean): Instance | undefined {
  const { pid } = entry;
  const args = host.processes.argumentsOf(pid).slice(1);
  if (args.some((arg) => /^-(c|cc|v+)$/.test(arg))) return undefined;
  const environment = host.processes.environmentOf(pid);
  // A lone process that has entered its chroot no longer shows the folder it started in.
  const isJailed = (host.processes.read(`${pid}/root`, "link") ?? "/") !== "/";
  const cwd = isJailed
    ? (valuesOf(args, "-C").at(-1) ?? environment?.get("PWD"))
    : host.processes.read(`${pid}/cwd`, "link");
  const rest = args.includes("--") ? args.slice(args.indexOf("--") + 1) : [];
  const written = [...valuesOf(args, "-f"), ...rest];
  if (written.length === 0 || (!cwd && !written.every(isAbsolute))) return undefined;
  const config = written.map((path) => resolve(cwd ?? "/", path));
  if (!isJailed && !config.every((path) => seesSameFile(host, pid, path))) return undefined;

  return {
    ...entry,
    args,
    config,
    cwd,
    environment,
    isMaster: hasWorkers || args.some((arg) => /^-Ws?$/.test(arg)),
  };
}

/** In a container the same path may well be another file. */
function seesSameFile(host: Host, pid: number, path: string): boolean {
  const mounts = host.processes.read(`${pid}/ns/mnt`, "link");
  if (!mounts || mounts === host.processes.read("self/ns/mnt", "link")) return true;
  const [ours, theirs] = [path, `/proc/${pid}/root${host.realPath(path)}`].map(host.stat);
  return ours !== undefined && ours.dev === theirs?.dev && ours.ino === theirs.ino;
}
