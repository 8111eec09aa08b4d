import { lstatSync, readlinkSync, type Stats, statSync } from "node:fs";
import { dirname, isAbsolute, join, resolve } from "node:path";
import { entryOf, realPath } from "@certctl/core/system";

const MAX_LINKS = 40;

/** Resolves as the kernel does, where `..` leaves the folder that a link leads to. */
export function resolvePath(base: string, path: string): string {
  const whole = isAbsolute(path) ? path : `${base}/${path}`;
  const [, upward, rest = ""] = /^(.*\/\.\.)\/(.*)$/s.exec(whole) ?? [];
  return upward ? join(realPath(upward), rest) : resolve(whole);
}

/** Every folder entry that opening `path` goes through. Replacing any of them changes what is read. */
export function entriesBehind(path: string): string[] {
  const entries: string[] = [];
  for (let next: string | undefined = path; next && entries.length < MAX_LINKS; ) {
    const entry = entryOf(next);
    entries.push(entry);
    next = linkedFrom(entry);
  }
  return entries;
}

function linkedFrom(entry: string): string | undefined {
  try {
    // Few are links, and finding that out by an exception is slow.
    const isLink = lstatSync(entry, { throwIfNoEntry: false })?.isSymbolicLink();
    return isLink ? resolvePath(dirname(entry), readlinkSync(entry)) : undefined;
  } catch {
    return undefined;
  }
}

/** Whether opening `path` reads what is put at `file`. */
export function leadsTo(path: string | undefined, file: string): boolean {
  return path !== undefined && entriesBehind(path).includes(entryOf(file));
}

/** Whether a directive's value names one file, which we can name too. */
export function isPlainPath(value: string): boolean {
  return value !== "" && !/[$\ufffd]|^(data|engine|store):/.test(value);
}

/** Undefined for anything but a regular file that is in sight. */
export function statFile(path: string): Stats | undefined {
  try {
    const stats = statSync(path);
    return stats.isFile() ? stats : undefined;
  } catch {
    return undefined;
  }
}
