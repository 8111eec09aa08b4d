import type { TrustOptions } from "@certctl/core/api";
import type { Command } from "commander";
import { collect, command } from "../../define.ts";

const CHANGES = [
  [
    "trust",
    "have this machine and its browsers trust the root",
    "The root is trusted. Restart any browser that is open.",
  ],
  ["untrust", "take the root out of those trust stores", "The root is no longer trusted there"],
] as const;

export function trust(group: Command): void {
  for (const [change, description, done] of CHANGES) {
    command(group, change, description, `certctl ca ${change} --dry-run`, `certctl ca ${change} --nss`)
      .option("--name <name>", "which CA")
      .option("--system", "only the system's store")
      .option("--nss", "only this user's Firefox and Chromium")
      .option("--nss-db <dir>", "only this NSS database; repeatable", collect)
      .option("--dry-run", "only show what would be run")
      .perform(async ({ certctl, output }, flags: TrustOptions) => {
        output.result(await certctl.ca[change](flags));
        if (!flags.dryRun) output.done(done);
      });
  }
}
