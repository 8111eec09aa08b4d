import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    maxWorkers: 3,
    // These only catch a hang: no test asserts on speed, and a busy machine must not fail one.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    projects: [
      { extends: true, test: { name: "unit", include: ["packages/**/*.test.ts"] } },
      {
        extends: true,
        test: {
          name: "scenarios",
          include: ["test/**/*.test.ts"],
          globalSetup: "test/harness/global-setup.ts",
        },
      },
    ],
  },
});
