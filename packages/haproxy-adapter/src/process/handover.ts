import { constants } from "node:os";
import type { Host, ProcessEntry } from "@certctl/core/adapter";
import { SECOND, steadyNow, waitFor } from "@certctl/core/system";
import { stillRuns, workersOf } from "./instance.ts";
import { listenersOf, listeningSockets } from "./sockets.ts";

/** Thousands of certificates take HAProxy a while to load. */
const START_TIMEOUT = 60 * SECOND;
/** Longer than a master takes to act on a signal, and than a worker retries a port that is taken. */
const SETTLE = 3 * SECOND;
const MAX_OUTPUT_BYTES = 64 * 1024;

export type Outcome = "done" | "refused" | "ended" | "not begun" | "timed out";

/** Watches one reload of a master. It is made beforehand, so as to know the old workers from the new. */
export class Handover {
  readonly #host: Host;
  readonly #master: ProcessEntry;
  readonly #oldWorkers: ProcessEntry[];
  readonly #oldListeners: (Map<string, string> | undefined)[];
  readonly #listening: Map<string, number | undefined>;
  readonly #oldGeneration: string | undefined;
  readonly #outputStart: number;

  /** Waits first for a reload that is under way, during which a master loses signals. */
  static async watch(host: Host, master: ProcessEntry): Promise<Handover> {
    await waitFor(() => isIdle(host, master) || !stillRuns(host, master), { timeout: START_TIMEOUT });
    return new Handover(host, master);
  }

  private constructor(host: Host, master: ProcessEntry) {
    this.#host = host;
    this.#master = master;
    this.#oldWorkers = workersOf(host, master);
    this.#listening = listeningSockets(host, master.pid);
    this.#oldListeners = this.#oldWorkers.map(({ pid }) => listenersOf(host, pid, this.#listening));
    this.#oldGeneration = generationOf(host, master);
    this.#outputStart = host.stat(`/proc/${master.pid}/fd/2`)?.size ?? 0;
  }

  /**
   * "done" means that a new worker is up and the old ones accept no more connections. A new worker alone
   * is not enough: since 3.1 it is the worker that reads the configuration, and it may yet give up.
   */
  async finish(patience = SETTLE): Promise<Outcome> {
    let state = "";
    let since = steadyNow();
    let sawWorker = false;
    const outcome = (): Outcome | undefined => {
      if (!stillRuns(this.#host, this.#master)) return "ended";
      // In this order: a master that has executed itself again is idle only once it has forked, or failed.
      const generation = generationOf(this.#host, this.#master);
      const idle = isIdle(this.#host, this.#master);
      const fresh = workersOf(this.#host, this.#master).filter(
        ({ pid }) => !this.#oldWorkers.some((old) => old.pid === pid),
      );
      const now = JSON.stringify([idle, fresh.map(({ pid }) => pid)]);
      if (now !== state) [state, since] = [now, steadyNow()];
      const steadyFor = steadyNow() - since;
      sawWorker ||= fresh.length > 0;
      if (!idle) return undefined;
      if (fresh.length > 0) return this.#haveLetGo(steadyFor >= SETTLE) ? "done" : undefined;
      if (sawWorker || (generation && generation !== this.#oldGeneration)) return "refused";
      return steadyFor >= patience ? "not begun" : undefined;
    };
    return (await waitFor(outcome, { timeout: START_TIMEOUT, longestPause: 50 })) ?? "timed out";
  }

  /** What the master has written since, when its standard error is a file. */
  output(): string {
    const path = `/proc/${this.#master.pid}/fd/2`;
    if (!stillRuns(this.#host, this.#master) || !this.#host.stat(path)?.isFile()) return "";
    return this.#host.readPart(path, this.#outputStart, MAX_OUTPUT_BYTES).toString();
  }

  /** The TCP ports on which only other programs listened. */
  foreignPorts(): Set<number | undefined> {
    if (this.#oldListeners.includes(undefined)) return new Set();
    const ports = new Set(this.#listening.values());
    for (const socket of this.#oldListeners.flatMap((held) => [...(held?.values() ?? [])])) {
      ports.delete(this.#listening.get(socket));
    }
    return ports;
  }

  /** When a worker's descriptors are hidden from us, all we can see is its end, which may be hours away. */
  #haveLetGo(ifHidden: boolean): boolean {
    return this.#oldWorkers.every((worker, index) => {
      const held = this.#oldListeners[index];
      if (!stillRuns(this.#host, worker)) return true;
      return held
        ? [...held].every(([path, socket]) => this.#host.processes.read(path, "link") !== socket)
        : ifHidden;
    });
  }
}

/** A master handles SIGUSR2 only while it has nothing to do but watch its workers. */
function isIdle(host: Host, { pid }: ProcessEntry): boolean {
  const status = host.processes.read(`${pid}/status`) ?? "";
  const has = (field: string) => {
    const mask = new RegExp(`^${field}:\\s*([\\da-f]+)`, "m").exec(status)?.[1] ?? "0";
    return ((BigInt(`0x${mask}`) >> BigInt(constants.signals.SIGUSR2 - 1)) & 1n) === 1n;
  };
  return has("SigCgt") && !has("SigBlk");
}

/**
 * A master reloads by executing itself again, and hands on a count of reloads in its environment. The
 * count of failures beside it is of no use: since 3.1 it describes the reload before.
 */
function generationOf(host: Host, { pid }: ProcessEntry): string | undefined {
  const environment = host.processes.environmentOf(pid);
  if (!environment?.size) return undefined;
  return /type=m;[^|]*?\breloads=(\d+)/.exec(environment.get("HAPROXY_PROCESSES") ?? "")?.[1] ?? "0";
}
