import { resolve } from "node:path";
import { shellQuote } from "@certctl/core/system";
import type { Command } from "commander";

/** A command for the user to run, with the `--home` that this run was given. */
export function withHome(self: Command, line: string): string {
  const { home } = self.optsWithGlobals<{ home?: string }>();
  if (home === undefined) return line;
  return line.replace(/(?<=^| && )certctl /g, () => `certctl --home ${shellQuote(resolve(home))} `);
}
