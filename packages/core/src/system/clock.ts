import { steadyNow } from "./time.ts";

/** Time as a pass's scheduling sees it. Its unit tests pass in a clock of their own. */
export interface Clock {
  /** Milliseconds that only move forward. */
  now(): number;
  /** Calls back after `delay`, unless the returned function is called first. */
  after(delay: number, callback: () => void): () => void;
}

export const systemClock: Clock = {
  now: steadyNow,
  after(delay, callback) {
    const timer = setTimeout(callback, delay);
    return () => clearTimeout(timer);
  },
};
