import type { ScanOptions, TargetType } from "@certctl/core/api";
import { invalidOption } from "@certctl/core/system";
import type { Session } from "../session.ts";
import { ask } from "./prompt.ts";
import { printable } from "./text.ts";

/** Asks a person which of the servers' sites is meant, and gives its names. */
export async function chooseSite(
  { certctl, output, signal }: Session,
  types: TargetType[],
  { config, container }: ScanOptions = {},
): Promise<string[]> {
  const { sites, unread } = await certctl.scan({ config, container });
  const named = sites.filter(({ server, names }) => types.includes(server) && names.length > 0);
  const choices = [...new Map(named.map((site) => [site.names.join(" "), site])).values()];
  if (choices.length === 0) {
    for (const each of unread) output.event({ type: "warning", ...each });
    throw invalidOption("No site with a name was found", "Give the names after `certctl issue`.");
  }
  const lines = choices.map(({ names, renewedBy }, index) => {
    const state = renewedBy ? `renewed by ${renewedBy}` : "no TLS";
    return `${String(index + 1).padStart(3)}. ${names.join(" ")} (${state})\n`;
  });
  process.stderr.write(printable(lines.join("")));
  const answer = (await ask("Which site? Give its number:", { signal })).trim();
  const chosen = choices[Number(answer) - 1] ?? choices.find(({ names }) => names.includes(answer));
  if (chosen) return chosen.names;
  throw invalidOption("No site was chosen", `Answer with a number from 1 to ${choices.length}.`);
}
