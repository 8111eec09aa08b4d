import type { EditOptions } from "@certctl/core/api";
import { type Subcommand, wholeNumber } from "../define.ts";
import type { Session } from "../session.ts";
import { canPrompt, confirm } from "./prompt.ts";

export interface EditFlags extends Omit<EditOptions, "editConfig"> {
  editConfig?: boolean;
}

export function addEditFlags(command: Subcommand): Subcommand {
  return command
    .option("--edit-config", "add what the server's configuration lacks, without asking")
    .option("--no-redirect", "leave the redirect from HTTP to HTTPS out of that edit")
    .option("--https-port <port>", "the port of the TLS listeners that it adds (default: 443)", wholeNumber);
}

/** The flag is consent. Without it, a person at a terminal is shown the edit and asked. */
export function editConsent(
  { editConfig }: EditFlags,
  { output, signal }: Session,
): EditOptions["editConfig"] {
  if (editConfig || !canPrompt()) return editConfig;
  return (patch) => {
    output.showPatch(patch);
    return confirm("Make this change to the configuration?", signal);
  };
}
