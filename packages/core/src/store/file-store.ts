import { hash } from "node:crypto";
import {
  closeSync,
  constants,
  type Dirent,
  existsSync,
  fstatSync,
  lstatSync,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
} from "node:fs";
import { join } from "node:path";
import { CertctlError } from "../api/errors.ts";
import { isTrustedUser } from "../host/trust.ts";
import { fileError, unlessMissing } from "../system/failure.ts";
import { decodeText } from "../system/text.ts";
import { conflict, damaged, tooNew } from "./complaints.ts";
import { makeFolder, PRIVATE, removeFile, replaceFile, syncFolder } from "./durable.ts";
import { breakIfAbandoned, withFileLock } from "./file-lock.ts";
import { strangerIn, takeFolder } from "./folders.ts";
import { othersHome } from "./own-home.ts";
import { whyUnwritable } from "./room.ts";
import {
  type Document,
  FIRST_FORMAT,
  FORMAT,
  type LockOptions,
  type Store,
  type StoredDocument,
} from "./store.ts";

const MARKER = "format.json";
const WATCH_INTERVAL = 1000;

/**
 * Each document is `<home>/<collection>/<id>.json`, mode 600, with its secrets in the same file: a
 * certificate and its key are committed by one rename. Nothing is created until the first write.
 */
export class FileStore implements Store {
  readonly location: string;
  /** The least that the store is known to have. */
  #format = FIRST_FORMAT;

  /** A home is used only if it is ours. Any other folder was named for one copy, and is taken as it is. */
  readonly #isHome: boolean;
  #isTaken = false;

  constructor(home: string, isHome = false) {
    this.#isHome = isHome;
    this.location = home;
    if (existsSync(home) && !statSync(home).isDirectory()) {
      throw new CertctlError("IO", `The home ${home} is a file, not a folder`, {
        hint: "Name a folder with --home or CERTCTL_HOME.",
      });
    }
  }

  /** Throws unless this release can work in the home. */
  checkFormat(): void {
    const home = this.location;
    const path = join(home, MARKER);
    const stranger = this.#isHome && existsSync(home) ? this.#strangerHere() : undefined;
    if (stranger !== undefined) throw othersHome(home, stranger);
    const marker = this.#read(path);
    if (marker === undefined) return;
    const { format } = parseObject(marker, path);
    if (typeof format === "number" && format > FORMAT) throw tooNew(home, format);
    if (typeof format !== "number" || format < FIRST_FORMAT) throw damaged(path, "it names no format");
  }

  describe(collection: string, id: string): string {
    return join(this.location, collection, `${fileName(id)}.json`);
  }

  async get(collection: string, id: string): Promise<StoredDocument | undefined> {
    const path = this.describe(collection, id);
    const text = this.#read(path);
    if (text === undefined) return undefined;
    const { secrets = {}, ...data } = parseObject(text, path);
    if (!isSecrets(secrets)) throw damaged(path, "its secrets are malformed");
    return { data, secrets, revision: revisionOf(text) };
  }

  async list(collection: string): Promise<string[]> {
    const folder = join(this.location, collection);
    try {
      return (ifPresent(folder, () => readdirSync(folder)) ?? [])
        .filter((name) => name.endsWith(".json") && !name.startsWith("."))
        .map((name) =>
          name
            .slice(0, -5)
            .replace(/%([0-9a-f]{4})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
        )
        .sort();
    } catch (error) {
      throw fileError("read", folder, error);
    }
  }

  async put(
    collection: string,
    id: string,
    { data, secrets }: Document,
    replaces: string | undefined,
  ): Promise<string> {
    await this.folder(collection);
    const path = this.describe(collection, id);
    const record = { ...(data as object), ...(Object.keys(secrets).length > 0 && { secrets }) };
    const text = `${JSON.stringify(record, null, 2)}\n`;
    const checkRevision = () => {
      const stored = this.#read(path);
      if ((stored === undefined ? undefined : revisionOf(stored)) !== replaces) throw conflict(path);
    };
    await replaceFile(path, text, PRIVATE, checkRevision);
    return revisionOf(text);
  }

  async delete(collection: string, id: string): Promise<void> {
    const path = this.describe(collection, id);
    if (!existsSync(path)) return;
    try {
      removeFile(path);
      await syncFolder(join(this.location, collection));
    } catch (error) {
      throw fileError("remove", path, error);
    }
  }

  async format(): Promise<number> {
    return this.#format;
  }

  async raiseFormat(format: number): Promise<void> {
    if (format <= this.#format) return;
    await this.withLock("format", async () => {
      const path = join(this.location, MARKER);
      const stored = Number(parseObject(this.#read(path) ?? "{}", path).format);
      if (!(stored >= format)) await replaceFile(path, `{ "format": ${format} }\n`, PRIVATE);
    });
    this.#format = format;
  }

  async withLock<T>(name: string, work: () => Promise<T>, options?: LockOptions): Promise<T> {
    return withFileLock(join(await this.folder("locks"), fileName(name)), work, options);
  }

  async checkWritable(): Promise<void> {
    let entries: Dirent[];
    try {
      entries = unlessMissing(() => readdirSync(this.location, { withFileTypes: true })) ?? [];
    } catch (error) {
      throw fileError("write in", this.location, error);
    }
    const inner = entries.filter((each) => each.isDirectory() && each.name !== "lost+found");
    for (const name of ["", ...inner.map((each) => each.name)]) {
      const error = whyUnwritable(join(this.location, name));
      if (error) throw error;
    }
  }

  /** Every write renames into its collection's folder, so looking at the folders' times is enough. */
  watch(onChange: (collection: string) => void): () => Promise<void> {
    const look = () => {
      const times = new Map<string, bigint>();
      try {
        for (const name of readdirSync(this.location))
          times.set(name, statSync(join(this.location, name), { bigint: true }).mtimeNs);
      } catch {
        // Not there yet, or changing under us. The next look will tell.
      }
      return times;
    };
    let before = look();
    const timer = setInterval(() => {
      const now = look();
      for (const [name, time] of now) if (before.get(name) !== time) onChange(name);
      before = new Map([...before, ...now]);
    }, WATCH_INTERVAL);
    return async () => clearInterval(timer);
  }

  /** Whether anyone seems to hold a lock. For advice only, as the holder may have died. */
  isLocked(name: string): boolean {
    return lstatSync(join(this.location, "locks", fileName(name)), { throwIfNoEntry: false }) !== undefined;
  }

  /** Whether a living process holds a lock. */
  isHeld(name: string): boolean {
    return this.isLocked(name) && !breakIfAbandoned(join(this.location, "locks", fileName(name)));
  }

  /** A private folder in the home, which is set up on first use. */
  async folder(name: string): Promise<string> {
    const path = join(this.location, name);
    if (existsSync(path) && (this.#isTaken || !this.#isHome)) return path;
    try {
      await makeFolder(this.location);
      const stranger = this.#isHome && !this.#isTaken ? takeFolder(this.location, 0o700) : undefined;
      if (stranger !== undefined) throw othersHome(this.location, stranger);
      this.#isTaken = true;
      const marker = join(this.location, MARKER);
      if (!existsSync(marker)) await replaceFile(marker, `{ "format": ${FIRST_FORMAT} }\n`, PRIVATE);
      await makeFolder(path);
      return path;
    } catch (error) {
      if (error instanceof CertctlError && error.code === "UNTRUSTED") throw error;
      const { message, hint } = fileError("write in", this.location, error);
      throw new CertctlError("IO", message, {
        hint: `${hint} --home or CERTCTL_HOME names the home.`,
        cause: error,
      });
    }
  }

  async close(): Promise<void> {}

  #strangerHere(): number | undefined {
    try {
      return strangerIn(this.location);
    } catch (error) {
      throw fileError("read", this.location, error);
    }
  }

  /** The owner is asked of the open file, as a folder above the home may be another user's to rename. */
  #read(path: string): string | undefined {
    try {
      const fd = ifPresent(path, () => openSync(path, constants.O_RDONLY | constants.O_NONBLOCK));
      if (fd === undefined) return undefined;
      try {
        const { uid } = fstatSync(fd);
        if (this.#isHome && !isTrustedUser(uid)) throw othersHome(this.location, uid);
        return textOfRecord(readFileSync(fd));
      } finally {
        closeSync(fd);
      }
    } catch (error) {
      throw fileError("read", path, error);
    }
  }
}

/** Many records and folders are absent, and finding that out by an exception costs more than reading one. */
function ifPresent<T>(path: string, read: () => T): T | undefined {
  return statSync(path, { throwIfNoEntry: false }) && unlessMissing(read);
}

/** A file of JSON. Only one that an editor has saved again needs more than reading it as UTF-8. */
function textOfRecord(bytes: Buffer): string {
  const text = bytes.toString();
  return text[0] === "{" && text[1] !== "\0" ? text : decodeText(bytes);
}

function revisionOf(text: string): string {
  return hash("sha256", text, "base64");
}

/** Any id, as one path component that is not hidden. */
function fileName(id: string): string {
  return id.replace(
    /^\.|[^\w.@+=\u00a1-\uffff-]/g,
    (character) => `%${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function parseObject(text: string, path: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The parser's own message would quote the file, and so perhaps a key.
    throw damaged(path, "it is not valid JSON");
  }
  if (typeof value !== "object" || value === null) throw damaged(path, "it is not a JSON object");
  return value as Record<string, unknown>;
}

function isSecrets(value: unknown): value is Record<string, string> {
  return (
    typeof value === "object" &&
    value !== null &&
    Object.values(value).every((each) => typeof each === "string")
  );
}
