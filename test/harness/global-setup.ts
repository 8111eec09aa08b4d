import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

/** Scenarios drive the built command, so it must match the source. */
export function setup(): void {
  const script = fileURLToPath(new URL("../../scripts/build.mjs", import.meta.url));
  execFileSync(process.execPath, [script], { stdio: "inherit" });
}
