import { dirname, isAbsolute } from "node:path";
import type { ConfigProblem, Host, RunningServer } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { amend } from "@certctl/core/system";
import { all, type Directive, descendants, type Source } from "../config/directives.ts";
import { resolvePath } from "../config/paths.ts";
import { readConfig } from "../config/read.ts";
import { type Layout, readLayout } from "../config/sites.ts";
import type { ServerSettings } from "../plugin.ts";
import type { Binary } from "./binary.ts";
import { findBinary } from "./binary.ts";
import { checkConfig } from "./check.ts";
import {
  allMasters,
  findMaster,
  isInContainer,
  isTrusted,
  listMasters,
  type Master,
  type Subject,
  withoutForks,
} from "./master.ts";
import { listNginxProcesses } from "./processes.ts";

/** Directives whose path is relative to the prefix. Certificates and includes go by the file's folder. */
const PREFIXED = /^(pid|error_log|access_log|load_module|root|alias|\w+_temp_path)$/;

/** One configuration, read once, and the program that runs it. */
export interface Instance extends Subject {
  layout: Layout;
  /** The same without the edits that are only planned. */
  onDisk: Layout;
  /** The main file and all that it includes. */
  sources: Source[];
}

export function loadInstance(
  host: Host,
  file: string,
  prefix: string | undefined,
  binary: Binary | undefined,
): Promise<Instance> {
  return host.once(`nginx ${JSON.stringify([file, prefix])}`, () => readInstance(host, file, prefix, binary));
}

async function readInstance(
  host: Host,
  file: string,
  prefix: string | undefined,
  binary: Binary | undefined,
): Promise<Instance> {
  if (!host.stat(file)) {
    throw new CertctlError("CONFIG_BROKEN", `Cannot find nginx's configuration ${file}`, {
      hint: "Install with --config and the path of nginx's main file, as a user who may read it.",
    });
  }
  let config: ReturnType<typeof readConfig>;
  try {
    config = readConfig(host, file);
  } catch (error) {
    if (!(error instanceof CertctlError)) throw error;
    const problem = await check({ host, file, prefix, binary, directives: [] });
    throw amend(error, [problem?.output]);
  }
  const { directives } = config;
  const [stray] = all(directives, "server");
  if (stray && all(directives, "events").length === 0) {
    throw new CertctlError("CONFIG_BROKEN", `${file} is a part of a configuration, not nginx's main file`, {
      hint: "Give --config the file that includes it, usually nginx.conf.",
    });
  }
  const layout = readLayout(host, file, config);
  const onDisk = host.unplanned.once(`nginx layout ${file}`, () =>
    config.sources.some(({ path }) => host.isPlanned(path)) ? readLayout(host.unplanned, file) : layout,
  );
  return { host, file, prefix, binary, directives, layout, onDisk, sources: config.sources };
}

export async function masterOf(subject: Subject): Promise<Master | undefined> {
  const processes = (await listNginxProcesses(subject.host)) ?? [];
  return subject.host.unplanned.once(`nginx master ${JSON.stringify([subject.file, subject.prefix])}`, () =>
    findMaster(processes, subject),
  );
}

/** Without the program there is nothing to ask, and the reload is the only check. */
export async function check(subject: Subject): Promise<ConfigProblem | undefined> {
  if (!subject.binary) return undefined;
  const master = await masterOf(subject);
  return checkConfig(subject.host, subject.binary.path, subject.file, prefixOf(subject, master), master);
}

/** The `-p` that goes with this configuration. Undefined stands for the compiled-in prefix. */
export function prefixOf(subject: Subject, master: Master | undefined): string | undefined {
  return master ? master.prefix : (subject.prefix ?? likelyPrefix(subject));
}

/** For a server never seen running: the folder in which its relative modules, pid file and logs fit. */
function likelyPrefix({ host, file, directives, binary }: Subject): string | undefined {
  if (binary && resolvePath(host, binary.prefix, binary.config) === file) return undefined;
  const needed = directives
    .filter(usesPrefix)
    .map(({ name, args: [path = ""] }) => (name === "load_module" ? path : dirname(path)));
  if (needed.length === 0) return undefined;
  return [dirname(file), dirname(dirname(file))].find((folder) =>
    needed.every((path) => host.stat(resolvePath(host, folder, path))),
  );
}

function usesPrefix({ name, args: [path = ""] }: Directive): boolean {
  return PREFIXED.test(name) && !isAbsolute(path) && !/^(off$|stderr$|syslog:|memory:|\$)/.test(path);
}

/** The prefix is kept only where it matters, so that one server's targets have equal settings. */
export async function settingsOf(instance: Instance): Promise<ServerSettings> {
  const master = await masterOf(instance);
  // Our edits name no path that is relative to it.
  const matters = instance.host.unplanned.once(`nginx prefix ${instance.file}`, () =>
    descendants(instance.directives).some(usesPrefix),
  );
  const prefix = matters && master && isTrusted(master) ? master.prefix : undefined;
  return { config: [instance.file], ...(prefix && { prefix }) };
}

/** The files that the running masters were started with. */
export async function runningConfigs(host: Host, binary: Binary | undefined): Promise<string[]> {
  const masters = withoutForks(listMasters(host, (await listNginxProcesses(host)) ?? [], binary)).filter(
    isTrusted,
  );
  return [...new Set(masters.flatMap(({ config }) => config ?? []))];
}

export async function runningServers(host: Host): Promise<RunningServer[]> {
  const processes = (await listNginxProcesses(host)) ?? [];
  if (processes.length === 0) return [];
  return withoutForks(allMasters(host, processes, await findBinary(host))).map((master) => {
    const { pid, config } = master;
    if (isInContainer(host, master)) return { pid, why: "in a container" };
    return config && isTrusted(master) ? { settings: { config: [config] } } : { pid, why: "another user's" };
  });
}

/** The configuration that is meant when the user names none. */
export async function defaultConfig(host: Host, binary: Binary | undefined): Promise<string | undefined> {
  const running = await runningConfigs(host, binary);
  const file = running.length === 1 ? running[0] : binary && resolvePath(host, binary.prefix, binary.config);
  return file && host.stat(file) ? file : undefined;
}
