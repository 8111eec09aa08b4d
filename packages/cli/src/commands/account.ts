import type { AccountSelection } from "@certctl/core/api";
import type { Command } from "commander";
import { command } from "../define.ts";

export function account(program: Command): void {
  const group = command(program, "account", "manage ACME accounts", "certctl account list");
  const selecting = (usage: string, description: string, example: string) =>
    command(group, usage, description, example)
      .option("--directory <url|alias>", "whose account (default: the only one)")
      .option("--staging", "that CA's staging account")
      .option("--eab-kid <id>", "of several there, the one made with this key (default: the first)");

  command(group, "list", "show the accounts", "certctl account list").perform(async ({ certctl, output }) => {
    const accounts = await certctl.account.list();
    output.result({ accounts }, () => {
      if (accounts.length === 0)
        return output.note("There is no account yet. `certctl issue --acme` registers one.");
      output.table(
        ["DIRECTORY", "STATUS", "CONTACT", "URL"],
        accounts.map((each) => [each.directory, each.status, each.email ?? "-", each.url]),
      );
    });
  });

  selecting("update", "change the contact address", "certctl account update --email ops@example.com")
    .requiredOption("--email <address>", 'the new address, or "" for none')
    .perform(async ({ certctl, output, signal }, flags: AccountSelection & { email: string }) => {
      const info = await certctl.account.update({ ...flags, signal });
      output.done(`The contact of ${info.url} is now ${info.email ?? "nobody"}`);
      output.result(info);
    });

  selecting("rollover", "give the account a new key", "certctl account rollover").perform(
    async ({ certctl, output, signal }, flags: AccountSelection) => {
      const info = await certctl.account.rollover({ ...flags, signal });
      output.done(`${info.url} has a new key`);
      output.result(info);
    },
  );

  selecting("deactivate", "end the account for good", "certctl account deactivate --staging").perform(
    async ({ certctl, output, signal }, flags: AccountSelection) => {
      const info = await certctl.account.deactivate({ ...flags, signal });
      output.done(`Deactivated ${info.url}`);
      output.note("Its certificates stay valid. Their next renewal registers a new account.");
      output.result(info);
    },
  );
}
