import type { Command } from "commander";
import { command } from "../../define.ts";
import { importCa, init, request } from "./create.ts";
import { eab } from "./eab.ts";
import { crl, exportRoot } from "./export.ts";
import { issued, list } from "./list.ts";
import { offline, rotate } from "./root-key.ts";
import { serve } from "./serve.ts";
import { trust } from "./trust.ts";

export function ca(program: Command): void {
  const group = command(program, "ca", "run a private certificate authority", "certctl ca init");
  for (const define of [
    init,
    importCa,
    request,
    list,
    exportRoot,
    issued,
    crl,
    rotate,
    offline,
    trust,
    serve,
    eab,
  ])
    define(group);
  const all = group.commands.flatMap((each) => [each, ...each.commands]);
  for (const each of all.filter(({ options }) => options.some(({ long }) => long === "--name"))) {
    // `issue` and `sign` spell it --ca, so that works here too.
    each
      .option("--ca <name>", "the same as --name")
      .on("option:ca", (name) => each.setOptionValue("name", name));
  }
}
