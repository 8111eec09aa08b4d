import {
  argumentsOf,
  factOnce,
  findProgram,
  listProcesses,
  readProc,
  runProgram,
} from "@certctl/core/system";

export interface NginxProcess {
  pid: number;
  parent: number;
  uid: number;
  /** What `ps` shows. nginx writes its role there, and the master its command line. */
  title: string;
}

const PROGRAM = /nginx|openresty/;

/** From /proc, else from `ps`. Undefined when this system has neither. */
export function listNginxProcesses(): Promise<NginxProcess[] | undefined> {
  return factOnce("nginx processes", readProcesses);
}

async function readProcesses(): Promise<NginxProcess[] | undefined> {
  const table = listProcesses();
  if (table.length > 0) {
    return table
      .filter(({ command }) => PROGRAM.test(command))
      .map(({ pid, parent }) => ({
        pid,
        parent,
        uid: Number(statusOf(pid, "Uid")?.[1]),
        title: argumentsOf(pid).join(" ").trim(),
      }));
  }
  const ps = findProgram("ps");
  const columns = ["pid", "ppid", "uid", "args"].flatMap((column) => ["-o", `${column}=`]);
  const result = ps ? await runProgram(ps, ["-A", "-ww", ...columns]) : undefined;
  if (!result?.ok) return undefined;
  // The BSDs append the program's name in brackets.
  return [...result.stdout.matchAll(/^ *(\d+) +(\d+) +(\d+) +(\S*nginx.*?)(?: \(nginx\))? *$/gm)].map(
    ([, pid, parent, uid, title = ""]) => ({
      pid: Number(pid),
      parent: Number(parent),
      uid: Number(uid),
      title,
    }),
  );
}

/** The values on one line of /proc/PID/status. */
export function statusOf(pid: number, field: string): string[] | undefined {
  return (
    new RegExp(`^${field}:(.*)$`, "m").exec(readProc(`${pid}/status`) ?? "")?.[1]?.match(/\S+/g) ?? undefined
  );
}

/** A worker adds "is shutting down" to its title as it stops accepting connections. */
export function acceptingWorkers(processes: readonly NginxProcess[], master: number): number[] {
  return processes
    .filter(({ parent, title }) => parent === master && title === "nginx: worker process")
    .map(({ pid }) => pid);
}

/**
 * Whether a master has a reload in hand. It blocks SIGHUP, the lowest bit of these masks, except while it
 * waits for a signal. False where /proc does not tell.
 */
export function isBusy(master: number): boolean {
  return ["SigBlk", "ShdPnd"].some((mask) => /[13579bdf]$/.test(statusOf(master, mask)?.[0] ?? ""));
}
