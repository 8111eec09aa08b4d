import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratch, snapshot, writeFile } from "../../../../test/harness/scratch.ts";
import { PRIVATE, replaceFile, TEMPORARY } from "./durable.ts";
import { newOwner } from "./owner.ts";
import { sweepHome } from "./sweep.ts";

/** Our pid with another start time: a process whose number has been used again. */
const deadOwner = () => newOwner().replace(/-\d+-(\w+)$/, "-0-$1");

test("it removes the files and locks of the dead, and nothing else", () => {
  const home = scratch();
  mkdirSync(join(home, "locks"));
  writeFile(join(home, "certificates/a.json"), "{}");
  writeFile(join(home, "certificates", TEMPORARY + newOwner().replace(/^\w+/, "elsewhere")), "key");
  symlinkSync(newOwner(), join(home, "locks/deploy"));
  const wanted = snapshot(home);
  for (const folder of [".", "certificates"]) writeFile(join(home, folder, TEMPORARY + deadOwner()), "key");
  symlinkSync(deadOwner(), join(home, "locks/daemon"));

  sweepHome(home);
  expect(snapshot(home)).toEqual(wanted);
});

test("it spares a write that is under way", async () => {
  const home = scratch();
  await replaceFile(join(home, "a.json"), "{}", PRIVATE, () => sweepHome(home));
  expect(snapshot(home)).toEqual({ "a.json": "600 {}" });
});
