import type { Command } from "commander";
import { command } from "../define.ts";

export function reroute(program: Command): void {
  command(
    program,
    "reroute",
    "move challenge routes from port 8402 to 488, where only root can answer",
    "certctl reroute",
  ).perform(async ({ certctl, output, signal }) => {
    const result = await certctl.reroute({ signal });
    if (result.files.length === 0) output.note("No route needs moving.");
    output.result(result);
  });
}
