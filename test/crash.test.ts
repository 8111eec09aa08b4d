import { expect, test } from "vitest";
import { killAtEachStep } from "./crash-replay.ts";
import { SCENES } from "./crash-scenes.ts";

test.each([
  "ca init",
  "a first issue into nginx, whose folders are new",
  "install over someone else's pair in two folders",
  "renew into a folder of five files",
  "renew by ACME",
  "revoke, with a CRL to deploy",
])("SIGKILL before each step of %s", { timeout: 300_000 }, async (name) => {
  expect(await killAtEachStep(SCENES[name])).toBeGreaterThan(10);
});
