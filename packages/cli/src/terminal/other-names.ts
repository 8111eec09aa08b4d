import type { IssueOptions } from "@certctl/core/api";
import { shellQuote } from "@certctl/core/system";
import type { Session } from "../session.ts";
import { canPrompt, confirm } from "./prompt.ts";

/** A person at a terminal is offered the site's other names. Anyone else gets the command that includes them. */
export function offerNames(given: string[], { output, signal }: Session): IssueOptions["addNames"] {
  const declined = new Set<string>();
  return async (all) => {
    const names = all.filter((name) => !declined.has(name));
    if (names.length === 0) return false;
    const message = `The site also has ${names.join(", ")}, where HTTPS would give a TLS error`;
    const mayAsk = canPrompt() && !output.flags.json && !output.flags.quiet;
    if (mayAsk && (await confirm(`${message}. Add to the certificate?`, signal))) return true;
    for (const name of names) declined.add(name);
    const words = process.argv.slice(2);
    words.splice(words.lastIndexOf(given.at(-1) ?? "") + 1, 0, ...names);
    const hint = `To cover the whole site, run: certctl ${words.map(shellQuote).join(" ")}`;
    output.event({ type: "warning", message, hint });
    return false;
  };
}
