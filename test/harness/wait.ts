import { setTimeout as sleep } from "node:timers/promises";

/** Polls until `condition` gives something truthy, and returns that. An exception ends the wait at once. */
export async function waitFor<T>(what: string, condition: () => T | Promise<T>, timeoutMs = 30_000) {
  // A monotonic clock, because tests move `Date`.
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${what}`);
    await sleep(20);
  }
}
