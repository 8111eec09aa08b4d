import type { ConfigChange, Host } from "@certctl/core/adapter";
import { readBytes } from "../config/lines.ts";
import { openInstallation } from "../installation.ts";
import { configFiles } from "../paths.ts";
import type { ServerSettings } from "../plugin.ts";
import { LIST_OWNER, Lists, listOf } from "./lists.ts";
import { MarkedLine } from "./marked-line.ts";

/** Takes out what was added for one certificate. Later files come first, as they use a backend in an earlier one. */
export async function withdrawEdit(
  host: Host,
  name: string,
  settings: ServerSettings,
): Promise<ConfigChange[]> {
  if (settings.config.length === 0) return [];
  const { paths } = await openInstallation(host, settings);
  const lists = new Lists(host);
  const stays = (line: MarkedLine) => {
    const list = listOf(line);
    return line.withdraw(name) && (!list || lists.withdraw(list, name) || line.withdraw(LIST_OWNER));
  };
  const edited = [...new Set(configFiles(host, paths).map(host.realPath))].reverse().flatMap((path) => {
    const before = readBytes(host, path);
    const lines = before.split("\n").map((text) => new MarkedLine(text));
    const after = lines.filter(stays).join("\n");
    return after === before ? [] : { path, before, after };
  });
  return [...edited, ...lists.changes()];
}

/** The certificates that the marks in the configuration name. */
export async function editedFor(host: Host, settings: ServerSettings): Promise<string[]> {
  if (settings.config.length === 0) return [];
  const { paths } = await openInstallation(host, settings);
  const lines = configFiles(host, paths).flatMap((path) => readBytes(host, path).split("\n"));
  const lists = new Lists(host);
  const owners = lines.flatMap((text) => {
    const line = new MarkedLine(text);
    const list = listOf(line);
    return [...line.claimants, ...(list ? lists.ownersIn(list) : [])];
  });
  return [...new Set(owners)].filter((owner) => owner !== LIST_OWNER);
}
