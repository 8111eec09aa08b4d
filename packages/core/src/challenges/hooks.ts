import { createHash } from "node:crypto";
import type { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import type { Validation } from "../model/binding.ts";
import type { Hooks, Task } from "../seams/issuer.ts";
import { holdLock, ifLocked } from "../store/store.ts";
import { joinErrors, toCertctlError } from "../system/failure.ts";
import { runHook } from "../system/process.ts";
import { SECOND, withGrace } from "../system/time.ts";

/** How long a post-hook may go on after an interruption. It may be what starts the server again. */
const GRACE = 15 * SECOND;

/** A command that reads the certificate's variables does something else for each certificate. */
function identityOf(command: string, name: string): string {
  return /CERTCTL_|RENEWED_/.test(command) ? `${name} ${command}` : command;
}

/** Equal for certificates that one run of their hooks serves. Empty for one without hooks. */
export function hooksKey(name: string, { preHook, postHook }: Partial<Validation> = {}): string {
  return preHook || postHook
    ? JSON.stringify([preHook, postHook].map((each) => identityOf(each ?? "", name)))
    : "";
}

/** Held from before the pre-hook until after the post-hook, so that nobody else takes that for overdue. */
export function postHookLock(command: string, name: string): string {
  return `post-hook=${createHash("sha256").update(identityOf(command, name)).digest("hex").slice(0, 16)}`;
}

/**
 * The pre- and post-hook of the certificates in a run that have the same ones. The first to need it runs the
 * pre-hook, and the last to finish runs the post-hook, so a server is stopped and started once.
 */
export class SharedHooks implements Hooks {
  /** The certificates that validated between the hooks. */
  readonly served = new Set<string>();
  failure: CertctlError | undefined;
  readonly #context: Context;
  readonly #signal: AbortSignal | undefined;
  readonly #awaited: Set<string>;
  #locked: Promise<() => Promise<void>> | undefined;
  #preHook: Promise<unknown> | undefined;

  constructor(context: Context, names: readonly string[], signal?: AbortSignal) {
    this.#context = context;
    this.#signal = signal;
    this.#awaited = new Set(names);
  }

  /**
   * The post-hook is noted as owed before the pre-hook starts, so it runs after a failure, an interruption and
   * (in the next run) a kill. Its error is returned beside the result, so that a certificate is not lost to it.
   */
  async around<T>(
    { name, validation, hookEnv: env }: Task,
    work: () => Promise<T>,
  ): Promise<[T, CertctlError?]> {
    const { preHook, postHook } = validation ?? {};
    let result: T;
    try {
      if (postHook) {
        const lock = postHookLock(postHook, name);
        this.#locked ??= holdLock((hold) =>
          this.#context.home.withLock(lock, hold, { signal: this.#signal }),
        );
        await this.#locked;
        await this.#context.records.owedHooks.update(name, (owed) => ({ ...owed, command: postHook, env }));
        this.served.add(name);
      }
      if (preHook) this.#preHook ??= runHook("pre-hook", preHook, { env, signal: this.#signal });
      await this.#preHook;
      result = await work();
    } catch (error) {
      const also = await this.leave(name);
      throw also ? joinErrors(toCertctlError(error), also) : error;
    }
    return [result, await this.leave(name)];
  }

  /** For every certificate, whether or not it came to need the hooks. Calling it again does nothing. */
  async leave(name: string): Promise<CertctlError | undefined> {
    if (!this.#awaited.delete(name) || this.#awaited.size > 0) return undefined;
    const unlock = await this.#locked?.catch(() => undefined);
    this.failure = await runPostHook(this.#context, [...this.served], this.#signal).catch(toCertctlError);
    await unlock?.();
    return this.failure;
  }
}

/** One run for all these certificates. It stays owed, with its error, until it succeeds. */
async function runPostHook(
  context: Context,
  names: string[],
  signal?: AbortSignal,
): Promise<CertctlError | undefined> {
  const { owedHooks } = context.records;
  const owed = names[0] === undefined ? undefined : (await owedHooks.get(names[0]))?.data;
  if (!owed) return undefined;
  const run = (late: AbortSignal) => runHook("post-hook", owed.command, { env: owed.env, signal: late });
  const failure = await withGrace(signal, GRACE, run).then(() => undefined, toCertctlError);
  for (const name of names)
    await (failure
      ? owedHooks.update(name, (now) => now && { ...now, error: failure.toJSON() })
      : owedHooks.delete(name));
  return failure;
}

/** Runs the post-hooks that earlier runs left owed, each command once. */
export async function runOwedHooks(context: Context, signal?: AbortSignal): Promise<void> {
  const { owedHooks } = context.records;
  const groups = new Map<string, string[]>();
  for (const name of await owedHooks.ids()) {
    // A record that cannot be read is reported by the pass's health.
    const owed = (await owedHooks.get(name).catch(() => undefined))?.data;
    const lock = owed && postHookLock(owed.command, name);
    if (lock) groups.set(lock, [...(groups.get(lock) ?? []), name]);
  }
  await Promise.all(
    [...groups].map(([lock, names]) =>
      context.home
        .withLock(lock, () => runPostHook(context, names, signal), { timeout: 0 })
        .catch(ifLocked(() => {})),
    ),
  );
}

/** When the user changes or clears a post-hook, what is owed changes with it. */
export async function replaceOwedHook(
  { records: { owedHooks } }: Context,
  name: string,
  command: string | undefined,
): Promise<void> {
  const owed = await owedHooks.get(name);
  if (!owed?.data.error || owed.data.command === command) return;
  await (command ? owedHooks.save({ ...owed, data: { ...owed.data, command } }) : owedHooks.delete(name));
}
