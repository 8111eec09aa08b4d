import type { StoreCopyOptions } from "@certctl/core/api";
import { plural } from "@certctl/core/system";
import type { Command } from "commander";
import { command } from "../define.ts";

export function store(program: Command): void {
  const group = command(
    program,
    "store",
    "back up, restore or move the store",
    "certctl store copy --to /backup/certctl",
  );

  command(
    group,
    "copy",
    "copy every record between folders and PostgreSQL; the side left out is the store in use",
    "certctl store copy --to /backup/certctl-2027-01-31",
    "certctl store copy --to postgres://certctl@db.internal/certctl",
  )
    .option("--from <dir|url>", "restore from here")
    .option("--to <dir|url>", "back up or move to here")
    .option("--force", "replace records that are there and differ")
    .perform(async ({ certctl, output }, flags: StoreCopyOptions) => {
      const result = await certctl.store.copy(flags);
      output.done(
        `Copied ${plural(result.copied, "record")} from ${result.from} to ${result.to}${result.unchanged > 0 ? ` (${result.unchanged} there already)` : ""}`,
      );
      if (!flags.to) output.note("Run `certctl renew` to bring live/ and the servers up to date.");
      output.result(result);
    });

  command(
    group,
    "forget-host <id>",
    "take a host that is gone for good off the list",
    "certctl store forget-host lb3-4f2a91",
  ).perform(async ({ certctl, output }, id: string) => {
    await certctl.store.forgetHost(id);
    output.done(`Forgot ${id}`);
    output.result({ id });
  });
}
