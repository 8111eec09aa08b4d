import { join } from "node:path";
import { build } from "esbuild";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { FileStore } from "../../packages/core/src/store/file-store.ts";
import type { Store } from "../../packages/core/src/store/store.ts";
import { PostgresStore } from "../../packages/postgres-store/src/store.ts";
import {
  defer,
  type Postgres,
  REPOSITORY,
  scratch,
  start,
  startPostgres,
  waitFor,
} from "../harness/index.ts";

/** Another process on the same store. It holds a lock until it is killed, or counts under that lock. */
const PEER = `
  import { FileStore } from "./packages/core/src/store/file-store.ts";
  import { PostgresStore } from "./packages/postgres-store/src/store.ts";
  const [task, place, keyFile] = process.argv.slice(2);
  const store = keyFile ? new PostgresStore(place, keyFile) : new FileStore(place);
  const hold = () => new Promise(() => { console.log("holding"); setInterval(() => {}, 1000); });
  const count = async () => {
    const { data, revision } = await store.get("things", "count");
    await store.put("things", "count", { data: { n: data.n + 1 }, secrets: {} }, revision);
  };
  (async () => {
    for (let round = 0; round < 20; round++) await store.withLock("shared", task === "hold" ? hold : count);
    await store.close();
  })();`;

let postgres: Postgres;
let peerScript: string;

beforeAll(async () => {
  peerScript = join(scratch(), "peer.cjs");
  const stdin = { contents: PEER, resolveDir: REPOSITORY };
  await build({ stdin, outfile: peerScript, bundle: true, platform: "node", external: ["pg-native"] });
  postgres = await startPostgres();
});

const PLACES = {
  files: async () => [join(scratch(), "home")],
  PostgreSQL: () => postgres.database().then(({ url, keyFile }) => [url, keyFile]),
};

const doc = (n: number, secrets = {}) => ({ data: { n }, secrets });
const CONFLICT = { code: "STORE_CONFLICT" };

/** Takes a lock, and resolves to the function that releases it. */
async function hold(store: Store, name: string) {
  let end: () => void;
  const work = () =>
    new Promise<void>((resolve) => {
      end = resolve;
    });
  const done = store.withLock(name, work);
  await waitFor("the lock", () => end);
  return () => Promise.all([end(), done]);
}

describe.each(Object.entries(PLACES))("the store in %s", (_kind, newPlace) => {
  /** Two handles on one new store. */
  async function fresh() {
    const [place, keyFile] = await newPlace();
    const open = (): Store => {
      const store = keyFile ? new PostgresStore(place, keyFile) : new FileStore(place);
      defer(() => store.close());
      return store;
    };
    const peer = (task: string) => start(process.execPath, [peerScript, task, place, keyFile ?? ""]);
    return { store: open(), other: open(), peer };
  }

  test("what is put is got, listed and deleted, in its own collection", async () => {
    const { store, other } = await fresh();
    expect([await store.get("things", "a"), await store.list("things")]).toEqual([undefined, []]);
    await store.delete("things", "a");

    const document = {
      data: { text: "Müller 日本 \0 \ud800 '\"\\\n", nested: [1.5, null, {}], big: "x".repeat(2_000_000) },
      secrets: { key: "-----BEGIN\r\n🔑\0", empty: "" },
    };
    const revision = await store.put("things", "a", document, undefined);
    await store.put("others", "a", doc(2), undefined);
    expect(await other.get("things", "a")).toEqual({ ...document, revision });
    expect(await other.list("things")).toEqual(["a"]);

    await other.delete("things", "a");
    expect([await store.get("things", "a"), await store.list("things")]).toEqual([undefined, []]);
    expect(await store.get("others", "a")).toMatchObject(doc(2));
  });

  test("a write must name the stored revision", async () => {
    const { store, other } = await fresh();
    const first = await store.put("things", "a", doc(1, { key: "old" }), undefined);
    await expect(other.put("things", "a", doc(9), undefined)).rejects.toMatchObject(CONFLICT);
    const second = await other.put("things", "a", doc(1, { next: "new" }), first);
    expect(second).not.toBe(first);
    await expect(store.put("things", "a", doc(9), first)).rejects.toMatchObject(CONFLICT);
    expect(await store.get("things", "a")).toEqual({ ...doc(1, { next: "new" }), revision: second });

    await other.delete("things", "a");
    await expect(store.put("things", "a", doc(9), second)).rejects.toMatchObject(CONFLICT);
    expect(await store.list("things")).toEqual([]);
  });

  test("of writers that race, exactly one wins", async () => {
    const { store, other } = await fresh();
    let revision: string | undefined;
    for (const base of [0, 10]) {
      const writes = await Promise.allSettled(
        [store, other, store, other].map((each, n) => each.put("things", "a", doc(base + n), revision)),
      );
      expect(writes.filter(({ reason }) => reason?.code === CONFLICT.code)).toHaveLength(3);
      const winner = writes.findIndex(({ status }) => status === "fulfilled");
      revision = writes[winner].value;
      expect(await store.get("things", "a")).toEqual({ ...doc(base + winner), revision });
    }
  });

  test("odd ids stay apart and come back sorted", async () => {
    const { store } = await fresh();
    const paths = ["..", "../up", "a/b", "a\\b", ".hidden", "a.json", "a", "A", "a b", "a\nb", "*.a.test"];
    const ids = [
      ...paths,
      "%002f",
      "/",
      "%",
      "_",
      "o'brien; --",
      "$1",
      "é",
      "e\u0301",
      "🔑",
      "x".repeat(200),
    ];
    for (const [n, id] of ids.entries())
      await store.withLock(id, () => store.put("things", id, doc(n), undefined));
    expect(await store.list("things")).toEqual(ids.toSorted());
    for (const [n, id] of ids.entries()) expect(await store.get("things", id)).toMatchObject(doc(n));
    await store.delete("things", "%");
    expect(await store.list("things")).toHaveLength(ids.length - 1);
  });

  test("a lock keeps out its own handle and another, and no other name", async () => {
    const { store, other } = await fresh();
    for (const waiter of [store, other]) {
      const release = await hold(store, "one");
      const [work, onWait] = [vi.fn(async () => "mine"), vi.fn()];
      const waiting = waiter.withLock("one", work, { onWait });
      await waitFor("it to wait", () => onWait.mock.calls.length);
      expect(await waiter.withLock("two", async () => "free", { onWait })).toBe("free");
      expect(work).not.toHaveBeenCalled();
      await release();
      expect(await waiting).toBe("mine");
      expect(onWait).toHaveBeenCalledOnce();
    }
  });

  test("work that fails frees its lock", async () => {
    const { store, other } = await fresh();
    const [fault, onWait] = [new Error("no"), vi.fn()];
    await expect(store.withLock("one", () => Promise.reject(fault))).rejects.toBe(fault);
    for (const each of [other, store]) await each.withLock("one", async () => {}, { onWait });
    expect(onWait).not.toHaveBeenCalled();
  });

  test("an abort ends the wait, runs nothing and keeps nothing", async () => {
    const { store, other } = await fresh();
    const [release, abort, work] = [await hold(store, "one"), new AbortController(), vi.fn()];
    const options = { signal: abort.signal, onWait: () => abort.abort() };
    await expect(other.withLock("one", work, options)).rejects.toMatchObject({ code: "ABORTED" });
    await release();
    await expect(other.withLock("one", work, options)).rejects.toMatchObject({ code: "ABORTED" });
    expect(work).not.toHaveBeenCalled();
    expect(await other.withLock("one", async () => "mine")).toBe("mine");
  });

  test("processes that count under a lock lose no step", async () => {
    const { store, peer } = await fresh();
    await store.put("things", "count", doc(0), undefined);
    for (const result of await Promise.all([1, 2, 3].map(() => peer("count").done)))
      expect(result).toMatchObject({ code: 0, output: "" });
    expect(await store.get("things", "count")).toMatchObject(doc(60));
  });

  test("a lock ends with its killed holder", async () => {
    const { store, peer } = await fresh();
    const holder = peer("hold");
    await holder.waitForOutput(/holding/);
    await store.withLock("shared", async () => {}, { onWait: () => holder.signal("SIGKILL") });
    expect((await holder.stop()).signal).toBe("SIGKILL");
  });

  test("a watcher hears of writes and deletions until it stops", async () => {
    const { store, other } = await fresh();
    const [heard, witnessed] = [new Set(), new Set()];
    const stop = store.watch((collection) => heard.add(collection));
    defer(stop);
    defer(store.watch((collection) => witnessed.add(collection)));
    // What is written before a watcher is listening comes as a call without a name.
    await other.put("early", "a", doc(1), undefined);
    for (const set of [heard, witnessed])
      await waitFor("a first call", () => set.has("early") || set.has(undefined));

    await other.put("things", "a", doc(1), undefined);
    await waitFor("the write", () => heard.delete("things"));
    await other.delete("things", "a");
    await waitFor("the deletion", () => heard.has("things"));
    await stop();
    await other.put("late", "a", doc(1), undefined);
    await waitFor("the other watcher", () => witnessed.has("late"));
    expect(heard).not.toContain("late");
  });
});
