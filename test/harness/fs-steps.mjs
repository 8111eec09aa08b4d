// Sees each call that changes the file system, and each flush, just before it happens.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

const { lstatSync } = fs;
const exists = (path) => {
  try {
    return Boolean(lstatSync(path));
  } catch {
    return false;
  }
};

/** By call, the path or descriptor that it changes. Nothing, when it would leave the disk as it is. */
const CHANGES = {
  openSync: (path, flags = "r") =>
    flags !== "r" && flags !== fs.constants.O_RDONLY && flags !== fs.constants.O_NONBLOCK && path,
  writeFileSync: (file) => file,
  writeSync: (fd) => fd,
  appendFileSync: (file) => file,
  copyFileSync: (_from, path) => path,
  ftruncateSync: (fd) => fd,
  fchmodSync: (fd) => fd,
  fchownSync: (fd) => fd,
  chmodSync: (path) => path,
  chownSync: (path) => path,
  mkdirSync: (path) => !exists(path) && path,
  symlinkSync: (_text, path) => !exists(path) && path,
  linkSync: (_from, path) => path,
  renameSync: (_from, path) => path,
  rmSync: (path) => exists(path) && path,
  rmdirSync: (path) => exists(path) && path,
  unlinkSync: (path) => exists(path) && path,
  fsync: (fd) => fd,
};

/**
 * Calls `before({ call, path })` for each step under `root`; by throwing, it makes that step fail. Flushes are
 * reported but not carried out, as only a power cut could tell. Returns the function that ends it.
 */
export function watchSteps(root, before) {
  const real = Object.fromEntries(Object.keys(CHANGES).map((name) => [name, fs[name]]));
  const opened = new Map();
  let inside = false;
  for (const [name, changes] of Object.entries(CHANGES)) {
    fs[name] = (...args) => {
      // Node builds some of these calls from the others.
      if (inside) return real[name](...args);
      const changed = changes(...args);
      const path = typeof changed === "number" ? opened.get(changed) : String(changed);
      if (path?.startsWith(root)) {
        before({ call: name.replace(/Sync$/, ""), path });
        if (name === "fsync") return void process.nextTick(args[1], null);
      }
      inside = true;
      try {
        const result = real[name](...args);
        if (name === "openSync") opened.set(result, String(args[0]));
        return result;
      } finally {
        inside = false;
      }
    };
  }
  syncBuiltinESMExports();
  return () => {
    Object.assign(fs, real);
    syncBuiltinESMExports();
  };
}
