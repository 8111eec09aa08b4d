import { dirname } from "node:path";
import { type FilePath, type Host, isGlob } from "@certctl/core/adapter";
import { fileError, toBytes } from "@certctl/core/system";
import type { Directive, Source, Span } from "./directives.ts";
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

/**
 * While many edits are planned, the configuration is read again after each. A snapshot gives the same Buffer for
 * an unchanged file, so that file is decoded and split only once.
 */
const decodedFiles = new WeakMap<Buffer, SplitSource>();
const EMPTY = Buffer.alloc(0);

/** Reads a configuration and all that it includes. Unlike `nginx -T`, it needs no certificate to exist. */
export function readConfig(host: Host, file: string): { directives: Directive[]; sources: Source[] } {
  const directives: Directive[] = [];
  const reader = new Reader(host, dirname(file));
  reader.readFile(toBytes(file), file, directives, 0);
  return { directives, sources: reader.sources };
}

/** The directives that nginx was given with `-g`. */
export function readGlobals(host: Host, text: string, file: string): Directive[] {
  const directives: Directive[] = [];
  new Reader(host, dirname(file)).readText({ path: "-g", text: toBytes(text) }, directives, 0);
  return directives;
}

/** The entries of a block of data, each as a directive that is named by its key. */
export function readTable(
  host: Host,
  { span: { source, inside, to } }: Directive,
  mainFile: string,
): Directive[] {
  const entries: Directive[] = [];
  const text = source.text.slice(inside, to - 1);
  new Reader(host, dirname(mainFile)).readText({ path: source.path, text }, entries, 0);
  return entries;
}

/** Paths stay bytes in here, so that a file is found whatever encoding its name has. */
class Reader {
  readonly sources: Source[] = [];
  readonly #host: Host;
  readonly #folder: string;
  readonly #open = new Set<string>();
  #bytes = 0;
  #files = 0;
  #directives = 0;

  constructor(host: Host, folder: string) {
    this.#host = host;
    this.#folder = toBytes(folder);
  }

  readFile(path: string, place: string, into: Directive[], depth: number, via?: Span): void {
    const file = fromBytes(path);
    const content = readContent(this.#host, file === path ? file : Buffer.from(path, "latin1"), place);
    this.#bytes += content.length;
    // An include does not depend on the file that holds it, so every cycle comes back to the same path.
    if (this.#open.has(path)) throw brokenConfig(place, `${file} includes itself`);
    if (++this.#files > MAX_FILES) throw brokenConfig(place, `over the limit of ${MAX_FILES} files`);
    if (this.#bytes > MAX_BYTES) throw tooLarge(place);

    let decoded = decodedFiles.get(content);
    if (decoded?.path !== file) {
      const text = content.toString("latin1");
      decoded = {
        path: file,
        text,
        statements: text.length > MAX_KEPT ? undefined : [...decode(text, file)],
      };
      decodedFiles.set(content, decoded);
    }
    this.#open.add(path);
    this.readText(decoded, into, depth, via);
    this.#open.delete(path);
  }

  readText(source: SplitSource, into: Directive[], depth: number, via?: Span): void {
    this.sources.push(source);
    const blocks: Directive[] = [];
    const statements = source.statements ?? decode(source.text, source.path);
    for (const { name, args, words, end, place, from, to } of statements) {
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
        const matches = isGlob(path) && this.#host.glob(Buffer.from(path, "latin1"));
        for (const match of matches ? matches.map((each) => each.toString("latin1")) : [path])
          this.readFile(match, place, siblings, depth + blocks.length + 1, outer ?? span);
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
}

type SplitSource = Source & { statements?: Decoded[] };
type Decoded = Omit<Statement, "line"> & Pick<Directive, "name" | "args" | "place">;

function* decode(text: string, file: string): Generator<Decoded> {
  for (const { words, end, line, from, to } of readStatements(text, file)) {
    const args = words.map(fromBytes);
    yield { name: args.shift() ?? "", args, words, end, place: `${file}:${line}`, from, to };
  }
}

function readContent(host: Host, path: FilePath, place: string): Buffer {
  const stats = host.stat(path);
  if (stats && stats.size > MAX_BYTES) throw tooLarge(place);
  // nginx reads as many bytes as stat reports, so a device or a pipe is empty.
  if (stats && !stats.isFile() && !stats.isDirectory()) return EMPTY;
  try {
    return host.read(path, MAX_BYTES);
  } catch (error) {
    throw brokenConfig(place, fileError("open", String(path), (error as Error).cause ?? error).message);
  }
}

function tooLarge(place: string) {
  return brokenConfig(place, `over the limit of ${MAX_MIB} MiB`);
}
