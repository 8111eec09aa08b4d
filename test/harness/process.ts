import { spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { defer } from "./cleanup.ts";
import { waitFor } from "./wait.ts";

export interface RunOptions {
  /** Added to a clean environment; `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  cwd?: string;
  /** Written to standard input. `run` then closes it; `start` leaves it open. */
  input?: string | Uint8Array;
  uid?: number;
  gid?: number;
}

export interface Result {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
  /** Both streams, in the order they arrived. */
  output: string;
}

export type Running = ReturnType<typeof start>;

/** Nothing else is inherited, so a developer's proxy or CERTCTL_* settings cannot reach a test. */
const CLEAN_ENV = { PATH: `${process.env.PATH}:/usr/sbin:/sbin`, LANG: "C.UTF-8", TZ: "UTC" };

/** Starts a program. If it still runs when the test ends, it is stopped. */
export function start(program: string, args: (string | number)[] = [], options: RunOptions = {}) {
  const { env, input, ...rest } = options;
  const child = spawn(program, args.map(String), { ...rest, env: { ...CLEAN_ENV, ...env } });
  const seen = { stdout: "", stderr: "", output: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text) => {
      seen[stream] += text;
      seen.output += text;
    });
  }
  // A program may exit without reading its input.
  child.stdin.on("error", () => {});
  if (input !== undefined) child.stdin.write(input);

  let ended = false;
  const done = new Promise<Result>((resolve) => {
    child.once("error", (error) => {
      seen.stderr += error.message;
      seen.output += error.message;
    });
    // A daemon that the program left behind may hold the pipes open for ever.
    child.once("exit", () => {
      const release = () => [child.stdout, child.stderr].map((pipe) => pipe.destroy());
      setTimeout(() => setImmediate(release), 2000).unref();
    });
    child.once("close", (code, signal) => {
      ended = true;
      resolve({ code, signal, ...seen });
    });
  });

  /** Sends `signal` and waits for the end; SIGKILL follows if that takes ten seconds. */
  async function stop(signal: NodeJS.Signals = "SIGTERM"): Promise<Result> {
    child.kill(signal);
    const timer = setTimeout(() => child.kill("SIGKILL"), 10_000);
    return done.finally(() => clearTimeout(timer));
  }

  /** Waits for `condition`, and fails with the program's output if the program ends first. */
  async function until<T>(what: string, condition: () => T | Promise<T>) {
    try {
      return await waitFor(what, async () => {
        const endedBefore = ended;
        const value = await condition();
        if (!value && endedBefore) throw new Error(`${program} ended before ${what}`);
        return value;
      });
    } catch (cause) {
      throw new Error(`${(cause as Error).message}\n${seen.output}`, { cause });
    }
  }

  defer(() => stop());
  return {
    pid: child.pid as number,
    stdin: child.stdin,
    /** What it has printed so far. */
    seen,
    done,
    signal: (signal: NodeJS.Signals) => child.kill(signal),
    stop,
    until,
    waitForOutput: (pattern: RegExp) => until(`output matching ${pattern}`, () => seen.output.match(pattern)),
  };
}

/** Runs a program to its end, whatever its exit code. */
export function run(program: string, args: (string | number)[] = [], options: RunOptions = {}) {
  const running = start(program, args, options);
  running.stdin.end();
  return running.done;
}

/** Runs a program, and throws with its output unless it exits 0. */
export async function runOk(program: string, args: (string | number)[] = [], options: RunOptions = {}) {
  const result = await run(program, args, options);
  if (result.code === 0) return result;
  throw new Error(
    `${program} ${args.join(" ")} ended with ${result.signal ?? result.code}\n${result.output}`,
  );
}

/** Quotes one word for `sh`, for hooks and `--reload-cmd`. */
export const shellQuote = (word: string | number) => `'${String(word).replaceAll("'", "'\\''")}'`;

function statusOf(pid: number) {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    const [state, parent] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    // A container's first process may never reap a zombie.
    return state === "Z" ? undefined : { parent: Number(parent) };
  } catch {
    return undefined;
  }
}

export const isAlive = (pid: number) => statusOf(pid) !== undefined;

export function childrenOf(pid: number): number[] {
  const pids = readdirSync("/proc").map(Number).filter(Number.isInteger);
  return pids.filter((candidate) => statusOf(candidate)?.parent === pid);
}

/** Ends a master process that a test started, and its workers. */
export async function stopMaster(pid: number): Promise<void> {
  const family = [pid, ...childrenOf(pid)];
  const gone = () => !family.some(isAlive);
  const send = (target: number, signal: NodeJS.Signals) => {
    try {
      process.kill(target, signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ESRCH") throw error;
    }
  };
  send(pid, "SIGTERM");
  await waitFor(`process ${pid} to end`, gone, 5000).catch(() => {
    for (const member of family.filter(isAlive)) send(member, "SIGKILL");
    return waitFor(`process ${pid} to die`, gone);
  });
}
