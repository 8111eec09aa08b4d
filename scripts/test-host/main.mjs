// Runs scenarios that need systemd, cron or ports 80 and 443, on throwaway Debian sid hosts.
//
//   npm run test:host                          every file in test/host, each on a fresh host
//   npm run test:host -- FILE... [-t NAME]     some of them; options go to vitest
//   npm run test:host -- --run COMMAND...      one command on a fresh host
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fail, REPOSITORY, succeeds } from "../lib/programs.mjs";

const IMAGE = resolve(process.env.TEST_HOST_IMAGE ?? join(tmpdir(), "certctl-test-host"));
const HOSTS_AT_ONCE = 2;
// The project is read-only on the host, so vitest may write neither a bundled config nor a cache.
const VITEST = "node node_modules/vitest/vitest.mjs run --config test/host/vitest.config.mjs"
  .split(" ")
  .concat("--configLoader=native", "--no-cache", process.stdout.isTTY ? "--color" : "--no-color");

const script = (name) => join(REPOSITORY, "scripts/test-host", name);

/** The exit code of `command` on a fresh host. Output that is held back is printed in one piece at the end. */
async function onFreshHost(command, { holdOutput = false } = {}) {
  const stdio = holdOutput ? ["ignore", "pipe", "pipe"] : "inherit";
  const host = spawn("bash", [script("host.sh"), IMAGE, ...command], { cwd: REPOSITORY, stdio });
  const output = [];
  for (const pipe of [host.stdout, host.stderr]) pipe?.on("data", (chunk) => output.push(chunk));
  const [code] = await once(host, "close");
  process.stdout.write(Buffer.concat(output));
  return code ?? 1;
}

/** The files whose path contains one of `filters`, as vitest would choose them. */
function testFiles(filters) {
  const all = readdirSync(join(REPOSITORY, "test/host"))
    .filter((name) => name.endsWith(".test.ts"))
    .map((name) => `test/host/${name}`);
  const matches = (file, filter) => join(REPOSITORY, file).endsWith(filter) || file.includes(filter);
  for (const filter of filters)
    if (!all.some((file) => matches(file, filter))) fail(`No file in test/host matches ${filter}`);
  return filters.length === 0 ? all : all.filter((file) => filters.some((filter) => matches(file, filter)));
}

async function runTests(args) {
  const firstOption = args.findIndex((arg) => arg.startsWith("-"));
  const options = firstOption < 0 ? [] : args.slice(firstOption);
  const files = testFiles(args.slice(0, args.length - options.length));
  // A host can neither download Node nor write to the project, so the package is built out here.
  if (
    files.some((file) => /\/(package|side-car)\.test/.test(file)) &&
    !succeeds("node", ["scripts/package/main.mjs", "--fast"])
  )
    fail("The package could not be built; the reason is above.");
  const waiting = [...files];
  const failed = [];
  async function work() {
    for (let file = waiting.shift(); file; file = waiting.shift()) {
      const code = await onFreshHost([...VITEST, file, ...options], { holdOutput: files.length > 1 });
      if (code !== 0) failed.push(file);
    }
  }
  await Promise.all(Array.from({ length: HOSTS_AT_ONCE }, work));
  console.log(`${files.length - failed.length} of ${files.length} files passed on the test host.`);
  for (const file of failed) console.log(`Failed: ${file}`);
  return failed.length === 0 ? 0 : 1;
}

const args = process.argv.slice(2);
if (process.platform !== "linux" || process.getuid() !== 0)
  fail("The test host is made of Linux namespaces and mounts. Run this as root, on Debian.");
if (args[0] === "--run" && args.length === 1) fail("--run needs a command: npm run test:host -- --run bash");
if (!succeeds("bash", [script("image.sh"), IMAGE], { stdio: ["ignore", 2, 2] }))
  fail("The test host's image could not be prepared; the reason is above.");

process.exitCode = args[0] === "--run" ? await onFreshHost(args.slice(1)) : await runTests(args);
