import { accessSync, constants, statfsSync } from "node:fs";
import type { CertctlError } from "../api/errors.ts";
import { fileError, unlessMissing } from "../system/failure.ts";

/** A disk with less room than one renewal needs counts as full. */
const LEAST_ROOM = 64 * 1024;

/** Why a write there would fail, as far as that shows without one. A path that is missing is left to its maker. */
export function whyUnwritable(path: string): CertctlError | undefined {
  try {
    unlessMissing(() => {
      accessSync(path, constants.W_OK);
      const { bavail, bfree, blocks, bsize, files, ffree } = statfsSync(path);
      // Root may use the reserved blocks. Some file systems count neither blocks nor files, and report none.
      const room = (process.getuid?.() === 0 ? bfree : bavail) * bsize;
      if ((blocks > 0 && room < LEAST_ROOM) || (files > 0 && ffree === 0))
        throw Object.assign(new Error("No space left"), { code: "ENOSPC" });
    });
    return undefined;
  } catch (error) {
    return fileError("write in", path, error);
  }
}
