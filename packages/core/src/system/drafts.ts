import { factOnce, forgetReadings } from "./readings.ts";
import { realPath } from "./real-path.ts";

/** By real path, the text of each file that is planned, with a character for each byte. */
function drafts(): Map<string, string> {
  return factOnce("drafts", () => new Map());
}

/**
 * The rest of this `whileLooking` sees these files as written, so that one planned edit can build on another.
 * A file without `after` is only known to be taken.
 */
export function supposeWritten(files: readonly { path: string; after?: string }[]): void {
  forgetReadings();
  for (const { path, after = "" } of files) drafts().set(realPath(path), after);
}

/** What `supposeWritten` has put at a path. Whoever reads a server's configuration asks here first. */
export function draftAt(path: string): string | undefined {
  const planned = drafts();
  return planned.size > 0 ? planned.get(realPath(path)) : undefined;
}
