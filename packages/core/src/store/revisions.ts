import { hash } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { decodeText, readUtf8 } from "../system/text.ts";
import { SECOND } from "../system/time.ts";

/** File times are coarse, so a file that changed this recently may change again and look the same. */
const SETTLING = 2 * SECOND;
const FILES_KEPT = 2000;

export function revisionOf(text: string): string {
  return hash("sha256", text, "base64");
}

/** A file of JSON. Only one that an editor has saved again needs more than reading it as UTF-8. */
export function readRecord(path: string): string {
  const text = readUtf8(path);
  return text[0] === "{" && text[1] !== "\0" ? text : decodeText(readFileSync(path));
}

/** The revisions of files that are asked for again and again, such as a CA's, by their inode and time of change. */
export class Revisions {
  readonly #known = new Map<string, { mark: string; revision: string }>();

  /** Undefined if the file cannot be read. */
  of(path: string): string | undefined {
    try {
      const { ino, size, ctimeMs } = statSync(path);
      const mark = `${ino} ${size} ${ctimeMs}`;
      const known = this.#known.get(path);
      if (known?.mark === mark) return known.revision;
      const isSettled = Date.now() - ctimeMs >= SETTLING;
      // Read after the mark was taken, so a change in between leaves a mark that never matches again.
      const revision = revisionOf(readRecord(path));
      if (this.#known.size >= FILES_KEPT) this.#known.clear();
      if (isSettled) this.#known.set(path, { mark, revision });
      return revision;
    } catch {
      return undefined;
    }
  }
}
