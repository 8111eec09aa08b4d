import { existsSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { withFault } from "../../../../../test/harness/disk-faults.ts";
import { readText, scratch, snapshot, writeFile } from "../../../../../test/harness/scratch.ts";
import type { Target } from "../../model/binding.ts";
import { PRIVATE } from "../../store/durable.ts";
import { examine } from "./installed-file.ts";
import { Swap } from "./swap.ts";

// A swap handles no failure of its own, so a disk that fails for good stops it just as a crash would.

type Before = "files" | "nothing" | "links";

function prepare(root: string, before: Before, inPlace = false) {
  for (const name of readdirSync(root)) rmSync(join(root, name), { recursive: true });
  const paths = [join(root, "certs/site.pem"), join(root, "private/site.key")];
  for (const path of before === "nothing" ? [] : paths) {
    writeFile(before === "links" ? `${path}.real` : path, "old", 0o600);
    if (before === "links") symlinkSync(`${path}.real`, path);
  }
  const target = { replaceLinks: true, server: {} } as Target;
  const files = paths.map((path) => ({
    ...examine({ path, role: "key" }, target),
    content: "newer",
    access: PRIVATE,
  }));
  const swap = new Swap({
    id: ".certctl-01",
    inPlace,
    files: files.map(({ path, link }) => ({ path, link })),
  });
  return {
    swap,
    start: snapshot(root),
    read: () => paths.map((path) => (existsSync(path) ? readText(path) : undefined)),
    async turn() {
      await swap.stage(files);
      await swap.switchTo("new");
    },
  };
}

const cutOff = (root: string, at: number, work: () => Promise<void>) =>
  withFault(root, { code: "EROFS", at, lasting: true }, work).then(({ error }) => error !== undefined);

test.each<Before>(["files", "nothing", "links"])(
  "a swap over %s stays a pair when it is cut off, and its undoing too, again and again",
  async (before) => {
    const root = scratch();
    for (let at = 0, wasCut = true; wasCut; at++) {
      const { swap, start, read, turn } = prepare(root, before);
      wasCut = await cutOff(root, at, turn);
      if (!wasCut) expect(read()).toEqual(["newer", "newer"]);
      let again = 0;
      do expect(new Set(read()).size, `step ${at}, then ${again}`).toBe(1);
      while (await cutOff(root, again++, () => swap.undo()));
      expect(snapshot(root)).toEqual(start);
    }
  },
);

test("a rewrite in place, which cannot be one step, is undone from any", async () => {
  const root = scratch();
  for (let at = 0, wasCut = true; wasCut; at++) {
    const { swap, start, read, turn } = prepare(root, "files", true);
    wasCut = await cutOff(root, at, turn);
    if (!wasCut) expect(read()).toEqual(["newer", "newer"]);
    await swap.undo();
    expect(snapshot(root)).toEqual(start);
  }
});

test.each(["certs", "private", "certs/.certctl-01", "private/.certctl-01"])(
  "undoing leaves no link behind when someone has deleted %s after the crash",
  async (folder) => {
    const root = scratch();
    for (let at = 0, wasCut = true; wasCut; at++) {
      const { swap, turn } = prepare(root, "files");
      wasCut = await cutOff(root, at, turn);
      rmSync(join(root, folder), { recursive: true, force: true });
      await swap.undo();
      expect(Object.entries(snapshot(root)).join()).not.toMatch(/\.certctl|->/);
    }
  },
);
