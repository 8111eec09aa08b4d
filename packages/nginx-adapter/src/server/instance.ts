import { existsSync } from "node:fs";
import { dirname, isAbsolute } from "node:path";
import type { ConfigProblem } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { amend, certaintyOnce, factOnce, readOnce } from "@certctl/core/system";
import { all, type Directive, descendants } from "../config/directives.ts";
import { resolvePath } from "../config/paths.ts";
import { readConfig } from "../config/read.ts";
import { type Layout, readLayout } from "../config/sites.ts";
import type { ServerSettings } from "../plugin.ts";
import type { Binary } from "./binary.ts";
import { checkConfig } from "./check.ts";
import { findMaster, isTrusted, listMasters, type Master, type Subject, withoutForks } from "./master.ts";
import { listNginxProcesses } from "./processes.ts";

/** Directives whose path is relative to the prefix. Certificates and includes go by the file's folder. */
const PREFIXED = /^(pid|error_log|access_log|load_module|root|alias|\w+_temp_path)$/;

/** One configuration, read once, and the program that runs it. */
export interface Instance extends Subject {
  layout: Layout;
  /** The same without the edits that are only planned. */
  onDisk: Layout;
}

export function loadInstance(
  file: string,
  prefix: string | undefined,
  binary: Binary | undefined,
): Promise<Instance> {
  return readOnce(`nginx ${JSON.stringify([file, prefix])}`, () => readInstance(file, prefix, binary));
}

async function readInstance(
  file: string,
  prefix: string | undefined,
  binary: Binary | undefined,
): Promise<Instance> {
  if (!existsSync(file)) {
    throw new CertctlError("CONFIG_BROKEN", `Cannot find nginx's configuration ${file}`, {
      hint: "Install with --config and the path of nginx's main file, as a user who may read it.",
    });
  }
  let directives: Directive[];
  try {
    directives = readConfig(file);
  } catch (error) {
    if (!(error instanceof CertctlError)) throw error;
    const problem = await check({ file, prefix, binary, directives: [] });
    throw amend(error, [problem?.message]);
  }
  const [stray] = all(directives, "server");
  if (stray && all(directives, "events").length === 0) {
    throw new CertctlError("CONFIG_BROKEN", `${file} is a part of a configuration, not nginx's main file`, {
      hint: "Give --config the file that includes it, usually nginx.conf.",
    });
  }
  const layout = readLayout(file, directives);
  // No edit of a configuration is planned before its first reading.
  return {
    file,
    prefix,
    binary,
    directives,
    layout,
    onDisk: certaintyOnce(`nginx layout ${file}`, () => layout),
  };
}

export async function masterOf(subject: Subject): Promise<Master | undefined> {
  const processes = (await listNginxProcesses()) ?? [];
  return factOnce(`nginx master ${JSON.stringify([subject.file, subject.prefix])}`, () =>
    findMaster(processes, subject),
  );
}

/** Without the program there is nothing to ask, and the reload is the only check. */
export async function check(subject: Subject): Promise<ConfigProblem | undefined> {
  if (!subject.binary) return undefined;
  const master = await masterOf(subject);
  return checkConfig(subject.binary.path, subject.file, prefixOf(subject, master), master);
}

/** The `-p` that goes with this configuration. Undefined stands for the compiled-in prefix. */
export function prefixOf(subject: Subject, master: Master | undefined): string | undefined {
  return master ? master.prefix : (subject.prefix ?? likelyPrefix(subject));
}

/** For a server never seen running: the folder in which its relative modules, pid file and logs fit. */
function likelyPrefix({ file, directives, binary }: Subject): string | undefined {
  if (binary && resolvePath(binary.prefix, binary.config) === file) return undefined;
  const needed = directives
    .filter(usesPrefix)
    .map(({ name, args: [path = ""] }) => (name === "load_module" ? path : dirname(path)));
  if (needed.length === 0) return undefined;
  return [dirname(file), dirname(dirname(file))].find((folder) =>
    needed.every((path) => existsSync(resolvePath(folder, path))),
  );
}

function usesPrefix({ name, args: [path = ""] }: Directive): boolean {
  return PREFIXED.test(name) && !isAbsolute(path) && !/^(off$|stderr$|syslog:|memory:|\$)/.test(path);
}

/** The prefix is kept only where it matters, so that one server's targets have equal settings. */
export async function settingsOf(instance: Instance): Promise<ServerSettings> {
  const master = await masterOf(instance);
  // Our edits name no path that is relative to it.
  const matters = factOnce(`nginx prefix ${instance.file}`, () =>
    descendants(instance.directives).some(usesPrefix),
  );
  const prefix = matters && master && isTrusted(master) ? master.prefix : undefined;
  return { config: [instance.file], ...(prefix && { prefix }) };
}

/** The files that the running masters were started with. */
export async function runningConfigs(binary: Binary | undefined): Promise<string[]> {
  const masters = withoutForks(listMasters((await listNginxProcesses()) ?? [], binary)).filter(isTrusted);
  return [...new Set(masters.flatMap(({ config }) => config ?? []))];
}

/** The configuration that is meant when the user names none. */
export async function defaultConfig(binary: Binary | undefined): Promise<string | undefined> {
  const running = await runningConfigs(binary);
  const file = running.length === 1 ? running[0] : binary && resolvePath(binary.prefix, binary.config);
  return file && existsSync(file) ? file : undefined;
}
