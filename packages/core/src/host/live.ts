import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { fileError, unlessMissing } from "../system/failure.ts";
import { readInput } from "../system/input.ts";
import { findProgram, runProgram } from "../system/process.ts";
import { processTable } from "../system/process-table.ts";
import { expandGlob } from "./glob.ts";
import type { Host } from "./host.ts";
import { liveNetwork } from "./network.ts";

/** The machine as it is at each call. A deploy needs this form, since it must see what it has just changed. */
export const liveHost: Host = {
  read: readInput,
  readPart: (path, offset, length) => attempt(() => readPart(path, offset, length)) ?? Buffer.alloc(0),
  stat: (path) => attempt(() => fs.statSync(path, { throwIfNoEntry: false })),
  ownerOf: (path) => attempt(() => fs.lstatSync(path, { throwIfNoEntry: false })?.uid),
  // Few paths are links, and finding that out by an exception is slow.
  readLink: (path) =>
    attempt(() =>
      fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ? fs.readlinkSync(path) : undefined,
    ),
  list(folder, encoding) {
    try {
      return unlessMissing(() => fs.readdirSync(folder, encoding)) ?? [];
    } catch (error) {
      throw fileError("list", String(folder), error);
    }
  },
  glob: (pattern) => expandGlob(liveHost, pattern),
  realPath: (path) =>
    attempt(() => fs.realpathSync.native(path)) ?? (dirname(path) === path ? path : liveHost.entryOf(path)),
  entryOf: (path) => join(liveHost.realPath(dirname(path)), basename(path)),
  mayWrite: (path) => attempt(() => fs.accessSync(path, fs.constants.W_OK) === undefined) ?? false,
  isPlanned: () => false,
  findProgram,
  run: runProgram,
  processes: processTable,
  network: liveNetwork,
  once: (_key, compute) => compute(),
  get unplanned() {
    return liveHost;
  },
};

function attempt<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

function readPart(path: string, position: number, length: number): Buffer {
  const buffer = Buffer.alloc(length);
  const fd = fs.openSync(path, "r");
  try {
    return buffer.subarray(0, fs.readSync(fd, buffer, { position }));
  } finally {
    fs.closeSync(fd);
  }
}
