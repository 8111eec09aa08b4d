import { AsyncLocalStorage } from "node:async_hooks";

// Checking a thousand certificates asks the same questions of the same server a thousand times. Nothing is cached
// in general, since a deploy must see the server as it is now. A caller that changes nothing can say so.

interface Looking {
  readings: Map<string, unknown>;
  /** The readings that no planned file can change. */
  facts: Map<string, unknown>;
  /** The readings from before the planned files, which may yet fail. */
  certainties: Map<string, unknown>;
}

const scope = new AsyncLocalStorage<Looking>();
let open = 0;

/** Runs work that only looks. Within it, `readOnce` gives each key's first answer again. */
export async function whileLooking<T>(work: () => Promise<T>): Promise<T> {
  open++;
  try {
    return await scope.run({ readings: new Map(), facts: new Map(), certainties: new Map() }, work);
  } finally {
    // While it is enabled, every promise in the process costs more.
    if (--open === 0) scope.disable();
  }
}

export function readOnce<T>(key: string, read: () => T): T {
  return remembered(scope.getStore()?.readings, key, read);
}

/** As `readOnce`, for an answer that outlasts `supposeWritten`: a program, a process, or what is really on disk. */
export function factOnce<T>(key: string, read: () => T): T {
  return remembered(scope.getStore()?.facts, key, read);
}

/** As `factOnce`, until `supposeLive`. */
export function certaintyOnce<T>(key: string, read: () => T): T {
  return remembered(scope.getStore()?.certainties, key, read);
}

/** For work that will wait for the files planned so far, and so may count on them. */
export function supposeLive(): void {
  forgetReadings();
  scope.getStore()?.certainties.clear();
}

function remembered<T>(answers: Map<string, unknown> | undefined, key: string, read: () => T): T {
  if (!answers) return read();
  if (!answers.has(key)) answers.set(key, read());
  return answers.get(key) as T;
}

export function forgetReadings(): void {
  scope.getStore()?.readings.clear();
}
