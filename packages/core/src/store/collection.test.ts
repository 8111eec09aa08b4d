import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as v from "valibot";
import { expect, onTestFinished, test } from "vitest";
import { Collection } from "./collection.ts";
import { FileStore } from "./file-store.ts";
import { RecordLog } from "./record-log.ts";

const schema = v.object({ count: v.number() });
const KINDS = {
  collection: (store: FileStore) => new Collection(store, "counts", schema, () => true),
  log: (store: FileStore) => new RecordLog(store, "counts", { schema, expiryOf: Date.now, mostBytes: 1e6 }),
};

test.each(Object.entries(KINDS))("a %s refuses a record that it could not read back", async (_, open) => {
  const home = mkdtempSync(join(tmpdir(), "certctl-collection-"));
  onTestFinished(() => rmSync(home, { recursive: true }));
  const records = open(new FileStore(home));
  // The schema accepts Infinity, but JSON stores null.
  const unreadable = { id: "a", data: { count: Infinity }, secrets: {} };
  const refusal = { code: "INTERNAL", message: expect.stringContaining("count is missing or malformed") };

  await expect(records.save(unreadable)).rejects.toMatchObject(refusal);
  expect(readdirSync(home)).toEqual([]);

  const saved = await records.save({ ...unreadable, data: { count: 1 } });
  await expect(records.save({ ...saved, data: unreadable.data })).rejects.toMatchObject(refusal);
  expect(await open(new FileStore(home)).get("a")).toEqual(saved);
});
