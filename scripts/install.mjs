// Installs the workspace's dependencies with the pinned pnpm, unless they are there already.
// It runs first on a fresh clone, so it may import nothing but Node's own modules.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fail, REPOSITORY, succeeds } from "./lib/programs.mjs";

const read = (path) => readFileSync(join(REPOSITORY, path), "utf8");

// pnpm keeps a copy of the lockfile that it installed from.
const INSTALLED = "node_modules/.pnpm/lock.yaml";

if (!existsSync(join(REPOSITORY, INSTALLED)) || read(INSTALLED) !== read("pnpm-lock.yaml")) {
  const { packageManager } = JSON.parse(read("package.json"));
  const env = { ...process.env, COREPACK_ENABLE_DOWNLOAD_PROMPT: "0" };
  // Corepack may be absent, or unable to fetch pnpm: it does not read npm's registry settings.
  const [program, ...pnpm] = succeeds("corepack", ["pnpm", "--version"], { env, stdio: "ignore" })
    ? ["corepack", "pnpm"]
    : ["npx", "--yes", packageManager];
  const flags = [
    "--frozen-lockfile",
    "--ignore-scripts",
    "--prod=false",
    "--config.confirmModulesPurge=false",
  ];
  // Progress goes to stderr, so that `npm pack --json` stays readable.
  if (!succeeds(program, [...pnpm, "install", ...flags], { env, stdio: ["ignore", 2, 2] })) {
    fail(`${packageManager} could not install the dependencies; its reason is above.`);
  }
}
