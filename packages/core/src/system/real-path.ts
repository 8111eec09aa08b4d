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
