import { dirname, isAbsolute, join, resolve } from "node:path";
import type { FileStats, Host } from "@certctl/core/adapter";

const MAX_LINKS = 40;

/** Resolves as the kernel does, where `..` leaves the folder that a link leads to. */
export function resolvePath(host: Host, base: string, path: string): string {
  const whole = isAbsolute(path) ? path : `${base}/${path}`;
  const [, upward, rest = ""] = /^(.*\/\.\.)\/(.*)$/s.exec(whole) ?? [];
  return upward ? join(host.realPath(upward), rest) : resolve(whole);
}

/** Every folder entry that opening `path` goes through. Replacing any of them changes what is read. */
export function entriesBehind(host: Host, path: string): string[] {
  const entries: string[] = [];
  for (let next: string | undefined = path; next && entries.length < MAX_LINKS; ) {
    const entry = host.entryOf(next);
    entries.push(entry);
    const link = host.readLink(entry);
    next = link && resolvePath(host, dirname(entry), link);
  }
  return entries;
}

/** Whether opening `path` reads what is put at `file`. */
export function leadsTo(host: Host, path: string | undefined, file: string): boolean {
  return path !== undefined && entriesBehind(host, path).includes(host.entryOf(file));
}

/** Whether a directive's value names one file, which we can name too. */
export function isPlainPath(value: string): boolean {
  return value !== "" && !/[$\ufffd]|^(data|engine|store):/.test(value);
}

/** Undefined for anything but a regular file that is in sight. */
export function statFile(host: Host, path: string): FileStats | undefined {
  const stats = host.stat(path);
  return stats?.isFile() ? stats : undefined;
}
