import type { Command } from "commander";
import { command } from "../define.ts";

export function rollback(program: Command): void {
  command(
    program,
    "rollback <name>",
    "go back to the previous version, and deploy it",
    "certctl rollback example.com",
  ).perform(async ({ certctl, output, signal }, name: string) =>
    output.result(await certctl.rollback(name, { signal })),
  );
}
