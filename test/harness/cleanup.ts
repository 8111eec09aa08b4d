import { afterAll, onTestFinished } from "vitest";

type Undo = () => unknown;

const ownedByFile: Undo[] = [];

afterAll(async () => {
  const failures: unknown[] = [];
  for (const undo of ownedByFile.splice(0).reverse()) {
    try {
      await undo();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw new AggregateError(failures, "Cleaning up after the file failed");
});

/**
 * Runs `undo` when the current test ends, or when the file ends if no test is running (in `beforeAll`).
 * Last registered runs first. Vitest cannot name the current test under `test.concurrent`, so start
 * shared parts in `beforeAll` and use `Promise.all` inside one test instead.
 */
export function defer(undo: Undo): void {
  try {
    onTestFinished(async () => void (await undo()));
  } catch {
    ownedByFile.push(undo);
  }
}
