import type { CheckReport, Severity } from "@certctl/core/api";
import { plural } from "@certctl/core/system";
import type { Command } from "commander";
import { command } from "../define.ts";
import { run } from "../session.ts";
import { printable } from "../terminal/text.ts";

/** The exit codes of a monitoring plugin. */
const EXIT: Record<Severity, number> = { ok: 0, warning: 1, critical: 2, unknown: 3 };

export function check(program: Command): void {
  command(
    program,
    "check",
    "look at everything as a monitoring plugin: exit 0 ok, 1 warning, 2 critical, 3 unknown",
    "certctl check",
  )
    .exitOverride((error) => {
      // 2, the usual code for wrong usage, would read as critical.
      throw Object.assign(error, { exitCode: error.exitCode && EXIT.unknown });
    })
    .action(async (_flags: object, self: Command) => {
      let status: Severity | undefined;
      await run(self, async ({ certctl, output }) => {
        const report = await certctl.check();
        status = report.status;
        output.result(report, () => {
          if (status !== "ok" || !output.flags.quiet) output.write(printable(describe(report)));
        });
      });
      // Monitors show standard output only.
      if (!status && !self.optsWithGlobals().json) process.stdout.write("UNKNOWN: certctl could not start\n");
      process.exitCode = EXIT[status ?? "unknown"];
    });
}

/** The first line is all that some monitors show. To them a `|` starts performance data. */
function describe({ status, certificates, problems, muted }: CheckReport): string {
  const lines = problems.map(({ name, message }) => `${name ? `${name}: ` : ""}${message}`);
  const [first] = lines;
  const more = lines.length > 1 ? ` (and ${lines.length - 1} more)` : "";
  const summary = first === undefined ? plural(certificates, "certificate") : first.split("\n")[0] + more;
  const details = problems.map(({ severity, hint }, index) =>
    `${severity}: ${[lines[index], hint].filter(Boolean).join("\n")}`.replaceAll("\n", "\n  "),
  );
  return `${[`${status.toUpperCase()}: ${summary}${muted ? `, ${muted} muted` : ""}`, ...details].join("\n")}\n`.replaceAll(
    "|",
    "/",
  );
}
