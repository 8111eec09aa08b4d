import { CertctlError } from "../api/errors.ts";
import type { Address } from "../system/address.ts";
import type { RunOptions, RunResult } from "../system/process.ts";

/** One container, as it is now. It is looked up again for each deploy, since containers are replaced. */
export interface Container {
  /** As the user named it. A Compose service is `project/service`. */
  name: string;
  id: string;
  /** Its first process, as this host numbers it. Absent while it is stopped. */
  pid?: number;
  /** Where this host sees its own files, outside its mounts. */
  root: string;
  /** The longest destination first. */
  mounts: Mount[];
  /** By its own TCP port, where this host reaches it. Absent if it shares our network. */
  published?: Map<number, Address>;
  /** What it runs, with its arguments. */
  command: string[];
  environment: Map<string, string>;
  /** As its image or its settings name the user that it runs as. */
  user: string;
  run(program: string, args: string[], options?: RunOptions): Promise<RunResult>;
  /** What it has written to its log since that time. */
  logSince(time: number): Promise<string>;
}

export interface Mount {
  /** On this host, with every link resolved. */
  source: string;
  destination: string;
}

export function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder === "/" ? folder : `${folder}/`);
}

export function longestFirst(mounts: Mount[]): Mount[] {
  return mounts.toSorted((one, other) => other.destination.length - one.destination.length);
}

/** The lines that a Compose file lacks, as the fix for an error. */
export function lacking(
  container: Container,
  message: string,
  key: "volumes" | "ports",
  lines: string[],
): CertctlError {
  return new CertctlError("CONFIG_UNCLEAR", `${message}\nNothing was changed.`, {
    hint: composeHint(container, key, lines),
  });
}

export function composeHint({ name }: Container, key: "volumes" | "ports", lines: string[]): string {
  const yaml = [`    ${key}:`, ...lines.map((line) => `      - ${JSON.stringify(line)}`)].join("\n");
  const flags = lines.map((line) => `-${key.charAt(0)} ${line}`).join(" ");
  return `Add this to the service of ${name} in the Compose file (or ${flags} to its \`run\`), start it anew, and run this again:\n${yaml}`;
}
