// Runs the tests on Node 24, whose binary comes from npm. Arguments go to vitest.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fail, REPOSITORY, succeeds } from "./lib/programs.mjs";

if (process.platform !== "linux") fail("The tests run on Linux only.");

const name = `node-linux-${process.arch}`;
const cache = join(REPOSITORY, "node_modules/.cache/node24");
const bin = join(cache, "node_modules", name, "bin");
const node = join(bin, "node");
const works = () => existsSync(node) && succeeds(node, ["--version"]);

if (!works()) {
  const flags = ["--prefix", cache, "--no-save", "--ignore-scripts", "--no-audit", "--no-fund"];
  if (!succeeds("npm", ["install", ...flags, `${name}@24`]) || !works())
    fail(`npm gave no ${name}@24 that runs here. Install Node 24 another way, and run: npm test`);
}

// First on the PATH, so that hooks, npm and `#!/usr/bin/env node` get it too.
const env = { ...process.env, PATH: `${bin}${delimiter}${process.env.PATH}` };
process.exitCode = succeeds("npm", ["test", "--", ...process.argv.slice(2)], { env }) ? 0 : 1;
