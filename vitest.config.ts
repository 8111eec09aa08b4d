import { tmpdir } from "node:os";
import { defaultExclude, defineConfig } from "vitest/config";
import { LongestFirst } from "./test/harness/longest-first.ts";
import { memoryFolder } from "./test/harness/memory-folder.ts";

process.env.TMPDIR = memoryFolder() ?? tmpdir();
// Each worker would parse these as it starts. Only npm, in package.long.test.ts, has a use for them.
if (process.env.NODE_EXTRA_CA_CERTS) process.env.TEST_NPM_CA_CERTS = process.env.NODE_EXTRA_CA_CERTS;
delete process.env.NODE_EXTRA_CA_CERTS;

const LONG = "test/**/*.long.test.ts";
const globalSetup = "test/harness/global-setup.ts";

export default defineConfig({
  test: {
    // More than two cores have, as tests often wait for a server.
    maxWorkers: 4,
    sequence: { sequencer: LongestFirst },
    // These only catch a hang: no test asserts on speed, and a busy machine must not fail one.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    setupFiles: "test/harness/watchdog.ts",
    projects: [
      { extends: true, test: { name: "unit", include: ["packages/**/*.test.ts"] } },
      {
        extends: true,
        test: {
          name: "scenarios",
          include: ["test/**/*.test.ts"],
          exclude: [...defaultExclude, LONG, "test/host/**"],
          globalSetup,
        },
      },
      {
        extends: true,
        test: {
          name: "long",
          testTimeout: 900_000,
          include: [LONG],
          exclude: [...defaultExclude, "test/host/**"],
          globalSetup,
        },
      },
    ],
  },
});
