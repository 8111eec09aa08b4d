import type { CertbotImportOptions, CertificateImportOptions } from "@certctl/core/api";
import type { Command } from "commander";
import { collect, command } from "../define.ts";
import { withHome } from "../terminal/commands.ts";
import { editConsent } from "../terminal/edit-consent.ts";
import { withPassphrase } from "../terminal/passphrase.ts";
import { termsConsent } from "../terminal/prompt.ts";
import { printable } from "../terminal/text.ts";

type CertbotFlags = CertbotImportOptions & { editConfig?: boolean; agreeTos?: boolean };

export function importFrom(program: Command): void {
  const group = command(
    program,
    "import",
    "take over from certbot, or add a bought certificate",
    "certctl import certbot --dry-run",
  );
  certbot(group);
  certificate(group);
}

function certbot(group: Command): void {
  command(
    group,
    "certbot [dir]",
    "adopt certbot's certificates, accounts and settings (default: /etc/letsencrypt)",
    "certctl import certbot --take-over --edit-config",
    "certctl import certbot --dry-run",
  )
    .option("--take-over", "also prove each renewal, install, schedule certctl, and stop certbot's schedule")
    .option("--edit-config", "add the challenge route that a server lacks, without asking")
    .option("--config <file>", "nginx's or HAProxy's configuration, if it is not found; repeatable", collect)
    .option("--agree-tos", "agree to the CA's terms, for a new account where certbot's is lost")
    .option("--dry-run", "only say what would be adopted")
    .option("--directory-ca <file>", "for a private ACME CA: the roots of its own TLS certificate")
    .perform(async (session, dir: string | undefined, flags: CertbotFlags, self: Command) => {
      const { certctl, output, signal } = session;
      output.showNames = true;
      const editConfig = editConsent(flags, session);
      const report = await certctl.importCertbot({
        ...flags,
        dir,
        editConfig,
        agreeTos: termsConsent(flags.agreeTos, signal),
        signal,
      });
      const verb = report.dryRun ? "Would adopt" : "Adopted";
      report.steps = report.steps.map((step) => withHome(self, step));
      for (const url of report.accounts) output.done(`${verb} the account ${url}`);
      for (const { name, action, takenOver, notes, error } of report.certificates) {
        if (error) output.failure(error, name);
        else if (takenOver) output.done(`${name} is taken over: certctl renews it, and certbot does not`);
        else if (action === "skipped") output.event({ type: "warning", name, message: "Left out" });
        else if (action === "present") output.done(`${name} is here already, and was left as it is`);
        else output.done(`${verb} ${name}`);
        for (const message of notes) output.event({ type: "warning", name, message });
      }
      if (report.error) output.failure(report.error);
      for (const message of report.notes) output.event({ type: "warning", message });
      output.result(report, () => {
        const steps = report.steps.map((step) => `  ${step}\n`).join("");
        const when = report.ok ? "" : " once the failures are fixed";
        if (steps) output.write(printable(`To finish the move${when}:\n${steps}`));
      });
    });
}

function certificate(group: Command): void {
  command(
    group,
    "certificate",
    "store a certificate from a vendor, and deploy it where its predecessor is installed",
    "certctl import certificate --cert shop.crt --chain bundle.p7b",
  )
    .requiredOption("--cert <file>", "PEM, DER, PKCS#7 or PKCS#12, in any order")
    .option("--key <file>", "unless it is in --cert, or `certctl request` made it")
    .option("--chain <file>", "the vendor's intermediates; repeatable", collect)
    .option("--password-file <file>", "for an encrypted key or PKCS#12")
    .option(
      "--name <name>",
      "what certctl calls it (default: as its request or predecessor, else its first name)",
    )
    .option("--force", "let it replace a certificate that certctl renews")
    .perform(
      async (
        { certctl, output, signal },
        { passwordFile, ...flags }: CertificateImportOptions & { passwordFile?: string },
      ) => {
        const result = await withPassphrase({ passphraseFile: passwordFile }, signal, (password) =>
          certctl.importCertificate({ ...flags, password, signal }),
        );
        output.result(result, () => {
          const { name, action, targets, paths } = result;
          if (action === "unchanged") output.done(`${name} has this certificate already`);
          if (targets.length > 0) return;
          if (!output.flags.quiet)
            output.fields([
              ["certificate", paths.fullchain],
              ["key", paths.key],
            ]);
          output.note(`To serve it, run: certctl install ${name} nginx (or haproxy)`);
        });
      },
    );
}
