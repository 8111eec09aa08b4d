import type { ConfigChange } from "@certctl/core/adapter";
import { realPath } from "@certctl/core/system";
import { openInstallation } from "../installation.ts";
import { configFiles } from "../paths.ts";
import type { ServerSettings } from "../plugin.ts";
import { readBytes } from "./bytes.ts";
import { LIST_OWNER, Lists, listOf } from "./lists.ts";
import { MarkedLine } from "./marked-line.ts";

/** Takes out what was added for one certificate. Later files come first, as they use a backend in an earlier one. */
export async function withdrawEdit(name: string, settings: ServerSettings): Promise<ConfigChange[]> {
  if (settings.config.length === 0) return [];
  const { paths } = await openInstallation(settings);
  const lists = new Lists();
  const stays = (line: MarkedLine) => {
    const list = listOf(line);
    return line.withdraw(name) && (!list || lists.withdraw(list, name) || line.withdraw(LIST_OWNER));
  };
  const edited = [...new Set(configFiles(paths).map(realPath))].reverse().flatMap((path) => {
    const before = readBytes(path);
    const lines = before.split("\n").map((text) => new MarkedLine(text));
    const after = lines.filter(stays).join("\n");
    return after === before ? [] : { path, before, after };
  });
  return [...edited, ...lists.changes()];
}

/** The certificates that the marks in the configuration name. */
export async function editedFor(settings: ServerSettings): Promise<string[]> {
  if (settings.config.length === 0) return [];
  const { paths } = await openInstallation(settings);
  const lines = configFiles(paths).flatMap((path) => readBytes(path).split("\n"));
  const lists = new Lists();
  const owners = lines.flatMap((text) => {
    const line = new MarkedLine(text);
    const list = listOf(line);
    return [...line.claimants, ...(list ? lists.ownersIn(list) : [])];
  });
  return [...new Set(owners)].filter((owner) => owner !== LIST_OWNER);
}
