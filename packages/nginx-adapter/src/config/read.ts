import { readFileSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { draftAt, factOnce, fileError, toBytes } from "@certctl/core/system";
import type { Directive, Source, Span } from "./directives.ts";
import { expandGlob, isGlob } from "./glob.ts";
import { brokenConfig, readStatements, type Statement } from "./statements.ts";

const MAX_MIB = 64;
const MAX_BYTES = MAX_MIB * 2 ** 20;
const MAX_FILES = 100_000;
const MAX_DIRECTIVES = 1_000_000;
/** A longer file is split as it is read, and not kept. */
const MAX_KEPT = 16 * 1024;
/** Of blocks and includes together. */
const MAX_DEPTH = 100;
/** Blocks of data. They can be huge, so their entries are left to `readTable`. */
const TABLES = new Set(["map", "geo", "types", "split_clients", "charset_map"]);

const fromBytes = (bytes: string) =>
  /[\x80-\xff]/.test(bytes) ? Buffer.from(bytes, "latin1").toString() : bytes;

/** Reads a configuration and all that it includes. Unlike `nginx -T`, it needs no certificate to exist. */
export function readConfig(file: string): Directive[] {
  const directives: Directive[] = [];
  new Reader(dirname(file)).readFile(toBytes(file), file, directives, 0);
  return directives;
}

/** Every file that the configuration is made of. */
export function readSources(file: string): Source[] {
  const reader = new Reader(dirname(file));
  reader.readFile(toBytes(file), file, [], 0);
  return reader.sources;
}

/** The directives that nginx was given with `-g`. */
export function readGlobals(text: string, file: string): Directive[] {
  const directives: Directive[] = [];
  new Reader(dirname(file)).readText(toBytes(text), "-g", directives, 0);
  return directives;
}

/** The entries of a block of data, each as a directive that is named by its key. */
export function readTable({ span: { source, inside, to } }: Directive, mainFile: string): Directive[] {
  const entries: Directive[] = [];
  new Reader(dirname(mainFile)).readText(source.text.slice(inside, to - 1), source.path, entries, 0);
  return entries;
}

/** Paths stay bytes in here, so that a file is found whatever encoding its name has. */
class Reader {
  readonly sources: Source[] = [];
  readonly #folder: string;
  readonly #open = new Set<string>();
  readonly #split = factOnce(
    "nginx statements",
    () => new Map<string, { text: string; statements: Decoded[] }>(),
  );
  #bytes = 0;
  #files = 0;
  #directives = 0;

  constructor(folder: string) {
    this.#folder = toBytes(folder);
  }

  readFile(path: string, place: string, into: Directive[], depth: number, via?: Span): void {
    const file = fromBytes(path);
    const draft = draftAt(file);
    if (draft !== undefined) return void this.readText(draft, file, into, depth, via);
    const { identity, text } = factOnce(`nginx file ${path}`, () => readFromDisk(path, place));
    this.#bytes += text.length;
    if (this.#open.has(identity)) throw brokenConfig(place, `${file} includes itself`);
    if (++this.#files > MAX_FILES) throw brokenConfig(place, `over the limit of ${MAX_FILES} files`);
    if (this.#bytes > MAX_BYTES) throw tooLarge(place);

    this.#open.add(identity);
    this.readText(text, file, into, depth, via);
    this.#open.delete(identity);
  }

  readText(text: string, file: string, into: Directive[], depth: number, via?: Span): void {
    const source = { path: file, text };
    this.sources.push(source);
    const blocks: Directive[] = [];
    for (const { name, args, words, end, place, from, to } of this.#statementsOf(text, file)) {
      const parent = blocks.at(-1);
      if (end === "}") {
        if (!parent) throw brokenConfig(place, 'unexpected "}"');
        parent.span.to = to;
        blocks.pop();
        continue;
      }
      if (end === ";" && parent && TABLES.has(parent.name)) continue;
      if (depth + blocks.length >= MAX_DEPTH) throw brokenConfig(place, `nested over ${MAX_DEPTH} deep`);
      if (++this.#directives > MAX_DIRECTIVES) {
        throw brokenConfig(place, `over the limit of ${MAX_DIRECTIVES} directives`);
      }

      const siblings = parent?.block ?? into;
      const span = { source, from, to, inside: to };
      const outer = parent ? undefined : via;
      if (name === "include") {
        const [, pattern] = words;
        if (!pattern || args.length > 1 || end === "{") throw brokenConfig(place, "include takes one path");
        const path = pattern.startsWith("/") ? pattern : `${this.#folder}/${pattern}`;
        for (const match of isGlob(path) ? factOnce(`nginx glob ${path}`, () => expandGlob(path)) : [path]) {
          this.readFile(match, place, siblings, depth + blocks.length + 1, outer ?? span);
        }
      } else {
        const directive: Directive = {
          name,
          args,
          place,
          span,
          via: outer,
          block: end === "{" ? [] : undefined,
        };
        siblings.push(directive);
        if (directive.block) blocks.push(directive);
      }
    }
    const unclosed = blocks.at(-1);
    if (unclosed) throw brokenConfig(unclosed.place, `this "${unclosed.name}" block is never closed`);
  }

  /** While many edits are planned, the configuration is read again after each. Most files are then as they were. */
  #statementsOf(text: string, file: string): Iterable<Decoded> {
    if (text.length > MAX_KEPT) return decode(text, file);
    if (this.#split.get(file)?.text !== text)
      this.#split.set(file, { text, statements: [...decode(text, file)] });
    return this.#split.get(file)?.statements ?? [];
  }
}

type Decoded = Omit<Statement, "line"> & Pick<Directive, "name" | "args" | "place">;

function* decode(text: string, file: string): Generator<Decoded> {
  for (const { words, end, line, from, to } of readStatements(text, file)) {
    const args = words.map(fromBytes);
    yield { name: args.shift() ?? "", args, words, end, place: `${file}:${line}`, from, to };
  }
}

function readFromDisk(path: string, place: string): { identity: string; text: string } {
  const attempt = <T>(call: (path: Buffer) => T): T => {
    try {
      return call(Buffer.from(path, "latin1"));
    } catch (error) {
      throw brokenConfig(place, fileError("open", fromBytes(path), error).message);
    }
  };
  const stats = attempt((path) => statSync(path, { bigint: true }));
  if (stats.size > MAX_BYTES) throw tooLarge(place);
  // nginx reads as many bytes as stat reports, so a device or a pipe is empty.
  const text = stats.isFile() || stats.isDirectory() ? attempt((path) => readFileSync(path, "latin1")) : "";
  return { identity: `${stats.dev}:${stats.ino}`, text };
}

function tooLarge(place: string) {
  return brokenConfig(place, `over the limit of ${MAX_MIB} MiB`);
}
