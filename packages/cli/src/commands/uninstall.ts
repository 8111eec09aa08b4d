import type { TargetType, UninstallOptions } from "@certctl/core/api";
import { Argument, type Command } from "commander";
import { collect, command } from "../define.ts";
import { TARGET_TYPES } from "../target-flags.ts";

export function uninstall(program: Command): void {
  command(
    program,
    "uninstall <name>",
    "stop deploying a certificate to a server; its files stay",
    "certctl uninstall example.com nginx",
  )
    .addArgument(new Argument("[type]", "default: every target").choices(TARGET_TYPES))
    .option("--edit-config", "also take certctl's lines out of the server's configuration")
    .option("--config <file>", "for lines that belong to no target any more: that configuration", collect)
    .perform(
      async ({ certctl, output }, name: string, type: TargetType | undefined, flags: UninstallOptions) => {
        const targets = await certctl.uninstall(name, type, flags);
        for (const { files } of targets) output.done(`No longer deploying to ${files.join(", ")}`);
        if (targets.length > 0)
          output.note(
            `The files stay${flags.editConfig ? "" : ", so the server keeps working"}, but nothing will renew them.`,
          );
        output.result({ targets });
      },
    );
}
