import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { MINUTE } from "../system/time.ts";
import { Revisions, revisionOf } from "./revisions.ts";

test("a change of the same size is seen, before and after a file has settled", async () => {
  const folder = mkdtempSync(join(tmpdir(), "certctl-revisions-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [path, revisions, written] = [join(folder, "record"), new Revisions(), Date.now()];
  const now = vi.spyOn(Date, "now").mockReturnValue(written);
  onTestFinished(() => now.mockRestore());
  writeFileSync(path, "first");
  expect(revisions.of(path)).toBe(revisionOf("first"));
  // Within the same tick of the file system's clock, as like as not.
  writeFileSync(path, "valid");
  expect(revisions.of(path)).toBe(revisionOf("valid"));
  now.mockReturnValue(written + MINUTE);
  expect(revisions.of(path)).toBe(revisionOf("valid"));

  // The file system keeps the real time, which has to move on too.
  await new Promise((resolve) => setTimeout(resolve, 30));
  writeFileSync(path, "voids");
  expect(revisions.of(path)).toBe(revisionOf("voids"));
  rmSync(path);
  expect(revisions.of(path)).toBeUndefined();
});
