import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { type Result, type RunOptions, run, runOk, shellQuote, start } from "./process.ts";
import { scratch } from "./scratch.ts";

export const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));
export const COMMAND = join(REPOSITORY, "dist/certctl.cjs");
export const LIBRARY = join(REPOSITORY, "dist/index.js");

const CLOCK = new URL("clock.mjs", import.meta.url).href;

/** A `wrapper` under which a read-only folder is read-only, even when the tests run as root. */
export const OBEY_FILE_MODES =
  process.getuid?.() === 0 ? ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] : [];

type Args = (string | number)[];

export interface CommandOptions extends RunOptions {
  /** Defaults to a folder that does not exist yet. */
  home?: string;
  /** Options for Node itself, such as `--import`. */
  nodeArgs?: string[];
  /** A program and its arguments to run Node under, such as `strace` or `OBEY_FILE_MODES`. */
  wrapper?: string[];
  /** The time, in milliseconds, at which the command believes it starts. */
  now?: number;
}

export type Command = ReturnType<typeof command>;

function withJson(result: Result) {
  // Not enumerable, so that printing a result does not parse it.
  return Object.defineProperty(result, "json", {
    get: () => (/^[[{]/.test(result.stdout) ? JSON.parse(result.stdout) : undefined),
  }) as Result & {
    json: ReturnType<typeof JSON.parse>;
  };
}

/**
 * The built command, with a home of its own.
 *
 *     const certctl = command();
 *     await certctl.ok("ca", "init");
 *     const { code, stderr } = await certctl.run("issue", "not a name");
 */
export function command(options: CommandOptions = {}) {
  const { cwd = scratch(), home = join(cwd, "home"), nodeArgs = [], wrapper = [], now, ...rest } = options;
  const clock = now === undefined ? [] : ["--import", CLOCK];
  const [program, ...prefix] = [...wrapper, process.execPath, ...clock, ...nodeArgs, COMMAND];
  const spawnOptions = {
    ...rest,
    cwd,
    env: { HOME: cwd, CERTCTL_HOME: home, TEST_CLOCK_MS: now?.toString(), ...rest.env },
  };
  const argv = (args: Args) => {
    if (args.includes("--acme") && !args.includes("--directory")) {
      throw new Error("Tests never contact a public CA: give --acme a --directory");
    }
    return [...prefix, ...args];
  };
  const ok = (...args: Args) => runOk(program, argv(args), spawnOptions).then(withJson);

  return {
    home,
    /** The working folder, which is also `$HOME`. */
    cwd,
    /** Runs to the end, whatever the exit code. */
    run: (...args: Args) => run(program, argv(args), spawnOptions).then(withJson),
    /** Throws with the output unless it exits 0. */
    ok,
    /** `ok` with `--json`, parsed. */
    json: async (...args: Args) => (await ok(...args, "--json")).json,
    /** Leaves it running, to be watched and signalled. */
    start: (...args: Args) => start(program, argv(args), spawnOptions),
    /** `start` on a real terminal, where both streams arrive as stdout. */
    startOnTerminal(...args: Args) {
      const line = [program, ...argv(args)].map(shellQuote).join(" ");
      const env = { TERM: "xterm", ...spawnOptions.env };
      return start("script", ["-qefc", `exec ${line}`, "/dev/null"], { ...spawnOptions, env });
    },
    /** Runs a line that certctl has printed, in a shell, as if pasted. */
    paste: (line: string) =>
      runOk(
        "sh",
        ["-c", `certctl() { ${[program, ...prefix].map(shellQuote).join(" ")} "$@"; }; ${line}`],
        spawnOptions,
      ),
    /** The same home with other options. */
    with: (more: CommandOptions) =>
      command({ ...options, cwd, home, ...more, env: { ...rest.env, ...more.env } }),
    /** The paths in `live/<name>/`. */
    live(name: string) {
      const dir = join(home, "live", name);
      const pem = (file: string) => join(dir, `${file}.pem`);
      return {
        dir,
        cert: pem("cert"),
        chain: pem("chain"),
        fullchain: pem("fullchain"),
        key: pem("privkey"),
        ca: pem("ca"),
      };
    },
  };
}
