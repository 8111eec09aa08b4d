import { basename, dirname, join } from "node:path";
import type { FilePath, Host } from "./host.ts";

/**
 * Answers each question about a file once. Planning a thousand certificates asks the same questions of the same
 * server a thousand times. It is only for work that changes nothing.
 */
export function snapshotOf(base: Host): Host {
  const once = cacheIn(new Map());
  const remember =
    <Path extends FilePath, Option, T>(name: string, ask: (path: Path, option?: Option) => T) =>
    (path: Path, option?: Option) =>
      once(`${name} ${option} ${keyOf(path)}`, () => ask(path, option));
  const snapshot: Host = {
    ...base,
    read: remember("read", base.read),
    stat: remember("stat", base.stat),
    readLink: remember("link", base.readLink),
    list: remember("list", base.list),
    glob: remember("glob", base.glob),
    realPath: remember("real", base.realPath),
    entryOf: (path) => join(snapshot.realPath(dirname(path)), basename(path)),
    once,
    get unplanned() {
      return snapshot;
    },
  };
  return snapshot;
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
