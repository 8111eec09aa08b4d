import * as v from "valibot";
import { CertctlError } from "../api/errors.ts";
import { damaged } from "./complaints.ts";
import { FIRST_FORMAT, type Store } from "./store.ts";

/** A validated record. Without a revision it has not been stored yet. */
export interface Entry<T> {
  id: string;
  data: T;
  secrets: Record<string, string>;
  revision?: string;
}

/** One kind of record in a store, validated on every load and before every write. */
export class Collection<T> {
  readonly store: Store;
  readonly name: string;
  readonly #formatOf: (data: never) => number;
  readonly #schema: v.GenericSchema<unknown, T>;

  constructor(
    store: Store,
    name: string,
    schema: v.GenericSchema<unknown, T>,
    formatOf: (data: T) => number = () => FIRST_FORMAT,
  ) {
    this.#formatOf = formatOf;
    this.store = store;
    this.name = name;
    this.#schema = schema;
  }

  ids(): Promise<string[]> {
    return this.store.list(this.name);
  }

  /** Returns `known` itself if that is still the stored revision. */
  async get(id: string, known?: Entry<T>): Promise<Entry<T> | undefined> {
    const document = await this.store.get(this.name, id);
    if (!document) return undefined;
    if (document.revision === known?.revision) return known;
    const result = v.safeParse(this.#schema, document.data, { abortEarly: true });
    if (!result.success) throw this.damaged(id, faultOf(result.issues[0]));
    return { id, data: result.output, secrets: document.secrets, revision: document.revision };
  }

  async *all(): AsyncGenerator<Entry<T>> {
    for (const id of await this.ids()) {
      const entry = await this.get(id);
      if (entry) yield entry;
    }
  }

  /** Fails with STORE_CONFLICT if the record changed since `entry` was read. */
  async save(entry: Entry<T>): Promise<Entry<T>> {
    checkReadable(this.#schema, entry.data, this.store.describe(this.name, entry.id));
    const format = this.#formatOf(entry.data as never);
    if (format > FIRST_FORMAT) await this.store.raiseFormat(format);
    return { ...entry, revision: await this.store.put(this.name, entry.id, entry, entry.revision) };
  }

  create(id: string, data: T, secrets: Record<string, string> = {}): Promise<Entry<T>> {
    return this.save({ id, data, secrets });
  }

  /** Reads, changes and writes a record under a lock of its own. Undefined writes nothing. */
  update(id: string, change: (data: T | undefined) => T | undefined): Promise<void> {
    return this.store.withLock(`${this.name}=${id}`, async () => {
      const entry = await this.get(id);
      const data = change(entry?.data);
      if (data !== undefined) await this.save({ id, secrets: {}, ...entry, data });
    });
  }

  delete(id: string): Promise<void> {
    return this.store.delete(this.name, id);
  }

  secret(entry: Entry<T>, name: string): string {
    const secret = entry.secrets[name];
    if (secret === undefined) throw this.damaged(entry.id, "a private key is missing");
    return secret;
  }

  damaged(id: string, fault: string): CertctlError {
    return damaged(this.store.describe(this.name, id), fault);
  }
}

/** Refuses data that would count as damaged once stored. JSON changes some values: NaN becomes null. */
export function checkReadable(schema: v.GenericSchema, data: unknown, where: string): void {
  const { issues } = v.safeParse(schema, JSON.parse(JSON.stringify(data)), { abortEarly: true });
  if (!issues) return;
  throw new CertctlError("INTERNAL", `The record ${where} was not written: ${faultOf(issues[0])}`, {
    hint: "This is a fault in certctl. Run again with --verbose and report the output.",
  });
}

/** Names the field and not its value, which may be a secret. */
function faultOf(issue: v.BaseIssue<unknown>): string {
  return `${v.getDotPath(issue) ?? "it"} is missing or malformed`;
}
