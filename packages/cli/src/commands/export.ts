import type { ExportOptions } from "@certctl/core/api";
import { type Command, Option } from "commander";
import { command } from "../define.ts";
import { newPassphrase } from "../terminal/passphrase.ts";
import { formatOf, writeResult } from "../terminal/write-out.ts";

type Flags = ExportOptions & { passwordFile?: string; out: string };

export function exportCertificate(program: Command): void {
  command(
    program,
    "export <name>",
    "save a certificate in another format",
    "certctl export alice --format p12 --password-file password.txt --out alice.p12",
  )
    .addOption(
      new Option(
        "--format <format>",
        "pem: with its chain; der: alone; combined and p12: with chain and key (default: by the file's ending, else pem)",
      ).choices(["pem", "der", "combined", "p12"]),
    )
    .option("--password-file <file>", "for p12 (default: ask)")
    .option("--legacy", "p12 for older macOS and Windows")
    .requiredOption("--out <file>", "required: where to save it; - for standard output")
    .perform(async ({ certctl, output, signal }, name: string, flags: Flags) => {
      const { passwordFile, out, format = formatOf(out) } = flags;
      await certctl.show(name);
      const password =
        format === "p12" || passwordFile
          ? await newPassphrase(passwordFile, "--password-file", signal)
          : undefined;
      const secret = format === "combined" || format === "p12";
      const save = (bytes: Uint8Array) => writeResult(output, bytes, { out, secret });
      await certctl.export(name, { ...flags, format, password, save });
    });
}
