import type { Command } from "commander";
import { command } from "../define.ts";
import { run } from "../session.ts";

export function rollback(program: Command): void {
  command(
    program,
    "rollback <name>",
    "go back to the previous version, and deploy it",
    "certctl rollback example.com",
  ).action((name: string, _flags: object, self: Command) =>
    run(self, async ({ certctl, output, signal }) => output.result(await certctl.rollback(name, { signal }))),
  );
}
