import type { SignOptions } from "@certctl/core/api";
import { readInput } from "@certctl/core/system";
import type { Command } from "commander";
import { collect, command } from "../define.ts";
import { when } from "../terminal/certificate-cells.ts";
import { checkOut, writeResult } from "../terminal/write-out.ts";

type Flags = Omit<SignOptions, "csr"> & { san?: string[]; out?: string };

export function sign(program: Command): void {
  command(
    program,
    "sign <csr>",
    "sign a request, for a key that never leaves its host",
    "certctl sign db.csr --san db.internal --san 10.0.0.9 --out db.pem",
  )
    .option("--ca <name>", "which private CA")
    .option("--server", "for a server (the default without --client)")
    .option("--client", "for a client")
    .option("--san <name>", "sign this name, and none of the request's; repeatable", collect)
    .option("--subject <dn>", "sign this subject, in place of the request's")
    .option("--lifetime <duration>", "default: 90d")
    .option("--out <file>", "for the certificate and its chain (default: standard output)")
    .perform(async ({ certctl, output }, path: string, flags: Flags) => {
      checkOut(flags.out);
      const csr = readInput(path === "-" ? "/dev/stdin" : path);
      const { fullchain, ...signed } = await certctl.sign({ ...flags, csr, names: flags.san });
      output.done(
        [
          `Signed ${signed.subject || signed.names[0]} for ${signed.usages.map((usage) => `${usage}s`).join(" and ")}`,
          `names: ${signed.names.join(", ") || "none"}`,
          `serial ${signed.serial}, valid until ${when(signed.notAfter)}`,
        ].join("\n"),
      );
      await writeResult(output, fullchain, { out: flags.out, secret: false, extra: signed });
    });
}
