import {
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { liveHost } from "./live.ts";
import { overlayOn } from "./overlay.ts";
import { snapshotOf } from "./snapshot.ts";

function folder() {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), "overlay-")));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  for (const name of ["a.conf", "b.conf"]) writeFileSync(join(dir, name), name);
  symlinkSync("a.conf", join(dir, "link"));
  return dir;
}

test("a snapshot keeps its first answer, and the live host does not", () => {
  const path = join(folder(), "a.conf");
  const snapshot = snapshotOf(liveHost);
  snapshot.read(path);
  writeFileSync(path, "changed");
  expect([snapshot, liveHost].map((host) => String(host.read(path)))).toEqual(["a.conf", "changed"]);
});

test("an overlay shows changed, new and deleted files to every kind of question, and writes nothing", () => {
  const dir = folder();
  const at = (name) => join(dir, name);
  const host = overlayOn(snapshotOf(liveHost));
  const count = () => host.once("count", () => host.glob(at("*/*.conf")).length);
  expect(count()).toBe(0);
  host.plan([
    { path: at("a.conf"), after: "edited" },
    { path: at("b.conf") },
    { path: at("new/c.conf"), after: "c" },
  ]);

  expect(String(host.read(at("link")))).toBe("edited");
  expect(host.stat(at("link"))).toMatchObject({ size: 6 });
  expect([host.stat(at("link")).isFile(), host.stat(at("new")).isDirectory()]).toEqual([true, true]);
  expect(host.list(dir).sort()).toEqual(["a.conf", "link", "new"]);
  expect(host.glob(at("*/*.conf")).map(String)).toEqual([at("new/c.conf")]);
  expect(count()).toBe(1);
  expect(() => host.read(at("b.conf"))).toThrow("no such file");
  expect(String(host.unplanned.read(at("link")))).toBe("a.conf");
  expect([readdirSync(dir).sort(), readFileSync(at("a.conf"), "utf8")]).toEqual([
    ["a.conf", "b.conf", "link"],
    "a.conf",
  ]);
});
