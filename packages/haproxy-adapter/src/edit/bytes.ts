import { draftAt, readInput } from "@certctl/core/system";
import { MAX_FILE_BYTES } from "../config/lines.ts";

/** A file's text with a character for each byte. */
export function readBytes(path: string): string {
  return draftAt(path) ?? readInput(path, MAX_FILE_BYTES).toString("latin1");
}

/** Our own text in that form. */
export function asBytes(text: string): string {
  return Buffer.from(text).toString("latin1");
}
