import { systemClock } from "./clock.ts";
/** Maps with at most `limit` calls under way. After a failure it starts no more, and waits for the rest. */
export async function mapLimited<T, R>(
  items: readonly T[],
  limit: number,
  call: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  const failures: unknown[] = [];
  const queue = items.entries();
  const worker = async () => {
    for (const [index, item] of queue) {
      if (failures.length > 0) return;
      try {
        results[index] = await call(item);
      } catch (error) {
        failures.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, worker));
  if (failures.length > 0) throw failures[0];
  return results;
}

/**
 * Lets `limit` calls be under way, whoever makes them. The others start in the order in which they came.
 * A call that outlasts `patience` goes on, but gives up its place.
 */
export function limiter(limit: number, patience?: number): <T>(call: () => Promise<T>) => Promise<T> {
  const waiting: (() => void)[] = [];
  let free = limit;
  const release = () => {
    const next = waiting.shift();
    if (next) next();
    else free++;
  };
  return async (call) => {
    if (free > 0) free--;
    else await new Promise<void>((start) => waiting.push(start));
    const result = (async () => call())();
    (patience === undefined ? result : endsWithin(result, patience)).then(release, release);
    return result;
  };
}

/** Whether the work ended, well or badly, within the time. It goes on either way. */
export function endsWithin(work: Promise<unknown>, time: number, clock = systemClock): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = clock.after(time, () => resolve(false));
    const end = () => {
      cancel();
      resolve(true);
    };
    work.then(end, end);
  });
}

/** Runs the calls that share a key one after another. */
export function takingTurns(): <T>(key: unknown, call: () => Promise<T>) => Promise<T> {
  const last = new Map<unknown, Promise<unknown>>();
  return (key, call) => {
    const result = (last.get(key) ?? Promise.resolve()).then(call);
    const ended: Promise<unknown> = result
      .catch(() => {})
      .then(() => last.get(key) === ended && last.delete(key));
    last.set(key, ended);
    return result;
  };
}

/** Computes at the first call, and gives the same to every later one. */
export function lazy<T>(compute: () => T): () => T {
  let known: { value: T } | undefined;
  return () => {
    known ??= { value: compute() };
    return known.value;
  };
}
