import { readdirSync, type Stats, statSync } from "node:fs";
import { join } from "node:path";
import { factOnce, fileError, unlessMissing } from "@certctl/core/system";

/** Undefined for whatever cannot be looked at. `haproxy -c` is the one to complain of that. */
export function statOf(path: string): Stats | undefined {
  return factOnce(`stat ${path}`, () => {
    try {
      return statSync(path);
    } catch {
      return undefined;
    }
  });
}

/** The order in which HAProxy reads a folder. */
export function byBytes(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** The regular files of a folder that HAProxy would look at, in its order. */
export function filesIn(folder: string): string[] {
  try {
    return (unlessMissing(() => readdirSync(folder)) ?? [])
      .filter((name) => !name.startsWith("."))
      .sort(byBytes)
      .map((name) => join(folder, name))
      .filter((path) => statOf(path)?.isFile());
  } catch (error) {
    throw fileError("list", folder, error);
  }
}

/** The files that `-f` arguments stand for: a folder means its `.cfg` files. */
export function configFiles(paths: readonly string[]): string[] {
  return paths.flatMap((path) =>
    statOf(path)?.isDirectory() ? filesIn(path).filter((file) => file.endsWith(".cfg")) : [path],
  );
}
