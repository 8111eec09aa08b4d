import { createHash } from "node:crypto";
import { AcmeClient } from "../../acme/client.ts";
import { directoryId } from "../../acme/directories.ts";
import { HttpStatus } from "../../acme/problems.ts";
import { CertctlError } from "../../api/errors.ts";
import type { Context } from "../../context.ts";
import { holdEnd, LONGEST_HOLD } from "../../model/policy.ts";
import type { Task } from "../../seams/issuer.ts";
import { amend, fromInfo } from "../../system/failure.ts";
import { iso } from "../../system/time.ts";

const EVERYTHING = "*";
/**
 * Passed in place of names when asking for renewal information, so that a wait imposed there never delays
 * an order.
 */
export const RENEWAL_INFO = ["renewal information"];

/** One run's clients, each with what is remembered of its directory: TLS roots, and Retry-After waits. */
export class Connections {
  readonly #context: Context;
  readonly #signal: AbortSignal | undefined;
  readonly #roots: string[] | undefined;
  readonly #clients = new Map<string, AcmeClient>();

  /** `roots` are new roots for verifying the CA's TLS certificate. They are stored once they have worked. */
  constructor(context: Context, options: { signal?: AbortSignal; roots?: string[] }) {
    this.#context = context;
    this.#signal = options.signal;
    this.#roots = options.roots;
  }

  /**
   * Runs `work` unless the CA has asked us to stay away, and stores it if the CA asks now. Only these names are
   * held, since Boulder sends Retry-After with every 500. All are only when the directory itself says so.
   */
  async use<T>(
    url: string,
    names: readonly string[],
    work: (client: AcmeClient) => Promise<T>,
    { isForced, previous }: Pick<Task, "isForced" | "previous"> = {},
  ): Promise<T> {
    const record = (await this.#context.records.directories.get(directoryId(url)))?.data;
    const scope = createHash("sha256").update(names.toSorted().join()).digest("hex").slice(0, 16);
    for (const hold of [record?.holds[EVERYTHING], record?.holds[scope]]) {
      if (!hold || (isForced && !hold.isFirm)) continue;
      const until = Date.parse(hold.until);
      const end = holdEnd(Date.parse(hold.since ?? hold.until), until, hold.since ? previous : undefined);
      // An end further off than any that we store was written by a clock that was ahead.
      if (end <= Date.now() || until > Date.now() + LONGEST_HOLD) continue;
      const held = fromInfo({ ...hold.error, retryAt: iso(end) });
      throw hold.isFirm ? held : amend(held, [], `${held.hint} To ask the CA now, add --force.`);
    }

    const client =
      this.#clients.get(url) ?? newClient(this.#context, url, this.#roots ?? record?.roots, this.#signal);
    this.#clients.set(url, client);
    try {
      return await work(client);
    } catch (error) {
      if (error instanceof CertctlError && error.retryAt) {
        const reached = await client.directory().then(Boolean, () => false);
        await this.#hold(url, reached ? scope : EVERYTHING, error, error.retryAt);
      }
      throw error;
    }
  }

  /** Fetches the directory. Success shows that the given TLS roots are right, so they are then stored. */
  async reach(client: AcmeClient): Promise<void> {
    await client.directory();
    if (this.#roots) await rememberRoots(this.#context, client.url, this.#roots);
  }

  close(): void {
    for (const client of this.#clients.values()) client.close();
  }

  #hold(url: string, scope: string, error: CertctlError, until: string): Promise<void> {
    const isFirm =
      (error.cause instanceof HttpStatus && error.cause.isFirm && scope !== EVERYTHING) || undefined;
    return this.#context.records.directories.update(directoryId(url), (record) => {
      const kept = Object.entries(record?.holds ?? {}).filter(
        ([, hold]) => Date.parse(hold.until) > Date.now(),
      );
      const added = { since: iso(Date.now()), until, error: error.toJSON(), isFirm };
      return { url, ...record, holds: { ...Object.fromEntries(kept), [scope]: added } };
    });
  }
}

export function newClient(context: Context, url: string, roots?: string[], signal?: AbortSignal): AcmeClient {
  const debug = (message: string) => context.emit({ type: "debug", message });
  return new AcmeClient(url, { roots, timeout: context.acmeTimeout, signal, debug });
}

export function rememberRoots(context: Context, url: string, roots: string[]): Promise<void> {
  return context.records.directories.update(directoryId(url), (record) =>
    record?.roots?.join() === roots.join() ? undefined : { url, holds: {}, ...record, roots },
  );
}

/** Runs `work` with a client of its own, for a call that contacts a CA outside a renewal. */
export async function withClient<T>(
  context: Context,
  url: string,
  signal: AbortSignal | undefined,
  work: (client: AcmeClient) => Promise<T>,
): Promise<T> {
  const connections = new Connections(context, { signal });
  try {
    return await connections.use(url, ["account and revocation"], work, { isForced: true });
  } finally {
    connections.close();
  }
}
