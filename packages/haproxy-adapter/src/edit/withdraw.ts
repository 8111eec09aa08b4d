import type { ConfigChange } from "@certctl/core/adapter";
import { readBytes } from "../config/lines.ts";
import type { Config } from "../config/model.ts";
import { LIST_OWNER, Lists, listOf } from "./lists.ts";
import { MarkedLine } from "./marked-line.ts";

/** Takes out what was added for one certificate. Later files come first, as they use a backend in an earlier one. */
export function withdrawEdit(config: Config | undefined, name: string): ConfigChange[] {
  if (!config) return [];
  const { host, files } = config;
  const lists = new Lists(host);
  const stays = (line: MarkedLine) => {
    const list = listOf(line);
    return line.withdraw(name) && (!list || lists.withdraw(list, name) || line.withdraw(LIST_OWNER));
  };
  const edited = [...new Set(files.map(host.realPath))].reverse().flatMap((path) => {
    const before = readBytes(host, path);
    const lines = before.split("\n").map((text) => new MarkedLine(text));
    const after = lines.filter(stays).join("\n");
    return after === before ? [] : { path, before, after };
  });
  return [...edited, ...lists.changes()];
}

/** The certificates that the marks in the configuration name. */
export function editedFor(config: Config | undefined): string[] {
  if (!config) return [];
  const lines = config.files.flatMap((path) => readBytes(config.host, path).split("\n"));
  const lists = new Lists(config.host);
  const owners = lines.flatMap((text) => {
    const line = new MarkedLine(text);
    const list = listOf(line);
    return [...line.claimants, ...(list ? lists.ownersIn(list) : [])];
  });
  return [...new Set(owners)].filter((owner) => owner !== LIST_OWNER);
}
