import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { invalidOption, unlessMissing } from "../../system/failure.ts";
import { SECOND } from "../../system/time.ts";

const DATABASES = { owner: "passwd", group: "group" } as const;

/** The number that a user or a group has on this host. */
export function idOf(kind: "owner" | "group", name: string): number {
  const database = DATABASES[kind];
  const idIn = (lines: string | null | undefined) =>
    lines
      ?.split("\n")
      .find((line) => line.startsWith(`${name}:`))
      ?.split(":")[2];
  // Every pass asks, so a program is run only for a name that the file lacks.
  const id =
    idIn(unlessMissing(() => readFileSync(`/etc/${database}`, "utf8"))) ??
    idIn(spawnSync("getent", [database, "--", name], { encoding: "utf8", timeout: 10 * SECOND }).stdout);
  if (id) return Number(id);
  throw invalidOption(
    `There is no ${kind === "owner" ? "user" : "group"} named ${name}`,
    `Add it to this host, or install with another --${kind}.`,
  );
}
