import { resolve } from "node:path";
import { apply } from "../apply/apply.ts";
import type { Context } from "../context.ts";
import { toCertctlError } from "../system/failure.ts";
import { HOUR, SECOND, sleep, steadyNow } from "../system/time.ts";

const LOOK_EVERY = SECOND;
/** A server that starts beside us needs a moment. A CA limits failed orders by the hour. */
const RETRY = { first: 2 * SECOND, afterOrder: 5 * 60 * SECOND, longest: HOUR };

/** Keeps the host matching a file: at start, when asked, when the file changes, and again after a failure. */
export class Applying {
  /** Why the host does not match the file. */
  fault: string | undefined = "The file has not been applied yet";
  readonly #context: Context;
  readonly #file: string;
  #isAsked = false;

  constructor(context: Context, file: string) {
    this.#context = context;
    this.#file = resolve(file);
  }

  ask(): void {
    this.#isAsked = true;
  }

  async run(signal: AbortSignal, onApplied: () => void): Promise<void> {
    let [seen, retryAt, pause] = ["", 0, RETRY.first];
    while (!signal.aborted) {
      const { ino, size, mtimeMs } = this.#context.host.stat(this.#file) ?? {};
      const now = [ino, size, mtimeMs].join();
      if (now !== seen || this.#isAsked) [retryAt, pause] = [0, RETRY.first];
      [seen, this.#isAsked] = [now, false];
      if (retryAt <= steadyNow()) {
        const codes = await this.#apply(signal);
        const hasOrdered = codes.some((code) => code.startsWith("ACME_"));
        pause = Math.min(Math.max(2 * pause, hasOrdered ? RETRY.afterOrder : 0), RETRY.longest);
        retryAt = codes.length > 0 ? steadyNow() + pause : Number.POSITIVE_INFINITY;
        onApplied();
      }
      await sleep(LOOK_EVERY, signal).catch(() => {});
    }
  }

  /** Resolves to the codes of its failures. */
  async #apply(signal: AbortSignal): Promise<string[]> {
    const { emit } = this.#context;
    const failures = await apply(this.#context, this.#file, { signal }).then(
      ({ certificates }) => certificates.flatMap(({ name, error }) => (error ? { name, ...error } : [])),
      (error) => [{ name: undefined, ...toCertctlError(error).toJSON() }],
    );
    if (signal.aborted) return [];
    for (const { name, message, hint, code } of failures) emit({ type: "error", name, message, hint, code });
    if (failures.length === 0) emit({ type: "notice", message: `Applied ${this.#file}` });
    this.fault = failures.length > 0 ? `${this.#file} could not be applied; see the log` : undefined;
    return failures.map(({ code }) => code);
  }
}
