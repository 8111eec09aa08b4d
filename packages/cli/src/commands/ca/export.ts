import type { CaExportOptions } from "@certctl/core/api";
import { readSecretFile } from "@certctl/core/system";
import { type Command, Option } from "commander";
import { command } from "../../define.ts";
import { type PassphraseFlag, withPassphrase } from "../../terminal/passphrase.ts";
import { formatOf, writeResult } from "../../terminal/write-out.ts";

// The commands that write out a CA's public files.

type CrlFlags = {
  name?: string;
  out?: string;
  add?: string;
  dir?: string;
  rootKey?: string;
} & PassphraseFlag;
type ExportRootFlags = CaExportOptions & { passwordFile?: string; out?: string };

export function exportRoot(group: Command): void {
  command(
    group,
    "export",
    "print or save the root certificate",
    "certctl ca export --out root.pem",
    "certctl ca export --format p12 --out truststore.p12",
  )
    .option("--name <name>", "which CA")
    .addOption(
      new Option(
        "--format <format>",
        "p12 is a trust store (default: by the file's ending, else pem)",
      ).choices(["pem", "der", "p12"]),
    )
    .option("--password-file <file>", "for p12 (default password: changeit)")
    .option("--legacy", "p12 for older macOS and Windows")
    .option("--out <file>", "default: standard output")
    .perform(async ({ certctl, output }, flags: ExportRootFlags) => {
      const { passwordFile, out, format = formatOf(out) } = flags;
      const password = passwordFile === undefined ? undefined : readSecretFile(passwordFile);
      const root = await certctl.ca.export({ ...flags, format, password });
      await writeResult(output, root, { out, secret: false });
      if (format === "p12" && !password) output.note("Its password is changeit. It holds no secret.");
    });
}

export function crl(group: Command): void {
  command(
    group,
    "crl",
    "print or save the CRLs of the root and the intermediates",
    "certctl ca crl --out crl.pem",
  )
    .option("--name <name>", "which CA")
    .option("--out <file>", "default: standard output")
    .option("--dir <dir>", "write each as DER there, named as --crl-url expects")
    .option("--add <file>", "first store this CRL: of the CA above ours, or our own from before a restore")
    .option("--root-key <file>", "to take back what the root revoked: its key, if it is offline")
    .option("--passphrase-file <file>", "its passphrase")
    .perform(async ({ certctl, output, signal }, flags: CrlFlags) => {
      const bundle = await withPassphrase(flags, signal, (passphrase) =>
        certctl.ca.crl({ ...flags, passphrase }),
      );
      if (flags.dir !== undefined) output.done(`Wrote each issuer's CRL to ${flags.dir}`);
      if (flags.dir === undefined || flags.out !== undefined)
        await writeResult(output, bundle, { out: flags.out, secret: false });
      else output.result({ dir: flags.dir });
    });
}
