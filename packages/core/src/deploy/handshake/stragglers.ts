import type { TargetFinding } from "../../api/targets.ts";
import type { Host } from "../../host/host.ts";
import type { Listener, Server } from "../../seams/adapter.ts";
import { SECOND, waitFor } from "../../system/time.ts";
import type { LocalSockets } from "./survey.ts";

// A reload replaces the workers of one master, but every process that holds a socket can accept a client on it.

type ProcessEntry = NonNullable<ReturnType<Host["processes"]["find"]>>;

/** How long a process that has been replaced may take to close its sockets. */
const HANDOVER = 2 * SECOND;

/** Processes that hold one of the server's sockets, and that its reload does not reach. */
export interface Stragglers {
  pids: number[];
  /** Who they are, as a sentence without its full stop. */
  who: string;
  hint: string;
}

/** The server's processes as they are now. The process table is read once, for all the listeners of a batch. */
export class ServerProcesses {
  readonly workers: number[];
  readonly #host: Host;
  readonly #server: Server;
  readonly #master: ProcessEntry | undefined;
  /** Of the server's program, all but the master and its running workers, each with its open sockets. */
  readonly #others: { entry: ProcessEntry; sockets?: Set<string> }[];

  static async read(host: Host, server: Server): Promise<ServerProcesses> {
    return new ServerProcesses(host, server, (await server.workers?.()) ?? []);
  }

  private constructor(host: Host, server: Server, workers: number[]) {
    const { processes } = host;
    const worker = workers.map((pid) => processes.find(pid)).find(Boolean);
    const parent = worker && processes.find(worker.parent);
    const master = parent?.command === worker?.command ? parent : worker;
    this.workers = workers;
    this.#host = host;
    this.#server = server;
    this.#master = master;
    this.#others = (master ? processes.list() : [])
      .filter(({ pid, command }) => command === master?.command && pid !== master.pid)
      .filter(({ pid, parent }) => parent !== master?.pid || this.#isSuspended(pid))
      .map((entry) => {
        const descriptors = processes.descriptorsOf(entry.pid);
        return { entry, sockets: descriptors && new Set(descriptors.values()) };
      });
  }

  /** Whether the master itself is among these, as after an upgrade of the binary that was abandoned. */
  hasMasterIn(pids: readonly number[] = []): boolean {
    return pids.includes(this.#master?.pid ?? 0);
  }

  stragglersOn(listeners: readonly Listener[], local: LocalSockets): Stragglers | undefined {
    if (this.#others.length === 0) return undefined;
    const wanted = listeners.flatMap((each) => local.behind(each)).map(({ inode }) => `socket:[${inode}]`);
    // Another user's sockets are hidden from us. A master that started ours has them all.
    const holders = this.#others
      .filter(({ entry, sockets }) =>
        sockets ? wanted.some((each) => sockets.has(each)) : entry.pid === this.#master?.parent,
      )
      .map(({ entry }) => entry);
    const pids = holders.map(({ pid }) => pid);
    const rivals = holders.filter(({ parent }) => parent !== this.#master?.pid && !pids.includes(parent));
    const [first] = holders;
    if (!first) return undefined;
    if (rivals.length === 0)
      return {
        pids,
        who: `The ${first.command} worker ${pids.join(", ")} is stopped, and still holds a listening socket`,
        hint: `Let it go on with: kill -CONT ${pids.join(" ")}`,
      };
    // HAProxy's master holds no socket, but it is the one to stop.
    const leaderOf = ({ pid, parent }: ProcessEntry) =>
      this.#others.some(({ entry }) => entry.pid === parent) ? parent : pid;
    const list = [...new Set(rivals.map(leaderOf))];
    return {
      pids,
      who: `A second ${first.command}, process ${list.join(", ")}, listens on the same address as process ${this.#master?.pid}`,
      hint: `Stop it with: kill -${this.#server.stopSignal ?? "TERM"} ${list.join(" ")}`,
    };
  }

  #isSuspended(pid: number): boolean {
    return /^State:\s*T/m.test(this.#host.processes.read(`${pid}/status`) ?? "");
  }
}

/** The processes as they are once a reload is over, which is when no straggler is left or after a short wait. */
export async function afterHandover(
  host: Host,
  server: Server,
  listeners: readonly Listener[],
  sockets: LocalSockets,
): Promise<ServerProcesses> {
  const settled = async () => {
    const processes = await ServerProcesses.read(host, server);
    return processes.stragglersOn(listeners, sockets) ? undefined : processes;
  };
  return (await waitFor(settled, { timeout: HANDOVER })) ?? ServerProcesses.read(host, server);
}

/** `missedBy` are the processes that were stragglers at the last reload. */
export function stragglerFindings(
  stragglers: Stragglers | undefined,
  missedBy: readonly number[] = [],
): TargetFinding[] {
  if (!stragglers) return [];
  const { pids, who, hint } = stragglers;
  return pids.some((pid) => missedBy.includes(pid))
    ? [{ severity: "critical", message: `${who}. It has not loaded the new files`, hint }]
    : [{ severity: "warning", message: `${who}. The next reload will not reach it`, hint }];
}
