import type { Host } from "@certctl/core/adapter";
import type { RunResult } from "@certctl/core/system";

/** The variables that a configuration sees, as `setenv` and its kin change them line by line. */
export class Environment {
  readonly #initial: ReadonlyMap<string, string>;
  readonly #values: Map<string, string | undefined>;
  readonly #asked = new Set<string>();
  /** Whether a variable that is not listed is known to be unset. */
  #complete: boolean;
  /** `-L` wins over a `localpeer` line. */
  readonly #peerIsFixed: boolean;

  /** Without the environment of a running HAProxy, ours is the only evidence, and only of what is set. */
  constructor(host: Host, running?: ReadonlyMap<string, string>, setByHaproxy: [string, string][] = []) {
    const ours = Object.entries(process.env).map(([name, value]) => [name, value ?? ""] as const);
    this.#initial = new Map([...(running ?? ours), ...setByHaproxy]);
    this.#values = new Map(this.#initial);
    this.#peerIsFixed = setByHaproxy.some(([name]) => name === "HAPROXY_LOCALPEER");
    if (running && !this.#peerIsFixed) this.#values.set("HAPROXY_LOCALPEER", host.network.hostname());
    this.#complete = running !== undefined;
  }

  knows(name: string): boolean {
    this.#asked.add(name);
    return this.#complete || this.#values.has(name);
  }

  lookup(name: string, fallback?: string): string | undefined {
    return this.knows(name) ? (this.#values.get(name) ?? fallback ?? "") : fallback;
  }

  /** Follows a line of the global section. */
  apply([keyword, ...names]: readonly string[]): void {
    const [name = "", value = ""] = names;
    if (keyword === "setenv" || (keyword === "presetenv" && this.#values.get(name) === undefined)) {
      this.#values.set(name, value);
    } else if (keyword === "localpeer" && !this.#peerIsFixed) {
      this.#values.set("HAPROXY_LOCALPEER", name);
    } else if (keyword === "unsetenv") {
      for (const unset of names) this.#values.set(unset, undefined);
    } else if (keyword === "resetenv") {
      for (const known of this.#values.keys()) if (!names.includes(known)) this.#values.delete(known);
      this.#complete = true;
    }
  }

  /** The present value of each of these variables. */
  pick(names: readonly string[]): Variables {
    return new Map(names.map((name) => [name, this.#values.get(name)]));
  }

  /** What HAProxy starts with, cut down to the variables that the configuration mentions. */
  mentioned(): Variables {
    return new Map([...this.#asked].map((name) => [name, this.#initial.get(name)]));
  }
}

/** Undefined stands for a variable that is not set. */
export type Variables = ReadonlyMap<string, string | undefined>;

/** Runs HAProxy so that it sees these variables as given, whatever our own environment holds. */
export function runWith(
  host: Host,
  variables: Variables,
  command: string[],
  cwd?: string,
): Promise<RunResult> {
  const env: Record<string, string> = {};
  const unset: string[] = [];
  for (const [name, value] of variables) {
    if (value !== undefined) env[name] = value;
    else if (name in process.env) unset.push("-u", name);
  }
  const [program = "", ...args] = unset.length > 0 ? ["env", ...unset, ...command] : command;
  return host.run(program, args, { env, cwd });
}
