import type { RevokeOptions } from "@certctl/core/api";
import type { Command } from "commander";
import { command } from "../define.ts";
import { type PassphraseFlag, withPassphrase } from "../terminal/passphrase.ts";

type Flags = RevokeOptions & PassphraseFlag;

export function revoke(program: Command): void {
  command(
    program,
    "revoke [name]",
    "revoke every unexpired certificate of a name, or one certificate, and deploy the new CRL",
    "certctl revoke alice --reason keyCompromise",
    "certctl revoke --serial 4F2A91C07D",
  )
    .option("--serial <hex>", "this one certificate, or an intermediate")
    .option("--cert <file>", "the certificate in this file, even if the ledger lacks it")
    .option("--reason <reason>", "keyCompromise, superseded, cessationOfOperation, affiliationChanged, …")
    .option("--ca <name>", "look in this private CA only")
    .option("--with-key", "ACME: sign with the certificate's key, not the account's")
    .option("--passphrase-file <file>", "for what a root signed itself: the root key's passphrase")
    .option("--root-key <file>", "likewise: the root key, if it is offline")
    .perform(async ({ certctl, output, signal }, name: string | undefined, flags: Flags) => {
      output.showNames = true;
      output.result(
        await withPassphrase(flags, signal, (passphrase) =>
          certctl.revoke({ ...flags, name, passphrase, signal }),
        ),
      );
    });
}
