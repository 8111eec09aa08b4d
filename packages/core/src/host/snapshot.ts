import { basename, dirname, join } from "node:path";
import type { FilePath, Host } from "./host.ts";

/**
 * Answers each question about a file once. Planning a thousand certificates asks the same questions of the same
 * server a thousand times. It is only for work that changes nothing.
 */
export function snapshotOf(base: Host): Host {
  const snapshot: Host = {
    ...base,
    read: remember(base.read),
    stat: remember(base.stat),
    ownerOf: remember(base.ownerOf),
    readLink: remember(base.readLink),
    list: remember(base.list),
    glob: remember(base.glob),
    realPath: remember(base.realPath),
    entryOf: (path) => join(snapshot.realPath(dirname(path)), basename(path)),
    once: cacheIn(new Map()),
    get unplanned() {
      return snapshot;
    },
  };
  return snapshot;
}

/** A cache for each option, since joining option and path into one key would cost more than the look-up. */
function remember<Path extends FilePath, Option, T>(ask: (path: Path, option?: Option) => T) {
  const caches = new Map<Option | undefined, Host["once"]>();
  return (path: Path, option?: Option) => {
    const once = caches.get(option) ?? cacheIn(new Map());
    caches.set(option, once);
    return once(keyOf(path), () => ask(path, option));
  };
}

export function cacheIn(answers: Map<string, unknown>): Host["once"] {
  return <T>(key: string, compute: () => T) => {
    if (!answers.has(key)) answers.set(key, compute());
    return answers.get(key) as T;
  };
}

function keyOf(path: FilePath): string {
  return typeof path === "string" ? path : `\0${path.toString("latin1")}`;
}
