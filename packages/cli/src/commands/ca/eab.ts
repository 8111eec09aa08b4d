import type { CaSelection, EabAddOptions, EabKeyInfo } from "@certctl/core/api";
import type { Command } from "commander";
import { command, wholeNumber } from "../../define.ts";
import { when } from "../../terminal/certificate-cells.ts";
import type { Cell } from "../../terminal/text.ts";

export function eab(parent: Command): void {
  const group = command(
    parent,
    "eab",
    "manage the keys that admit clients to `ca serve`",
    "certctl ca eab list",
  );

  command(
    group,
    "add",
    "make a key for external account binding (EAB)",
    "certctl ca eab add --for api.corp.example",
    "certctl ca eab add --for alice --client --no-challenge",
  )
    .option("--name <name>", "which CA")
    .requiredOption("--for <name...>", "all that its accounts may order")
    .option("--client", "they get client certificates")
    .option("--no-challenge", "holding the key is proof enough")
    .option("--expires <duration>", "for how long accounts can be made with it (default: 7d)")
    .option("--uses <count>", "how many accounts can be made with it (default: 1)", wholeNumber)
    .perform(async ({ certctl, output }, flags: EabAddOptions) => {
      const key = await certctl.ca.eab.add(flags);
      output.result(key, () => {
        output.table(["KID", "HMAC KEY"], [[key.kid, key.hmacKey]]);
        output.note(`The HMAC key is shown only now. Enrol with it before ${when(key.expiresAt)}.`);
      });
    });

  command(group, "list", "show the keys, without their secrets", "certctl ca eab list")
    .option("--name <name>", "only those of this CA")
    .perform(async ({ certctl, output }, flags: CaSelection) => {
      const keys = await certctl.ca.eab.list(flags);
      output.result({ keys }, () => {
        if (keys.length === 0) output.note("There are none.");
        else output.table(["KID", "FOR", "GIVES", "USED", "EXPIRES", "STATUS"], keys.map(row));
      });
    });

  command(
    group,
    "revoke <kid>",
    "disable the accounts made with a key, and revoke their certificates",
    "certctl ca eab revoke 3f9a0c1d5e7b2a64",
  ).perform(async ({ certctl, output, signal }, kid: string) =>
    output.result(await certctl.ca.eab.revoke(kid, { signal }), () => {}),
  );
}

function row({ kid, names, barred, client, challenge, used, uses, expiresAt, status }: EabKeyInfo): Cell[] {
  return [
    kid,
    names.join(" ") + (barred.length > 0 ? ` (revoked: ${barred.join(" ")})` : ""),
    `${client ? "client" : "server"}${challenge ? "" : ", no challenge"}`,
    `${used} of ${uses}`,
    when(expiresAt),
    status === "revoked" ? [status, "red"] : status,
  ];
}
