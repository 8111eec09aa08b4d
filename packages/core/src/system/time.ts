import { setTimeout } from "node:timers/promises";
import { invalidOption, throwIfAborted } from "./failure.ts";
import { plural } from "./spelling.ts";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const YEAR = 365 * DAY;

const UNITS: Record<string, number> = { s: SECOND, m: MINUTE, h: HOUR, d: DAY, w: 7 * DAY, y: YEAR };

/** Milliseconds on a clock that nobody can set, for time-outs. `performance.now` would load ten modules to say the same. */
export const steadyNow = (): number => process.uptime() * SECOND;

/** `90d` in milliseconds. */
export function parseDuration(text: string): number {
  const [, count, unit = ""] = /^(\d+)([a-z])$/.exec(String(text).trim()) ?? [];
  const duration = Number(count) * (UNITS[unit] ?? Number.NaN);
  if (duration > 0 && duration <= 100 * YEAR) return duration;
  throw invalidOption(
    `"${text}" is not a duration between 1s and 100y`,
    "Write a whole number and a unit, such as 30s, 15m, 12h, 90d or 10y.",
    text,
  );
}

/** A length of time in its most telling unit: "90 days". */
export function describeDuration(duration: number): string {
  const size = Math.abs(duration);
  const words = [
    [DAY, "day"],
    [HOUR, "hour"],
    [MINUTE, "minute"],
  ] as const;
  const [unit, word] = words.find(([each]) => size >= 2 * each) ?? [SECOND, "second"];
  return plural(Math.round(size / unit), word);
}

export function iso(time: number): string {
  return new Date(time).toISOString();
}

/** A date for people, with the time of day when it is near. */
export function describeTime(time: number): string {
  const text = iso(time);
  return Math.abs(time - Date.now()) < 3 * DAY
    ? `${text.slice(0, 10)} ${text.slice(11, 16)} UTC`
    : text.slice(0, 10);
}

export async function sleep(duration: number, signal?: AbortSignal): Promise<void> {
  await setTimeout(duration, undefined, { signal }).catch(() => throwIfAborted(signal));
}

/** Asks until the answer is truthy or the time is up, and returns the last answer. */
export async function waitFor<T>(
  ask: () => T | Promise<T>,
  { timeout, signal, longestPause = 200 }: { timeout: number; signal?: AbortSignal; longestPause?: number },
): Promise<T> {
  const deadline = steadyNow() + timeout;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, longestPause)) {
    const answer = await ask();
    if (answer || steadyNow() >= deadline) return answer;
    await sleep(pause, signal);
  }
}

/** Runs work that is better finished than cut off. Its signal fires only `grace` after the given one. */
export async function withGrace<T>(
  signal: AbortSignal | undefined,
  grace: number,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const late = new AbortController();
  const giveUpSoon = () => void setTimeout(grace, undefined, { ref: false }).then(() => late.abort());
  if (signal?.aborted) giveUpSoon();
  signal?.addEventListener("abort", giveUpSoon);
  return work(late.signal).finally(() => signal?.removeEventListener("abort", giveUpSoon));
}
