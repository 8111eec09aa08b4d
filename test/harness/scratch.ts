import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { defer } from "./cleanup.ts";

/** A new, empty folder that nginx's unprivileged workers can enter. */
export function scratch(): string {
  const dir = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "certctl-test-")));
  fs.chmodSync(dir, 0o755);
  defer(() => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  return dir;
}

/** Writes a file, making its folders, and returns its path. */
export function writeFile(path: string, content: string | Uint8Array, mode = 0o644): string {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, content, { mode });
  return path;
}

export const readText = (path: string) => fs.readFileSync(path, "utf8");

/** The permission bits, links followed, as `chmod` spells them: "600". */
export const modeOf = (path: string) => (fs.statSync(path).mode & 0o777).toString(8);

/** Every file and link under `dir` with its mode and content: compare two to show that nothing changed. */
export function snapshot(dir: string): Record<string, string> {
  const entries: Record<string, string> = {};
  const visit = (path: string) => {
    const stat = fs.lstatSync(path, { throwIfNoEntry: false });
    if (stat?.isDirectory()) for (const name of fs.readdirSync(path)) visit(join(path, name));
    else if (stat?.isSymbolicLink()) entries[relative(dir, path)] = `-> ${fs.readlinkSync(path)}`;
    else if (stat?.isFile())
      entries[relative(dir, path)] = `${modeOf(path)} ${fs.readFileSync(path, "latin1")}`;
  };
  visit(dir);
  return entries;
}
