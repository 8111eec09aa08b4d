import type { ApplyOptions, ApplyReport } from "@certctl/core/api";
import { invalidOption, SECOND } from "@certctl/core/system";
import type { Command } from "commander";
import { command } from "../define.ts";
import { restrainHeap } from "../heap.ts";
import type { Output } from "../terminal/output.ts";
import { printable } from "../terminal/text.ts";

type Flags = ApplyOptions & { print?: boolean };

const UNLISTED_SHOWN = 10;
const LONG_RUN = 4 * SECOND;
const VERBS: Record<string, string> = {
  issued: "issue",
  renewed: "renew",
  updated: "update",
  removed: "remove",
};

export function apply(program: Command): void {
  command(
    program,
    "apply [file]",
    "make this host's certificates match a YAML or JSON file",
    "certctl apply --print > certificates.yaml",
    "certctl apply certificates.yaml --dry-run",
  )
    .option("--dry-run", "check the file and print the plan")
    .option("--prune", "also remove the certificates and targets that the file does not list")
    .option("--print", "write today's state as such a file")
    .perform(async ({ certctl, output, signal }, file: string | undefined, { print, ...flags }: Flags) => {
      if (print ? file !== undefined || flags.dryRun || flags.prune : file === undefined)
        throw invalidOption(
          "apply takes either a file or --print",
          "Run `certctl apply FILE`, or `certctl apply --print > FILE`.",
        );
      if (file === undefined)
        return output.write(await certctl.printState({ format: output.flags.json ? "json" : "yaml" }));
      output.showNames = true;
      // Only a run with many edits to work out grows large, and a short one would be slowed for nothing.
      setTimeout(() => restrainHeap("old"), LONG_RUN).unref();
      const report = await certctl.apply(file, { ...flags, signal });
      for (const { name, error } of report.certificates) if (error) output.failure(error, name);
      output.result(report, () => summarise(output, report));
      if (!report.ok) process.exitCode = 1;
    });
}

function summarise(output: Output, { ok, changed, dryRun, certificates, unlisted }: ApplyReport): void {
  for (const { name, action, changes } of certificates) {
    if (dryRun && VERBS[action])
      output.write(printable(`${VERBS[action]} ${name}\n${changes.map((each) => `  ${each}\n`).join("")}`));
    else if (action === "updated" || action === "removed")
      for (const message of changes) output.event({ type: "notice", name, message });
  }
  if (unlisted.length > 0) {
    const shown = unlisted
      .slice(0, UNLISTED_SHOWN)
      .map(({ name, file }) => (file ? `${name} at ${file}` : name));
    const more = unlisted.length > UNLISTED_SHOWN ? ` and ${unlisted.length - UNLISTED_SHOWN} more` : "";
    output.note(`Not in the file, and kept${ok ? " without --prune" : ""}: ${shown.join(", ")}${more}`);
  }
  const counts = new Map<string, number>();
  // One that was issued and then rolled back has failed.
  for (const outcome of certificates.map(({ ok, action }) => (ok ? action : "failed")))
    counts.set(outcome, (counts.get(outcome) ?? 0) + 1);
  const tally = [...counts]
    .map(([action, count]) => `${count} ${dryRun && VERBS[action] ? `to ${VERBS[action]}` : action}`)
    .join(", ");
  if (!output.flags.quiet)
    output.write(ok && !changed ? "Nothing to change: this host matches the file.\n" : `${tally}.\n`);
}
