import { draftAt, readInput } from "@certctl/core/system";
import { MAX_FILE_BYTES } from "../config/lines.ts";

/** A file's text with a character for each byte. */
export function readBytes(path: string): string {
  return draftAt(path) ?? readInput(path, MAX_FILE_BYTES).toString("latin1");
}
