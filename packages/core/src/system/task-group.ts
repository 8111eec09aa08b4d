import type { Clock } from "./clock.ts";
import { endsWithin, mapLimited } from "./concurrency.ts";

/** Work that overlaps, with one owner. The group does not end while a task runs, and no task's failure is lost. */
export class TaskGroup {
  readonly #clock: Clock;
  readonly #running = new Set<Promise<unknown>>();
  readonly #timers = new Set<() => void>();
  readonly #failures: unknown[] = [];
  #isOver = false;

  private constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Ends when `body` and every task have ended, and then throws the first failure among them. */
  static async run<T>(clock: Clock, body: (group: TaskGroup) => Promise<T>): Promise<T> {
    const group = new TaskGroup(clock);
    const result = group.start(() => body(group));
    while (group.#running.size > 0) await Promise.all(group.#running);
    group.#isOver = true;
    for (const cancel of group.#timers) cancel();
    if (group.#failures.length > 0) throw group.#failures[0];
    return result;
  }

  /** The caller need not wait for the task, since the group does. */
  start<T>(task: () => Promise<T>): Promise<T> {
    if (this.#isOver) throw new Error("A task was started after the end of its group");
    const result = (async () => task())();
    const ended: Promise<unknown> = result
      .catch((error) => this.#failures.push(error))
      .then(() => this.#running.delete(ended));
    this.#running.add(ended);
    return result;
  }

  /** Starts a task after `delay`, unless the group has ended by then. */
  after(delay: number, task: () => unknown): void {
    const cancel = this.#clock.after(delay, () => {
      this.#timers.delete(cancel);
      void this.start(async () => task());
    });
    this.#timers.add(cancel);
  }

  every(interval: number, task: () => unknown): void {
    this.after(interval, () => {
      this.every(interval, task);
      return task();
    });
  }

  /** Whether a task ended, well or badly, within the time. It goes on either way. */
  endsWithin(task: Promise<unknown>, time: number): Promise<boolean> {
    return endsWithin(task, time, this.#clock);
  }

  /**
   * Starts a task for each item, `limit` at a time. A task that outlasts `patience` goes on but no longer counts,
   * so that tasks which hang cannot keep the rest from starting. Resolves to the tasks once all have started.
   */
  startEach<T>(
    items: readonly T[],
    { limit, patience }: { limit: number; patience: number },
    task: (item: T) => Promise<void>,
  ): Promise<Promise<void>[]> {
    return mapLimited(items, limit, async (item) => {
      const started = this.start(() => task(item));
      await this.endsWithin(started, patience);
      return [started];
    }).then((tasks) => tasks.flat());
  }
}
