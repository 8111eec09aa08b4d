import { spawn } from "node:child_process";
import { accessSync, constants, statSync } from "node:fs";
import { delimiter, isAbsolute, join } from "node:path";
import { CertctlError } from "../api/errors.ts";
import { messageOf, throwIfAborted } from "./failure.ts";

/** cron's PATH has no sbin, which is where servers live. */
const SYSTEM_PATH = ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"];
/** Of a longer output, the end is kept. */
export const OUTPUT_LIMIT = 1024 * 1024;
const PROGRAM_TIMEOUT = 60_000;
const HOOK_TIMEOUT = 10 * 60_000;
/** How long output may trail the exit. A daemon that a hook started keeps the pipes open for ever. */
const DRAIN = 100;

export interface RunOptions {
  env?: Record<string, string>;
  cwd?: string;
  input?: string;
  /** Of the input and the output. Default UTF-8. */
  encoding?: "latin1";
  timeout?: number;
  signal?: AbortSignal;
  /** Leaves it the terminal, on which sudo asks for a password. */
  mayPrompt?: boolean;
}

export interface RunResult {
  ok: boolean;
  /** How it ended, to follow the program's name: "exited with 1". */
  ending: string;
  stdout: string;
  stderr: string;
}

function searchPath(): string[] {
  return [...new Set([...(process.env.PATH ?? "").split(delimiter), ...SYSTEM_PATH])].filter(isAbsolute);
}

export function findProgram(name: string, alsoIn: string[] = []): string | undefined {
  return [...searchPath(), ...alsoIn]
    .map((folder) => join(folder, name))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return statSync(path).isFile();
      } catch {
        return false;
      }
    });
}

/** Runs a program without a shell. A program that fails or cannot start is a result, not an error. */
export async function runProgram(file: string, args: string[], options: RunOptions = {}): Promise<RunResult> {
  const { signal, timeout = PROGRAM_TIMEOUT, encoding = "utf8" } = options;
  throwIfAborted(signal);
  // A process group of its own: Ctrl-C does not reach a post-hook, and a time-out ends its children too.
  const child = spawn(file, args, {
    cwd: options.cwd,
    env: { ...process.env, PATH: searchPath().join(delimiter), ...options.env },
    detached: process.platform !== "win32" && !options.mayPrompt,
  });
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding(encoding).on("data", (text: string) => {
      output[stream] = (output[stream] + text).slice(-OUTPUT_LIMIT);
    });
  }
  child.stdin.on("error", () => {}).end(options.input ?? "", encoding);

  let timedOut = false;
  const kill = () => {
    try {
      if (child.pid) process.kill(-child.pid, "SIGKILL");
    } catch {
      child.kill("SIGKILL");
    }
  };
  const timer = setTimeout(() => {
    timedOut = true;
    kill();
  }, timeout);
  signal?.addEventListener("abort", kill);
  const ending = await new Promise<string>((resolve) => {
    child.on("error", (error) => resolve(`could not start (${messageOf(error)})`));
    child.on("exit", (code, killedBy) => {
      const done = () => resolve(killedBy ? `was ended by ${killedBy}` : `exited with ${code}`);
      child.on("close", done);
      // Timers run before pipes are read, so on a busy host the time may be over with the output still unread.
      setTimeout(() => setImmediate(done), DRAIN).unref();
    });
  });
  clearTimeout(timer);
  signal?.removeEventListener("abort", kill);
  child.stdout.destroy();
  child.stderr.destroy();
  throwIfAborted(signal);
  return {
    ok: child.exitCode === 0,
    ending: timedOut ? `did not finish in ${timeout / 1000} s` : ending,
    ...output,
  };
}

/** The last lines that a program printed, for an error message. */
export function lastWords({ stdout, stderr }: RunResult): string {
  return `${stdout}\n${stderr}`
    .split("\n")
    .filter((line) => line.trim())
    .slice(-10)
    .map((line) => line.slice(0, 500))
    .join("\n");
}

export function commandFailed(what: string, result: RunResult, hint: string): CertctlError {
  return new CertctlError("COMMAND_FAILED", `${what} ${result.ending}\n${lastWords(result)}`.trim(), {
    hint,
  });
}

/** Runs a user's command in the shell. Values reach it through `env` only, never through its text. */
export async function runHook(label: string, command: string, options: RunOptions = {}): Promise<RunResult> {
  const [shell, flag] = process.platform === "win32" ? ["cmd.exe", "/c"] : ["/bin/sh", "-c"];
  const result = await runProgram(shell, [flag, command], { timeout: HOOK_TIMEOUT, ...options });
  if (result.ok) return result;
  throw commandFailed(`The ${label}`, result, `Run the ${label} by hand to see why it fails.`);
}

/** One word of a POSIX shell command line, quoted only when it has to be. */
export function shellQuote(word: string): string {
  return /^[\w@+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** A command as a person would type it. */
export function shellLine(...words: string[]): string {
  return words.map(shellQuote).join(" ");
}
