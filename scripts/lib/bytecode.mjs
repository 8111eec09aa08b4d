// Fills dist/cache/ for scripts/lib/launcher.cjs. V8 compiles a function when it is first called, so the bytecode
// is taken from real runs, in a scratch home. A file's bytecode is that of the first run to load it, since more is slower to read.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const RUNS = [["issue", "example.test"], ["renew"], ["apply", "certificates.yaml"]];
const APPLY_FILE =
  "certificates:\n  - names: [example.test]\n    install:\n      - { type: files, dir: tls }\n";

const RUN_AND_SAVE = `const modules = require(process.argv[1]);
process.on("exit", () => {
  const { existsSync, writeFileSync } = require("node:fs");
  for (const { script, cache } of modules.values()) if (!existsSync(cache)) writeFileSync(cache, script.createCachedData());
});`;

export function writeBytecode(dist) {
  const scratch = mkdtempSync(join(tmpdir(), "certctl-build-"));
  mkdirSync(join(dist, "cache"));
  try {
    // With no other variable, so that a CERTCTL_STORE of the builder's is never touched.
    const node = (...args) =>
      execFileSync(process.execPath, args, {
        cwd: scratch,
        env: { CERTCTL_HOME: join(scratch, "home") },
        stdio: "pipe",
      });
    const launcher = join(dist, "certctl.cjs");
    writeFileSync(join(scratch, "certificates.yaml"), APPLY_FILE);
    node(launcher, "ca", "init");
    for (const args of RUNS) node("-e", RUN_AND_SAVE, launcher, ...args);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
