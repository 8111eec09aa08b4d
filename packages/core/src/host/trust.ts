import { basename, dirname, join } from "node:path";
import type { Address } from "../system/address.ts";
import type { ProcessEntry } from "../system/process-table.ts";
import type { Host } from "./host.ts";

// The one rule about this machine's other users. Before certctl takes options from a process, sends a key to a
// socket, runs a command from a record, or routes challenges to a port or a folder, it establishes that only a
// trusted user could have put it there. Each function here answers that for one kind of thing.

const SET_USER_ID = 0o4000;
const STICKY = 0o1000;
const WRITABLE_BY_ALL = 0o002;
const MAX_LINKS = 40;

/** Root and our own user are trusted. `also` are a server's own users, for what belongs to that server. */
export function isTrustedUser(uid: number | undefined, also: readonly number[] = []): boolean {
  const own = process.geteuid?.();
  return own === undefined || (uid !== undefined && (uid === 0 || uid === own || also.includes(uid)));
}

export interface UserProcess extends ProcessEntry {
  uid: number;
}

/**
 * The processes that really run a program whose name matches, each as one user. Anyone can choose a process's name
 * and arguments, and by starting a set-uid program they can give it root's ids too.
 */
export function processesOf(host: Host, program: RegExp): UserProcess[] {
  const { processes } = host;
  return processes.list().flatMap((entry) => {
    if (!program.test(entry.command)) return [];
    const ids = /^Uid:(.*)$/m.exec(processes.read(`${entry.pid}/status`) ?? "")?.[1]?.match(/\d+/g) ?? [];
    if (new Set(ids).size !== 1) return [];
    // Only root and the process's own user may see its executable.
    const executable = processes.read(`${entry.pid}/exe`, "link");
    const isOther = executable !== undefined && !program.test(basename(executable));
    const isRaised = ((host.stat(`/proc/${entry.pid}/exe`)?.mode ?? 0) & SET_USER_ID) !== 0;
    return isOther || isRaised ? [] : { ...entry, uid: processes.ownerOf(entry.pid) };
  });
}

/** Whether a pid file shows that this user runs the server: it is theirs, in a folder that was given to them. */
export function vouchesFor(host: Host, pidFile: string, uid: number): boolean {
  return host.stat(pidFile)?.uid === uid && squatterOn(host, pidFile) === undefined;
}

/** Where another user has a hand in a path. Without a `uid`, every user has. */
export interface Exposure {
  path: string;
  uid?: number;
}

/** The first place on the way to this path that an untrusted user owns or could replace. A group's right is a grant. */
export function arrangerOf(host: Host, path: string, also: readonly number[] = []): Exposure | undefined {
  for (const step of stepsTo(host, path)) {
    if (step.isUnguarded) return { path: dirname(step.path) };
    if (!isTrustedUser(step.uid, also)) return { path: step.path, uid: step.uid };
  }
  return undefined;
}

/**
 * As `arrangerOf`, for a path that an administrator may have given to another user, such as a service's folder.
 * That user counts only where they could have come by it unasked, in a folder such as /tmp.
 */
export function squatterOn(host: Host, path: string): Exposure | undefined {
  for (const step of stepsTo(host, path)) {
    if (step.isUnguarded) return { path: dirname(step.path) };
    if (step.isInOpenFolder && !isTrustedUser(step.uid)) return { path: step.path, uid: step.uid };
  }
  return undefined;
}

/** The first link on the way that an untrusted user has pointed at something that is not theirs. */
export function misleadingLinkOn(host: Host, path: string): Exposure | undefined {
  for (const { path: link, uid, isLink } of stepsTo(host, path))
    if (isLink && !isTrustedUser(uid) && host.stat(link)?.uid !== uid) return { path: link, uid };
  return undefined;
}

/** Each entry that resolving the path meets, links included, as far as they exist. */
function* stepsTo(host: Host, path: string) {
  let folder = "/";
  const names = path.split("/");
  for (let links = 0, name = names.shift(); name !== undefined && links <= MAX_LINKS; name = names.shift()) {
    const entry = join(folder, name);
    if (name === "" || name === "." || name === "..") {
      folder = entry;
      continue;
    }
    const uid = host.ownerOf(entry);
    if (uid === undefined) return;
    const { mode = 0 } = host.stat(folder) ?? {};
    const isInOpenFolder = (mode & WRITABLE_BY_ALL) !== 0;
    const link = host.readLink(entry);
    yield {
      path: entry,
      uid,
      isLink: link !== undefined,
      isInOpenFolder,
      isUnguarded: isInOpenFolder && !(mode & STICKY),
    };
    if (link === undefined) folder = entry;
    else {
      links++;
      names.unshift(...link.split("/"));
      if (link.startsWith("/")) folder = "/";
    }
  }
}

/** An untrusted user whose socket could take a connection to this address. */
export function listenerAt(
  { network }: Host,
  { host, port }: Address,
  also: readonly number[] = [],
): number | undefined {
  const addresses = [host, "0.0.0.0", "::", `::ffff:${host}`];
  return network
    .sockets()
    .find((each) => each.port === port && addresses.includes(each.host) && !isTrustedUser(each.uid, also))
    ?.uid;
}

/** Whether only root can listen on this port. Many containers have no such port. */
export function isRootsPort({ processes }: Host, port: number): boolean {
  return port < Number(processes.read("sys/net/ipv4/ip_unprivileged_port_start") ?? 1024);
}

/** The command that runs a program as this user, to put in front of it. Empty without `setpriv`. */
export function asUser(host: Host, uid: number, gids: readonly number[]): string[] {
  const setpriv = host.findProgram("setpriv");
  return setpriv ? [setpriv, `--reuid=${uid}`, `--regid=${gids[0]}`, `--groups=${gids.join(",")}`] : [];
}

/** Who decides what a server's own check of this configuration loads and runs, if we should not run it for them. */
export function authorOf(host: Host, config: readonly string[]): { uid: number; gids: number[] } | undefined {
  const stats = config.map(host.stat).find((each) => each && !isTrustedUser(each.uid));
  return stats && process.geteuid?.() === 0 ? { uid: stats.uid, gids: [stats.gid || stats.uid] } : undefined;
}

export function describeUser(host: Host, uid: number | undefined): string {
  if (uid === undefined) return "every user";
  return `the user ${accountOf(host, 2, String(uid))?.[0] ?? uid}`;
}

/** The fields of the line in /etc/passwd that has this value in this field. */
export function accountOf(host: Host, field: 0 | 2, value: string): string[] | undefined {
  const lines = host
    .readPart("/etc/passwd", 0, host.stat("/etc/passwd")?.size ?? 0)
    .toString()
    .split("\n");
  return lines.map((line) => line.split(":")).find((fields) => fields[field] === value);
}
