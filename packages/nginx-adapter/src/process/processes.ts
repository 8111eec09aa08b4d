import { type Host, processesOf, type Reader } from "@certctl/core/adapter";

export interface NginxProcess {
  pid: number;
  parent: number;
  uid: number;
  /** What `ps` shows. nginx writes its role there, and the master its command line. */
  title: string;
}

const PROGRAM = /nginx|openresty/;

/** From /proc, else from `ps`. Undefined when this system has neither. */
export function listNginxProcesses(host: Host): Promise<NginxProcess[] | undefined> {
  return host.unplanned.once("nginx processes", () => readProcesses(host));
}

async function readProcesses(host: Host): Promise<NginxProcess[] | undefined> {
  if (host.processes.read("self/stat"))
    return processesOf(host, PROGRAM).map(({ pid, parent, uid }) => ({
      pid,
      parent,
      uid,
      title: host.processes.argumentsOf(pid).join(" ").trim(),
    }));
  const ps = host.findProgram("ps");
  const columns = ["pid", "ppid", "uid", "args"].flatMap((column) => ["-o", `${column}=`]);
  const result = ps ? await host.run(ps, ["-A", "-ww", ...columns]) : undefined;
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
export function statusOf(host: Host, pid: number, field: string): string[] | undefined {
  return (
    new RegExp(`^${field}:(.*)$`, "m").exec(host.processes.read(`${pid}/status`) ?? "")?.[1]?.match(/\S+/g) ??
    undefined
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
export function isBusy(host: Host, master: number): boolean {
  return ["SigBlk", "ShdPnd"].some((mask) => /[13579bdf]$/.test(statusOf(host, master, mask)?.[0] ?? ""));
}

export function identityOf(host: Host, pid: number, label: string): Reader | undefined {
  const [uid, gid] = ["Uid", "Gid"].map((field) => statusOf(host, pid, field)?.[1]);
  if (!uid || !gid) return undefined;
  return { uid: Number(uid), gids: [gid, ...(statusOf(host, pid, "Groups") ?? [])].map(Number), label };
}
