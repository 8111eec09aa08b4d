import type { Command } from "commander";
import { command } from "../define.ts";

export function remove(program: Command): void {
  command(
    program,
    "remove <name>",
    "delete a certificate and its keys, without revoking it",
    "certctl remove old.example.com",
  ).perform(async ({ certctl, output }, name: string) => {
    const removed = await certctl.remove(name);
    output.done(`Removed ${removed.name}; it was not revoked`);
    if (removed.filesLeft.length > 0)
      output.note(`Left in place, and no longer renewed: ${removed.filesLeft.join(", ")}`);
    output.result(removed);
  });
}
