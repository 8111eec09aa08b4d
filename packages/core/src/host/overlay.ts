import { basename, dirname } from "node:path";
import { fileError } from "../system/failure.ts";
import { toBytes } from "../system/text.ts";
import { expandGlob } from "./glob.ts";
import type { FilePath, FileStats, Host } from "./host.ts";
import { cacheIn } from "./snapshot.ts";

export interface Overlay extends Host {
  /**
   * Shows these edits as made from now on. Text has a character for each byte, and a change without `after`
   * deletes its file. `reserved` are files that a deploy will write, which only `isPlanned` shows.
   */
  plan(changes: readonly { path: string; after?: string }[], reserved?: readonly { path: string }[]): void;
}

/** A host on which one planned edit can build on another, so that one reload serves them all. It writes nothing. */
export function overlayOn(base: Host): Overlay {
  /** By real path. Null stands for a deleted file. */
  const files = new Map<string, Buffer | null>();
  const reserved = new Set<string>();
  /** By real folder, the names that the edits add to it or take from it. */
  const entries = new Map<string, Map<string, boolean>>();
  const answers = new Map<string, unknown>();
  const real = (path: FilePath) => base.realPath(path.toString());
  const planned = (path: FilePath) => (files.size > 0 ? files.get(real(path)) : undefined);

  const noteEntry = (path: string, exists: boolean) => {
    if (exists && base.stat(path)) return void entries.get(dirname(path))?.delete(basename(path));
    const names = entries.get(dirname(path)) ?? new Map<string, boolean>();
    entries.set(dirname(path), names.set(basename(path), exists));
    if (exists) noteEntry(dirname(path), true);
  };

  const overlay: Overlay = {
    ...base,
    plan(changes, taken = []) {
      answers.clear();
      for (const { path } of taken) reserved.add(real(path));
      for (const { path, after } of changes) {
        files.set(real(path), after === undefined ? null : Buffer.from(after, "latin1"));
        noteEntry(real(path), after !== undefined);
      }
    },
    read(path, limit) {
      const content = planned(path);
      if (content === null)
        throw fileError("read", String(path), Object.assign(new Error(), { code: "ENOENT" }));
      return content ?? base.read(path, limit);
    },
    stat(path) {
      const content = planned(path);
      if (content === null) return undefined;
      const stats = base.stat(path);
      if (content) {
        // Spreading a `Stats` object is slow, and this runs for every planned file after each edit.
        const { mode, uid, gid, dev, ino, nlink, mtimeMs } = stats ?? NEW_FILE;
        return { ...NEW_FILE, size: content.length, mode, uid, gid, dev, ino, nlink, mtimeMs };
      }
      return stats ?? (entries.size > 0 && entries.has(real(path)) ? NEW_FOLDER : undefined);
    },
    list(folder, encoding) {
      const names = new Set(base.list(folder, encoding));
      for (const [name, exists] of entries.get(real(folder)) ?? [])
        names[exists ? "add" : "delete"](encoding ? toBytes(name) : name);
      return [...names];
    },
    glob: (pattern) => expandGlob(overlay, pattern),
    isPlanned: (path) => reserved.has(real(path)) || Boolean(planned(path)) || base.isPlanned(path),
    once: cacheIn(answers),
    unplanned: base,
  };
  return overlay;
}

const NEW = { size: 0, uid: 0, gid: 0, dev: 0, ino: 0, nlink: 1, mtimeMs: 0, ctimeMs: 0 };
const NEW_FILE: FileStats = { ...NEW, mode: 0o100644, isFile: () => true, isDirectory: () => false };
const NEW_FOLDER: FileStats = { ...NEW, mode: 0o040755, isFile: () => false, isDirectory: () => true };
