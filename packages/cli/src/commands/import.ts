import { resolve } from "node:path";
import type { CertbotImportOptions } from "@certctl/core/api/operations";
import { shellQuote } from "@certctl/core/system/process";
import type { Command } from "commander";
import { command } from "../define.ts";
import { run } from "../session.ts";
import { printable } from "../terminal/text.ts";

export function importFrom(program: Command): void {
  const group = command(program, "import", "take over from another tool", "certctl import certbot --dry-run");
  command(
    group,
    "certbot [dir]",
    "adopt certbot's certificates, accounts and settings (default: /etc/letsencrypt)",
    "certctl import certbot --dry-run",
  )
    .option("--dry-run", "only say what would be adopted")
    .option("--directory-ca <file>", "for a private ACME CA: the roots of its own TLS certificate")
    .action((dir: string | undefined, flags: CertbotImportOptions, self: Command) =>
      run(self, async ({ certctl, output }) => {
        const report = await certctl.importCertbot({ ...flags, dir });
        const verb = report.dryRun ? "Would adopt" : "Adopted";
        const { home } = self.optsWithGlobals<{ home?: string }>();
        if (home !== undefined) {
          const program = `certctl --home ${shellQuote(resolve(home))} `;
          report.steps = report.steps.map((step) => step.replace(/^certctl /, () => program));
        }
        output.showNames = true;
        for (const url of report.accounts) output.done(`${verb} the account ${url}`);
        for (const { name, action, notes, error } of report.certificates) {
          if (error) output.failure(error, name);
          else
            output.done(
              action === "present" ? `${name} is here already, and was left as it is` : `${verb} ${name}`,
            );
          for (const message of notes) output.event({ type: "warning", name, message });
        }
        for (const message of report.notes) output.event({ type: "warning", message });
        output.result(report, () =>
          output.write(
            printable(
              `To finish the move${report.dryRun ? " afterwards" : ""}:\n${report.steps.map((step) => `  ${step}\n`).join("")}`,
            ),
          ),
        );
      }),
    );
}
