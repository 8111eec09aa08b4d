import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { processTable } from "./process-table.ts";

const { argumentsOf, environmentOf } = processTable;

test("a process keeps its arguments and environment while it executes itself again", async () => {
  // It pauses between execs, as a server does, for longer than a look takes.
  const again = 'sleep 0.02; exec sh -c "$AGAIN"';
  const child = spawn("sh", ["-c", again], {
    env: { AGAIN: again, PATH: process.env.PATH },
    stdio: "ignore",
  });
  onTestFinished(() => void child.kill());
  await once(child, "spawn");
  const seen = new Set();
  for (let look = 0; look < 20_000; look++)
    seen.add(argumentsOf(child.pid).at(-1)).add(environmentOf(child.pid)?.get("AGAIN"));
  expect([...seen]).toEqual([again]);
});
