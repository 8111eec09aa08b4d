import { isAbsolute } from "node:path";
import { type Host, isTrustedUser, vouchesFor } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { errnoOf } from "@certctl/core/system";
import { type Directive, setting } from "../config/directives.ts";
import { resolvePath, statFile } from "../config/paths.ts";
import { readGlobals } from "../config/read.ts";
import type { Binary } from "./binary.ts";
import type { NginxProcess } from "./processes.ts";

const TITLE = "nginx: master process ";

/** A master process, and what its command line says. Paths are absolute. */
export interface Master extends NginxProcess {
  /** `-c`, else the compiled-in file. Undefined when it is relative to a folder that we cannot see. */
  config: string | undefined;
  hasConfigOption: boolean;
  /** `-p` */
  prefix: string | undefined;
  /** `-g` */
  globals: string | undefined;
  /** `-e` */
  errorLog: string | undefined;
}

/** A configuration whose master is sought. */
export interface Subject {
  host: Host;
  file: string;
  directives: Directive[];
  binary: Binary | undefined;
  /** The prefix that it ran with when the certificate was installed. */
  prefix: string | undefined;
}

/** Leaves out the masters in containers, whose paths mean other files than they do here. */
export function listMasters(
  host: Host,
  processes: readonly NginxProcess[],
  binary: Binary | undefined,
): Master[] {
  return allMasters(host, processes, binary).filter((master) => !isInContainer(host, master));
}

export function allMasters(
  host: Host,
  processes: readonly NginxProcess[],
  binary: Binary | undefined,
): Master[] {
  return processes
    .filter(({ title }) => title.startsWith(TITLE))
    .map((entry) => describe(host, entry, binary));
}

export function isInContainer(host: Host, { pid, config }: Master): boolean {
  return !seesOurFile(host.unplanned, pid, config ?? "/etc");
}

/** Any user can give a process nginx's title, and so choose what root would check and load. */
export function isTrusted({ uid }: Master): boolean {
  return isTrustedUser(uid);
}

/** A process that a master has just forked still has the master's title. */
export function withoutForks(masters: readonly Master[]): Master[] {
  return masters.filter(({ parent }) => !masters.some(({ pid }) => pid === parent));
}

/**
 * The master that runs this configuration. A pid file alone proves nothing: it may be stale, its pid
 * reused, or its path shared with another nginx. So the process must also say that it runs this file.
 */
export function findMaster(processes: readonly NginxProcess[], subject: Subject): Master | undefined {
  const { host, file, binary } = subject;
  // A stranger's own -p or -g could name any pid file, so it counts only if the configuration's vouches for it.
  const owner = statFile(host, file)?.uid;
  const masters = listMasters(host, processes, binary).filter(
    (master) =>
      isTrusted(master) ||
      master.uid === owner ||
      (readPid(subject) === master.pid && vouchesFor(host, pidFileOf(subject) ?? "", master.uid)),
  );
  const runsFile = ({ config }: Master) =>
    config !== undefined && host.realPath(config) === host.realPath(file);
  // nginx cuts its title short when its environment is small.
  const mayRunFile = ({ config }: Master) =>
    setting(subject.directives, "pid") !== undefined &&
    (!config || (file.startsWith(config) && !statFile(host, config)));
  const isOurProgram = ({ pid }: Master) =>
    binary &&
    host.processes.read(`${pid}/exe`, "link")?.replace(/ \(deleted\)$/, "") === host.realPath(binary.path);

  let found = masters.filter(
    (master) => (runsFile(master) || mayRunFile(master)) && readPid(subject, master) === master.pid,
  );
  if (found.length === 0) {
    found = withoutForks(masters).filter(
      (master) => runsFile(master) && (master.hasConfigOption || isOurProgram(master)),
    );
  }
  const [master, rival] = found;
  if (!rival) return master;
  const [chosen, another] = found.filter(({ prefix }) => prefix === subject.prefix);
  if (chosen && !another) return chosen;
  throw new CertctlError(
    "CONFIG_UNCLEAR",
    `Several nginx masters run ${file}: ${found.map(({ pid }) => pid).join(", ")}`,
    {
      hint: "Stop the stray one, or give each a configuration file of its own.",
    },
  );
}

/** The main-level directives in force, with those from the master's command line. */
export function mainDirectives({ host, file, directives }: Subject, master: Master | undefined): Directive[] {
  try {
    return master?.globals ? [...readGlobals(host, master.globals, file), ...directives] : directives;
  } catch {
    // The title was cut short.
    return directives;
  }
}

function pidFileOf(subject: Subject, master?: Master): string | undefined {
  const path = setting(mainDirectives(subject, master), "pid") ?? subject.binary?.pid;
  const prefix = master?.prefix ?? subject.prefix ?? subject.binary?.prefix ?? "/";
  return path && resolvePath(subject.host, prefix, path);
}

/** The number in the configuration's pid file. */
export function readPid(subject: Subject, master?: Master): number | undefined {
  const { host } = subject;
  const file = pidFileOf(subject, master);
  if (!file || !statFile(host, file)) return undefined;
  try {
    const text = host.read(file).toString("latin1").trim();
    return /^[1-9]\d{0,8}$/.test(text) ? Number(text) : undefined;
  } catch {
    return undefined;
  }
}

/** The title joins the arguments with spaces, so a value runs up to the next option. */
function describe(host: Host, entry: NginxProcess, binary: Binary | undefined): Master {
  const pieces = entry.title
    .replace(/ -q(?= -|$)/g, "")
    .split(/ -q?(?=[cpge])/)
    .slice(1);
  const options = Object.fromEntries(pieces.map((piece) => [piece.charAt(0), piece.slice(1).trim()]));
  const absolute = (base: string | undefined, path: string | undefined) =>
    path && (base || isAbsolute(path)) ? resolvePath(host, base ?? "/", path) : undefined;
  const prefix = absolute(host.processes.read(`${entry.pid}/cwd`, "link"), options.p);
  return {
    ...entry,
    config: absolute(options.p ? prefix : binary?.prefix, options.c ?? binary?.config),
    hasConfigOption: "c" in options,
    prefix,
    globals: options.g,
    errorLog: options.e,
  };
}

function seesOurFile(host: Host, pid: number, path: string): boolean {
  const [theirs, ours] = [pid, "self"].map((id) => host.processes.read(`${id}/ns/mnt`, "link"));
  if (!theirs || theirs === ours) return true;
  const inside = `/proc/${pid}/root${host.realPath(path)}`;
  const [there, here] = [host.stat(inside), host.stat(path)];
  if (there && here) return there.dev === here.dev && there.ino === here.ino;
  try {
    // Only the error of a read tells a file that is hidden from us from a missing one.
    host.read(there ? path : inside);
    return false;
  } catch (error) {
    return errnoOf((error as Error).cause) === "EACCES";
  }
}
