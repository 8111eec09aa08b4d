import type { CaOfflineOptions } from "@certctl/core/api";
import { shellQuote } from "@certctl/core/system";
import type { Command } from "commander";
import { command } from "../../define.ts";
import {
  chosenPassphrase,
  type EncryptFlags,
  type PassphraseFlag,
  withPassphrase,
} from "../../terminal/passphrase.ts";

// The commands that use or move the root key.

type RotateFlags = { name?: string; rootKey?: string } & PassphraseFlag;

export function rotate(group: Command): void {
  command(
    group,
    "rotate",
    "make a new intermediate; what the old one issued stays valid",
    "certctl ca rotate --root-key /media/usb/root.key",
  )
    .option("--name <name>", "which CA")
    .option("--root-key <file>", "the root key, if it is offline")
    .option("--passphrase-file <file>", "its passphrase")
    .perform(async ({ certctl, output, signal }, flags: RotateFlags) => {
      output.showNames = true;
      const info = await withPassphrase(flags, signal, (passphrase) =>
        certctl.ca.rotate({ ...flags, passphrase }),
      );
      const [, previous] = info.intermediates;
      if (previous && !previous.revokedAt) {
        const key = flags.rootKey === undefined ? "" : ` --root-key ${shellQuote(flags.rootKey)}`;
        const secret =
          flags.passphraseFile === undefined ? "" : ` --passphrase-file ${shellQuote(flags.passphraseFile)}`;
        output.note(
          `If the old one's key has leaked, run: certctl revoke --serial ${previous.serial} --reason keyCompromise${key}${secret}`,
        );
      }
      output.result(info);
    });
}

export function offline(group: Command): void {
  command(
    group,
    "offline",
    "move the root key out of the store, to be kept off this machine",
    "certctl ca offline --out /media/usb/root.key --encrypt",
  )
    .requiredOption("--out <file>", "where to put it")
    .option("--name <name>", "which CA")
    .option("--passphrase-file <file>", "encrypt it, if it is not yet, with the passphrase in this file")
    .option("--encrypt", "likewise, with a passphrase typed here")
    .perform(async ({ certctl, output, signal }, flags: CaOfflineOptions & EncryptFlags) => {
      const info = await certctl.ca.offline({
        ...flags,
        passphrase: await chosenPassphrase(flags, signal),
      });
      output.done(
        `The root key of the CA ${info.name} is now only in ${flags.out}, and in any earlier backup`,
      );
      output.note(
        "Keep it safe. `certctl ca rotate --root-key` needs it every few years, and `renew` says when.",
      );
      output.result(info);
    });
}
