import type { ScheduleOptions } from "@certctl/core/api";
import { type Command, Option } from "commander";
import { command } from "../define.ts";

export function schedule(program: Command): void {
  const group = command(
    program,
    "schedule",
    "have the system run `renew` every hour",
    "certctl schedule install",
  );

  command(group, "install", "add a systemd timer, else a cron entry", "certctl schedule install")
    .addOption(
      new Option("--method <method>", "default: systemd where it runs, for root").choices([
        "systemd",
        "cron",
      ]),
    )
    .option("--daemon", "instead, a systemd service that keeps `certctl daemon` running")
    .option(
      "--metrics <[host:]port>",
      "with --daemon: where it serves the status page, /metrics and /healthz",
    )
    .option("--dry-run", "only print it")
    .perform(async ({ certctl, output }, flags: ScheduleOptions) => {
      const info = await certctl.schedule.install(flags);
      const job = info.daemon ? "`certctl daemon`" : "`certctl renew` every hour";
      if (!flags.dryRun && !info.dead) output.done(`${info.method} now runs ${job}`);
      output.result(info, () => flags.dryRun && output.write(`${info.text?.trimEnd()}\n`));
    });

  command(group, "show", "print what is installed, and say if it is dead", "certctl schedule show").perform(
    async ({ certctl, output }) => {
      const info = await certctl.schedule.show();
      output.result(info, () =>
        info.text
          ? output.write(`${info.text.trimEnd()}\n`)
          : info.dead || output.note("Nothing is scheduled. Run: certctl schedule install"),
      );
      if (info.dead) output.event({ type: "warning", ...info.dead });
    },
  );

  command(group, "remove", "take it out again", "certctl schedule remove").perform(
    async ({ certctl, output }) => {
      const info = await certctl.schedule.remove();
      output.done(info.method ? `Removed from ${info.method}` : "Nothing was scheduled");
      output.result(info);
    },
  );
}
