import { isUtf8 } from "node:buffer";
import {
  Composer,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  Parser,
  type Scalar,
  type YAMLMap,
} from "yaml";
import { CertctlError } from "../api/errors.ts";
import { amend } from "../system/failure.ts";
import { readInput } from "../system/input.ts";
import { decodeText } from "../system/text.ts";
import { asKeys } from "./hints.ts";

// A YAML or JSON file as plain values that remember their lines.

const MAX_BYTES = 8 * 1024 * 1024;
const MAX_DEPTH = 32;
/** With every alias expanded. An entry has some twenty. */
const MAX_VALUES = 1_000_000;
/** YAML 1.1's, which Ansible's users write. */
const BOOLEANS = /^(?:(yes|on)|no|off)$/i;

export type Path = readonly (string | number)[];

export class Document {
  readonly file: string;
  readonly value: unknown;
  readonly #counter = new LineCounter();
  /** For each list and mapping, where each of its members was written. */
  readonly #offsets = new WeakMap<object, Map<string, number>>();
  readonly #anchors = new Map<string, { value: unknown; size: number }>();
  #values = 0;

  constructor(file: string) {
    this.file = file;
    const [document, second] = new Composer({ uniqueKeys: false }).compose(
      this.#tokens(readText(file)),
      true,
    );
    const [error] = [
      ...(document?.errors ?? []),
      ...(document?.warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED") ?? []),
    ];
    if (error)
      throw this.#fault(
        error.pos[0],
        error.message,
        'Indent with spaces, and quote a value that begins with * or !, as in "*.example.com".',
      );
    if (second?.contents && !isScalar(second.contents))
      throw this.#fault(second.range[0], "A second document begins", "Put all under one `certificates`.");
    this.value = this.#convert(document?.contents, 0);
  }

  /** The line of the member at `path`, or of the nearest one above it that was written. */
  lineOf(path: Path): number {
    let [value, offset] = [this.value, 0];
    for (const key of path) {
      if (typeof value !== "object" || value === null) break;
      offset = this.#offsets.get(value)?.get(String(key)) ?? offset;
      value = (value as Record<string, unknown>)[key];
    }
    return this.#counter.linePos(offset).line;
  }

  /** The depth is watched as the text is read, since the next stage recurses. */
  *#tokens(text: string) {
    const parser = new Parser(this.#counter.addNewLine);
    this.#counter.addNewLine(0);
    for (const lexeme of new Lexer().lex(text)) {
      yield* parser.next(lexeme);
      if (parser.stack.length > MAX_DEPTH)
        throw this.#fault(
          parser.offset,
          `It is nested more than ${MAX_DEPTH} deep`,
          "Check that it is the right file.",
        );
    }
    yield* parser.end();
  }

  #convert(node: unknown, at: number, key?: string): unknown {
    if (isAlias(node)) {
      const found = this.#anchors.get(node.source);
      if (!found)
        throw this.#fault(
          node.range?.[0] ?? at,
          `There is no anchor named ${node.source.slice(0, 80)}`,
          'If it is a wildcard, quote it: "*.example.com".',
        );
      this.#count(found.size, at);
      return found.value;
    }
    const before = this.#values;
    this.#count(1, at);
    let value: unknown = null;
    if (isScalar(node)) value = this.#scalar(node, at, key);
    else if (isMap(node)) value = this.#mapping(node, at);
    else if (isSeq(node)) {
      const offsets = node.items.map((item) => offsetOf(item) ?? at);
      const list = node.items.map((item, index) => this.#convert(item, offsets[index] ?? at));
      this.#offsets.set(list, new Map(offsets.map((offset, index) => [String(index), offset])));
      value = list;
    }
    if ((isScalar(node) || isMap(node) || isSeq(node)) && node.anchor)
      this.#anchors.set(node.anchor, { value, size: this.#values - before });
    return value;
  }

  #scalar({ value, source = "", type }: Scalar, at: number, key?: string): unknown {
    if (type !== "PLAIN") return value;
    if (source === "" && key)
      throw this.#fault(
        at,
        `${key} has no value`,
        "Give it one, write {} or [] for an empty one, or delete the line.",
      );
    // YAML would read 0640 as six hundred and forty.
    if (key === "mode" && typeof value === "number") return source.replace(/^0o/, "");
    const match = BOOLEANS.exec(source);
    return match ? match[1] !== undefined : value;
  }

  #mapping({ items }: YAMLMap, at: number): object {
    const own = new Map<string, unknown>();
    const merged = new Map<string, unknown>();
    const offsets = new Map<string, number>();
    for (const pair of items) {
      const offset = offsetOf(pair.key) ?? at;
      if (!isScalar(pair.key))
        throw this.#fault(offset, "A key must be a word", "Quote a value that holds {{ or begins with *.");
      const key = String(pair.key.value).slice(0, 300);
      if (own.has(key)) throw this.#fault(offset, `${key} is given twice`, "Delete one of them.");
      const value = this.#convert(pair.value, offset, key);
      if (key !== "<<") own.set(key, value);
      offsets.set(key, offset);
      for (const source of key === "<<" ? [value].flat() : []) {
        if (typeof source !== "object" || source === null)
          throw this.#fault(offset, "<< takes a mapping", "Give it an alias of one.");
        for (const [name, inherited] of Object.entries(source)) {
          if (!merged.has(name)) merged.set(name, inherited);
          if (!offsets.has(name)) offsets.set(name, this.#offsets.get(source)?.get(name) ?? offset);
        }
      }
    }
    const mapping = Object.fromEntries([...merged, ...own]);
    this.#offsets.set(mapping, offsets);
    return mapping;
  }

  #count(values: number, at: number): void {
    this.#values += values;
    if (this.#values > MAX_VALUES)
      throw this.#fault(
        at,
        `With its aliases expanded, it has over ${MAX_VALUES} values`,
        "Put what entries share in `defaults`.",
      );
  }

  #fault(offset: number, message: string, hint: string): CertctlError {
    return faultsIn(this.file, [
      {
        line: this.#counter.linePos(offset).line,
        error: new CertctlError("INVALID_FILE", message, { hint }),
      },
    ]);
  }
}

/** A file that mixes UTF-8 with other bytes would be read as Latin-1 throughout, which spells its names wrongly. */
function readText(file: string): string {
  const bytes = Buffer.from(readInput(file, MAX_BYTES));
  const raw = isUtf8(bytes) || bytes.includes(0) ? "" : bytes.toString("latin1");
  if (!/[\xc2-\xf4][\x80-\xbf]/.test(raw)) return decodeText(bytes);
  const line = raw.split("\n").findIndex((each) => !isUtf8(Buffer.from(each, "latin1"))) + 1;
  const error = new CertctlError("INVALID_FILE", "This line is not UTF-8", {
    hint: "Type its accented letters again, and save the file as UTF-8.",
  });
  throw faultsIn(file, [{ line, error }]);
}

function offsetOf(node: unknown): number | undefined {
  return isScalar(node) || isMap(node) || isSeq(node) || isAlias(node) ? node.range?.[0] : undefined;
}

export interface Fault {
  line: number;
  error: CertctlError;
}

const FAULTS_SHOWN = 20;

/** One error for all that is wrong with a file. A fault that many entries share is told once. */
export function faultsIn(file: string, given: readonly Fault[]): CertctlError {
  const faults = given.map(({ line, error }) => ({ line, error: amend(error, [], asKeys(error.hint)) }));
  const distinct = [...new Map(faults.toReversed().map((each) => [each.error.message, each])).values()].sort(
    (one, other) => one.line - other.line,
  );
  const { code = "INVALID_FILE", hint, patch } = distinct[0]?.error ?? {};
  const lines = distinct
    .slice(0, FAULTS_SHOWN)
    .map(
      ({ line, error }) =>
        `${file}:${line}: ${error.message}${distinct.length > 1 ? `\n  ${error.hint}` : ""}`,
    );
  if (distinct.length > FAULTS_SHOWN) lines.push(`and ${distinct.length - FAULTS_SHOWN} more`);
  return new CertctlError(
    code === "INVALID_OPTION" || code === "INVALID_NAME" ? "INVALID_FILE" : code,
    lines.join("\n"),
    {
      hint: distinct.length > 1 || !hint ? "Nothing was changed. Fix these and run it again." : hint,
      patch,
    },
  );
}
