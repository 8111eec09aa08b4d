import { type KeyObject, randomUUID } from "node:crypto";
import { resolve } from "node:path";
import type { Document, LockOptions, Store, StoredDocument } from "@certctl/core/store";
import { conflict, damaged } from "@certctl/core/store";
import { errnoOf } from "@certctl/core/system";
import { Database } from "./database.ts";
import { CHANNEL, listenForChanges } from "./listener.ts";
import { Locks } from "./locks.ts";
import { checkAccess, prepareSchema } from "./schema.ts";
import { keyError, readStoreKey, seal, unseal } from "./seal.ts";

const INSERT = "INSERT INTO certctl_documents VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING";
const UPDATE =
  "UPDATE certctl_documents SET revision = $3, data = $4, sealed = $5 WHERE collection = $1 AND id = $2 AND revision = $6";
const DELETE = "DELETE FROM certctl_documents WHERE collection = $1 AND id = $2";

/**
 * A store that hosts share. Each row's secrets are sealed together with its place and its data, so without
 * the key a row can be neither read for its keys, nor changed, nor moved.
 */
export class PostgresStore implements Store {
  readonly location: string;
  readonly #keyFile: string | undefined;
  readonly #database: Database;
  readonly #locks: Locks;
  #knownKey: KeyObject | undefined;
  #prepared: Promise<boolean> | undefined;

  /** Connects and reads the key on first use, so that a daemon can start, and alert, while either is missing. */
  constructor(url: string, keyFile: string | undefined) {
    this.#keyFile = keyFile && resolve(keyFile);
    this.#database = new Database(url);
    this.#locks = new Locks(this.#database);
    this.location = this.#database.location;
  }

  get #key(): KeyObject {
    this.#knownKey ??= readStoreKey(this.#keyFile);
    return this.#knownKey;
  }

  describe(collection: string, id: string): string {
    return `${collection}/${id} in ${this.location}`;
  }

  async get(collection: string, id: string): Promise<StoredDocument | undefined> {
    const [row] = await this.#query<{ revision: string; data: string; sealed: Buffer }>(
      "SELECT revision, data::text, sealed FROM certctl_documents WHERE collection = $1 AND id = $2",
      [collection, id],
    );
    if (!row) return undefined;
    const { revision, data, sealed } = row;
    const secrets = unseal(this.#key, sealed, [collection, id, revision, data]);
    if (secrets === undefined)
      throw damaged(this.describe(collection, id), "it was changed by someone without the store's key");
    return { revision, data: JSON.parse(data), secrets: JSON.parse(secrets) };
  }

  async list(collection: string): Promise<string[]> {
    const rows = await this.#query<{ id: string }>("SELECT id FROM certctl_documents WHERE collection = $1", [
      collection,
    ]);
    return rows.map(({ id }) => id).sort();
  }

  async put(
    collection: string,
    id: string,
    { data, secrets }: Document,
    replaces: string | undefined,
  ): Promise<string> {
    const revision = randomUUID();
    const place = [collection, id, revision, JSON.stringify(data)];
    const row = [...place, seal(this.#key, JSON.stringify(secrets), place)];
    const written = await (replaces === undefined
      ? this.#write(INSERT, row)
      : this.#write(UPDATE, [...row, replaces]));
    if (!written) throw conflict(this.describe(collection, id));
    return revision;
  }

  async delete(collection: string, id: string): Promise<void> {
    await this.#write(DELETE, [collection, id]);
  }

  async format(): Promise<number> {
    const [row] = await this.#query<{ format: number }>("SELECT format FROM certctl_format", []);
    return Number(row?.format ?? 1);
  }

  async raiseFormat(format: number): Promise<void> {
    await this.#query("UPDATE certctl_format SET format = $1 WHERE format < $1", [format], true);
  }

  async withLock<T>(name: string, work: () => Promise<T>, options?: LockOptions): Promise<T> {
    // PostgreSQL grants advisory locks on a read-only database too.
    await checkAccess(this.#database);
    await this.#prepare(true);
    return this.#locks.with(name, work, options);
  }

  async checkWritable(): Promise<void> {
    // A daemon has the key in memory, and would miss the file only at its next start.
    if (!readStoreKey(this.#keyFile).equals(this.#key))
      throw keyError(`${this.#keyFile} no longer holds the key that is in use`);
    await checkAccess(this.#database);
  }

  watch(onChange: (collection?: string) => void): () => Promise<void> {
    return listenForChanges(this.#database, onChange);
  }

  async close(): Promise<void> {
    await Promise.all([this.#locks.close(), this.#database.close()]);
  }

  /** The notification is in the same statement, so it is sent exactly when the change commits. */
  async #write(statement: string, values: unknown[]): Promise<boolean> {
    const text = `WITH changed AS (${statement} RETURNING collection) SELECT pg_notify('${CHANNEL}', collection) FROM changed`;
    return (await this.#query(text, values, true)).length > 0;
  }

  async #query<Row extends object>(text: string, values: unknown[], toWrite = false): Promise<Row[]> {
    if (!(await this.#prepare(toWrite))) return [];
    return this.#database.query<Row>(text, values).catch((error) => {
      // What answers after an outage may be another database: a new one, or one with another key or format.
      this.#prepared = undefined;
      throw error;
    });
  }

  /** Whether the tables are there. Only a yes is remembered. */
  async #prepare(toWrite: boolean): Promise<boolean> {
    this.#prepared ??= prepareSchema(this.#database, this.#key, toWrite);
    const prepared = this.#prepared;
    let isReady = false;
    try {
      isReady = await prepared;
    } catch (error) {
      // A key that was refused is read again, so that putting the right file back is enough.
      if (errnoOf(error) === "STORE_KEY") this.#knownKey = undefined;
      throw error;
    } finally {
      if (!isReady && this.#prepared === prepared) this.#prepared = undefined;
    }
    return isReady || (toWrite && this.#prepare(true));
  }
}
