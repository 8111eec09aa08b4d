import type { KeyObject } from "node:crypto";
import { FIRST_FORMAT, FORMAT, tooNew } from "@certctl/core/store";
import { type Database, INSUFFICIENT_PRIVILEGE, READ_ONLY_SQL_TRANSACTION } from "./database.ts";
import { lockId } from "./locks.ts";
import { keyError, seal, unseal } from "./seal.ts";

const KEY_CHECK = ["certctl key check"];

// `data` is json, not jsonb, because the seal covers its exact text.
const TABLES = `
  CREATE TABLE IF NOT EXISTS certctl_format (format integer NOT NULL, key_check bytea NOT NULL);
  CREATE TABLE IF NOT EXISTS certctl_documents (
    collection text NOT NULL,
    id text NOT NULL,
    revision text NOT NULL,
    data json NOT NULL,
    sealed bytea NOT NULL,
    PRIMARY KEY (collection, id)
  )`;

interface Marker {
  format: number;
  key_check: Buffer;
}

/**
 * Refuses a newer format or another key before anything is touched. The first write creates the tables;
 * until then this resolves to false.
 */
export async function prepareSchema(database: Database, key: KeyObject, toWrite: boolean): Promise<boolean> {
  const [found] = await database.query<{ present: boolean }>(
    "SELECT to_regclass('certctl_format') IS NOT NULL AS present",
  );
  const [marker] = found?.present ? await database.query<Marker>("SELECT * FROM certctl_format") : [];
  if (!marker && !toWrite) return false;
  const { format, key_check } = marker ?? (await create(database, key));
  if (format > FORMAT) throw tooNew(database.location, format);
  if (unseal(key, key_check, KEY_CHECK) === undefined) {
    throw keyError(
      `The key in CERTCTL_STORE_KEY_FILE is not the one that ${database.location} was made with`,
    );
  }
  return true;
}

const ACCESS = `
  SELECT current_setting('transaction_read_only')::boolean AS frozen, documents IS NOT NULL AS present,
    CASE WHEN documents IS NULL THEN has_schema_privilege(current_schema(), 'CREATE')
    ELSE has_table_privilege(documents, 'INSERT') AND has_table_privilege(documents, 'UPDATE')
      AND has_table_privilege(documents, 'DELETE') END AS allowed
  FROM to_regclass('certctl_documents') AS documents`;

/** Fails as a write would, without making one. */
export async function checkAccess(database: Database): Promise<void> {
  const refusal = (code: string, message: string) => Object.assign(new Error(message), { code });
  const check = ([row]: { frozen: boolean; present: boolean; allowed: boolean | null }[]) => {
    if (row?.frozen) throw refusal(READ_ONLY_SQL_TRANSACTION, "the database is read-only");
    const target = row?.present ? "table certctl_documents" : "its schema";
    if (!row?.allowed) throw refusal(INSUFFICIENT_PRIVILEGE, `permission denied for ${target}`);
  };
  await database.query(ACCESS, undefined, undefined, check);
}

/** Hosts that start together take turns, and the first one's key stands. */
async function create(database: Database, key: KeyObject): Promise<Marker> {
  const session = await database.connect();
  const query = <Row extends object>(text: string, values?: unknown[]) =>
    database.query<Row>(text, values, session);
  try {
    await query("SELECT pg_advisory_lock($1)", [lockId("schema")]);
    await query(TABLES);
    const [existing] = await query<Marker>("SELECT * FROM certctl_format");
    if (existing) return existing;
    const marker = { format: FIRST_FORMAT, key_check: seal(key, "", KEY_CHECK) };
    await query("INSERT INTO certctl_format VALUES ($1, $2)", [marker.format, marker.key_check]);
    return marker;
  } finally {
    await session.end();
  }
}
