import { realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { factOnce } from "./readings.ts";

/** The path with every link resolved, as far as it exists. */
export function realPath(path: string): string {
  return factOnce(`real ${path}`, () => {
    try {
      return realpathSync.native(path);
    } catch {
      return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
    }
  });
}

/** One spelling for the folder entry at `path`, which a rename replaces. It may itself be a link or missing. */
export function entryOf(path: string): string {
  return factOnce(`entry ${path}`, () => join(realPath(dirname(path)), basename(path)));
}
