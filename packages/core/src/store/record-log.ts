import { randomUUID } from "node:crypto";
import { closeSync, fstatSync, openSync, readdirSync, readFileSync, readSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { fileError, unlessMissing } from "../system/failure.ts";
import { HOUR } from "../system/time.ts";
import { checkReadable, type Entry } from "./collection.ts";
import { conflict } from "./complaints.ts";
import { PRIVATE, removeFile, syncFile, syncFolder } from "./durable.ts";
import type { FileStore } from "./file-store.ts";

// Records that are many, hold no secret and soon expire. A file for each would cost a rename and two flushes at every
// change. Here a change is a line added to a shared file, and changes that overlap share one flush.
//
// A file is named `<end>-<begun>-<chance>.log`, and is deleted whole at its end, when all in it has expired. A process
// adds only to files that it began, and reads those of others once, as it starts.

const NAME = /^(\d+)-\d+-[\w-]+\.log$/;
const NEWLINE = 0x0a;
const lineSchema = v.object({ id: v.string(), revision: v.number(), data: v.unknown() });

interface Segment {
  path: string;
  end: number;
  size: number;
  /** Its entry in the folder has reached the disk. */
  isListed?: boolean;
}

interface Place {
  segment: Segment;
  offset: number;
  length: number;
  revision: number;
}

export interface LogOptions<T> {
  schema: v.GenericSchema<unknown, T>;
  expiryOf(id: string): number;
  /** Past this size the oldest records are forgotten early. It also bounds the memory that their ids take. */
  mostBytes: number;
}

export class RecordLog<T> {
  readonly #home: FileStore;
  readonly #name: string;
  readonly #options: LogOptions<T>;
  readonly #places = new Map<string, Place>();
  /** Oldest first, so that a record's later lines never go before its earlier ones. */
  readonly #segments: Segment[] = [];
  /** By their end, the segments that this process adds to. */
  readonly #own = new Map<number, Segment>();

  constructor(home: FileStore, name: string, options: LogOptions<T>) {
    this.#home = home;
    this.#name = name;
    this.#options = options;
    const folder = join(home.location, name);
    try {
      for (const file of (unlessMissing(() => readdirSync(folder)) ?? []).sort())
        if (NAME.test(file)) this.#load(join(folder, file), Number.parseInt(file, 10));
    } catch (error) {
      throw fileError("read", folder, error);
    }
  }

  async ids(): Promise<string[]> {
    return [...this.#places.keys()];
  }

  async get(id: string): Promise<Entry<T> | undefined> {
    const place = this.#places.get(id);
    const line = place && parseLine(unlessMissing(() => readAt(place)));
    if (line?.id !== id) return undefined;
    const { success, output: data } = v.safeParse(this.#options.schema, line.data, { abortEarly: true });
    return success ? { id, data, secrets: {}, revision: String(line.revision) } : undefined;
  }

  /** Durable when it resolves, and not read back before. Saves of one record must not overlap. */
  async save(entry: Entry<T>): Promise<Entry<T>> {
    const { id, data } = entry;
    checkReadable(this.#options.schema, data, `${id} in ${this.#name}`);
    const stored = this.#places.get(id)?.revision;
    if (stored?.toString() !== entry.revision) throw conflict(`${id} in ${this.#name}`);
    const revision = (stored ?? 0) + 1;
    const folder = await this.#home.folder(this.#name);
    const segment = this.#segmentFor(id, folder);
    // The newline comes first, so that a line which was cut off spoils no other.
    const bytes = Buffer.from(`\n${JSON.stringify({ id, revision, data })}`);
    try {
      const offset = append(segment.path, bytes);
      segment.size = offset + bytes.length;
      await syncFile(segment.path);
      if (!segment.isListed) await syncFolder(folder);
      segment.isListed = true;
      this.#places.set(id, { segment, offset, length: bytes.length, revision });
    } catch (error) {
      throw fileError("write", segment.path, error);
    }
    return { ...entry, revision: String(revision) };
  }

  /** Deletes the files whose records have all expired, and the oldest of the rest while there is too much. */
  async sweep(): Promise<void> {
    let size = this.#segments.reduce((sum, each) => sum + each.size, 0);
    for (const segment of this.#segments.toSorted((one, other) => one.end - other.end)) {
      if (segment.end > Date.now() && size <= this.#options.mostBytes) return;
      removeFile(segment.path);
      size -= segment.size;
      this.#segments.splice(this.#segments.indexOf(segment), 1);
      if (this.#own.get(segment.end) === segment) this.#own.delete(segment.end);
      for (const [id, place] of this.#places) if (place.segment === segment) this.#places.delete(id);
    }
  }

  #segmentFor(id: string, folder: string): Segment {
    const end = Math.ceil(this.#options.expiryOf(id) / HOUR) * HOUR;
    const open = this.#own.get(end);
    if (open && open.size < this.#options.mostBytes / 16) return open;
    const segment = { path: join(folder, `${end}-${Date.now()}-${randomUUID()}.log`), end, size: 0 };
    this.#segments.push(segment);
    this.#own.set(end, segment);
    return segment;
  }

  #load(path: string, end: number): void {
    const bytes = unlessMissing(() => readFileSync(path)) ?? Buffer.alloc(0);
    const segment = { path, end, size: bytes.length };
    this.#segments.push(segment);
    for (let offset = 0, next = 0; offset < bytes.length; offset = next) {
      next = bytes.indexOf(NEWLINE, offset + 1);
      if (next < 0) next = bytes.length;
      const { id, revision = 0 } = parseLine(bytes.subarray(offset, next)) ?? {};
      if (id && revision > (this.#places.get(id)?.revision ?? 0))
        this.#places.set(id, { segment, offset, length: next - offset, revision });
    }
  }
}

/** Undefined for a line that a crash or a full disk cut off. Nobody was told that it had been stored. */
function parseLine(bytes: Buffer | undefined): v.InferOutput<typeof lineSchema> | undefined {
  try {
    return bytes && v.parse(lineSchema, JSON.parse(bytes.toString()));
  } catch {
    return undefined;
  }
}

/** Returns where the bytes begin. */
function append(path: string, bytes: Buffer): number {
  const fd = openSync(path, "a", PRIVATE.mode);
  try {
    const { size } = fstatSync(fd);
    writeFileSync(fd, bytes);
    return size;
  } finally {
    closeSync(fd);
  }
}

function readAt({ segment, offset, length }: Place): Buffer {
  const fd = openSync(segment.path, "r");
  try {
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, readSync(fd, bytes, 0, length, offset));
  } finally {
    closeSync(fd);
  }
}
