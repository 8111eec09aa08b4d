import { defineConfig } from "vitest/config";

// Read on the test host, where `npm run test:host` has already built dist/.
export default defineConfig({
  test: {
    include: ["test/host/*.test.ts"],
    reporters: "verbose",
    // These only catch a hang.
    testTimeout: 300_000,
    hookTimeout: 300_000,
    setupFiles: "test/harness/watchdog.ts",
  },
});
