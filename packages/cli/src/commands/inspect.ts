import type { InspectedItem, InspectOptions } from "@certctl/core/api";
import { describeDuration, plural } from "@certctl/core/system";
import type { Command } from "commander";
import { command } from "../define.ts";
import { when } from "../terminal/certificate-cells.ts";
import { withPassphrase } from "../terminal/passphrase.ts";
import type { Cell } from "../terminal/text.ts";

type Flags = InspectOptions & { passwordFile?: string };

export function inspect(program: Command): void {
  command(
    program,
    "inspect <file|host:port>",
    "explain a certificate, chain, request, CRL, key or PKCS#12 file, and what is wrong with it",
    "certctl inspect fullchain.pem --key privkey.pem",
    "certctl inspect example.com:443",
  )
    .option("--key <file>", "check that this key matches")
    .option("--password-file <file>", "the password of a PKCS#12 file or a key")
    .option("--server-name <name>", "the name to ask a server for (default: its host)")
    .perform(async ({ certctl, output, signal }, source: string, flags: Flags) => {
      const inspection = await withPassphrase({ passphraseFile: flags.passwordFile }, signal, (password) =>
        certctl.inspect(source, { ...flags, password }),
      );
      const { items, findings } = inspection;
      output.result(inspection, () => {
        const verdict = findings.flatMap(({ message, hint }): Cell[][] => [
          [["Problem", "red"], message],
          ["", hint],
        ]);
        output.fields([
          ...items.flatMap((item) => [...explain(item), []]),
          ...(verdict.length > 0 ? verdict : [["Problems", "none found"]]),
        ]);
      });
    });
}

function explain(item: InspectedItem): Cell[][] {
  const heading = (kind: string, text: string): Cell[] => [[kind, "bold"], text];
  switch (item.type) {
    case "certificate": {
      const left = Date.parse(item.notAfter) - Date.now();
      const purpose = item.isCa
        ? "signing certificates"
        : item.usages.map((usage) => `${usage}s`).join(" and ");
      return [
        heading(
          item.isCa ? (item.selfSigned ? "Root CA" : "Intermediate CA") : "Certificate",
          item.subject || "(no subject)",
        ),
        ...(item.isCa ? [] : [["  Names", item.names.join(", ") || "none"]]),
        ["  For", purpose || "neither servers nor clients"],
        ["  Issued by", item.selfSigned ? "itself" : item.issuer],
        [
          "  Valid",
          `${when(item.notBefore)} to ${when(item.notAfter)} (${describeDuration(left)} ${left > 0 ? "left" : "ago"})`,
        ],
        ["  Key", item.keyType],
        ["  Serial", item.serial],
        ["  SHA-256", item.fingerprint],
      ];
    }
    case "request":
      return [
        heading("Request (CSR)", item.subject || "(no subject)"),
        ["  Names", item.names.join(", ") || "none"],
        ["  Key", item.keyType],
      ];
    case "crl":
      return [
        heading("CRL", `from ${item.issuer}`),
        ["  Revoked", plural(item.revoked, "certificate")],
        [
          "  Valid",
          `${when(item.thisUpdate)} to ${item.nextUpdate ? when(item.nextUpdate) : "no stated end"}`,
        ],
      ];
    case "key":
      return [
        heading(
          "Private key",
          [item.keyType, item.encrypted ? "encrypted" : "not encrypted"].filter(Boolean).join(", "),
        ),
      ];
  }
}
