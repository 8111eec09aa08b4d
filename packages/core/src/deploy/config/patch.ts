import { isUtf8 } from "node:buffer";
import type { ConfigChange } from "../../seams/edit.ts";

const CONTEXT = 3;

/** A unified diff with absolute paths, which `patch -d / -p0` applies. */
export async function renderPatch(changes: readonly ConfigChange[]): Promise<string> {
  const { structuredPatch } = await import("diff");
  const bytes = changes.map(({ path, before, after }) => {
    // A patch is printed as text, so it must quote no line that is not UTF-8.
    const context = isUtf8(Buffer.from(before ?? "", "latin1")) ? CONTEXT : 0;
    const { hunks } = structuredPatch("", "", before ?? "", after ?? "", "", "", { context });
    const range = (start: number, lines: number) => `${lines === 0 ? start - 1 : start},${lines}`;
    const name = (text: string | undefined) => (text === undefined ? "/dev/null" : quoted(path));
    return [
      `--- ${name(before)}`,
      `+++ ${name(after)}`,
      ...hunks.flatMap(({ oldStart, oldLines, newStart, newLines, lines }) => [
        `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@`,
        ...lines,
      ]),
      "",
    ].join("\n");
  });
  return Buffer.from(bytes.join(""), "latin1").toString();
}

/** As `patch` reads an unusual name: in quotes, with octal escapes. */
function quoted(path: string): string {
  if (/^[\w@+=:,./-]+$/.test(path)) return path;
  const octal = (byte: string) => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  return `"${Buffer.from(path)
    .toString("latin1")
    .replace(/[^ -~]|["\\]/g, octal)}"`;
}

/** Takes a change out of a file that someone has edited since. Undefined if the two overlap. */
export async function revertWithin(
  now: string,
  { before = "", after = "" }: ConfigChange,
): Promise<string | undefined> {
  const { applyPatch, structuredPatch } = await import("diff");
  const known = new Set(before.split("\n"));
  if (!after.split("\n").some((line) => !known.has(line) && now.includes(line))) return now;
  for (const context of [CONTEXT, 0]) {
    const reverted = applyPatch(now, structuredPatch("", "", after, before, "", "", { context }));
    if (reverted !== false) return reverted;
  }
  return undefined;
}
