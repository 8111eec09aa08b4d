import { dirname, resolve } from "node:path";
import type { Host } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { decodeText } from "@certctl/core/system";
import { type Environment, runWith } from "./environment.ts";
import { isKnown, splitWords, valuesOf } from "./words.ts";

const MAX_FILE_BYTES = 32 * 1024 * 1024;
/** The most that HAProxy takes on a line. */
export const MAX_WORDS = 64;
const MAX_LINE_LENGTH = 1024 * 1024;
const MAX_NESTING = 100;
const MAX_CONDITIONS = 500;
const PROXIES = ["frontend", "backend", "listen"];
const SECTIONS = new Set([
  ...PROXIES,
  ..."global defaults peers resolvers userlist mailers program cache ring http-errors".split(" "),
  ..."fcgi-app log-forward log-profile crt-store traces acme".split(" "),
]);

export interface Line {
  words: string[];
  /** `file:line`. */
  at: string;
  /** The folder of its relative paths. Undefined means the one that HAProxy starts in. */
  folder: string | undefined;
  /** The place of the `.if` that we cannot decide, when the line is inside one. */
  undecided: string | undefined;
  /** The outermost `.if` that holds the line but not the start of its section. */
  within?: Span;
}

/** From an `.if` to its `.endif`, each as `file:line`. */
export interface Span {
  at: string;
  end?: string;
}

export interface Section {
  type: string;
  name: string;
  lines: Line[];
  /** `file:line` of its first line. */
  at: string;
  /** The `.if` blocks that it starts in, the outermost first. */
  within: Span[];
  /** The `defaults` section from which it inherits. */
  defaults?: Section;
}

export interface ReadContext {
  host: Host;
  environment: Environment;
  /** The folder that HAProxy starts in, or our best candidate when `cwdKnown` is false. */
  cwd: string;
  cwdKnown: boolean;
  /** The haproxy program, which judges `.if` conditions. */
  program: string | undefined;
}

/** Undefined is "cannot tell". */
export type Truth = boolean | undefined;

interface Block {
  span: Span;
  active: Truth;
  /** Whether this or an earlier branch was chosen. */
  taken: Truth;
}

export function isProxy(section: Section): boolean {
  return PROXIES.includes(section.type);
}

/** A section's lines that begin with one of these keywords, without those that may not count. */
export function linesOf({ lines }: Section, ...keywords: string[]): Line[] {
  return lines.filter(({ words, undecided }) => keywords.includes(words[0] ?? "") && !undecided);
}

/** The same, preceded by those that the section inherits. */
export function inheritedLines(section: Section, ...keywords: string[]): Line[] {
  const inherited = section.defaults ? inheritedLines(section.defaults, ...keywords) : [];
  return [...inherited, ...linesOf(section, ...keywords)];
}

/** Computes once for each section, for what is asked about each of a thousand names. */
export function perSection<T extends object>(compute: (section: Section) => T): (section: Section) => T {
  const known = new WeakMap<Section, T>();
  return (section) => {
    const value = known.get(section) ?? compute(section);
    known.set(section, value);
    return value;
  };
}

/** `FILE:LINE` as the file and the index of the line. */
export function placeOf(at: string): [path: string, index: number] {
  const colon = at.lastIndexOf(":");
  return [at.slice(0, colon), Number(at.slice(colon + 1)) - 1];
}

export function readLines(host: Host, path: string): string[] {
  return decodeText(host.read(path, MAX_FILE_BYTES)).split("\n");
}

/** Read as latin1, so that an edit preserves every byte. */
export function readBytes(host: Host, path: string): string {
  return host.read(path, MAX_FILE_BYTES).toString("latin1");
}

/** Reads the files in order, and leaves out what `.if` leaves out. */
export async function readSections(files: readonly string[], context: ReadContext): Promise<Section[]> {
  const { host, environment } = context;
  const judge = conditionJudge(context);
  const sections: Section[] = [];
  let defaultPath: string[] = [];

  for (const file of files) {
    const blocks: Block[] = [];
    let section: Section | undefined;
    let folder = folderFor(defaultPath, file, context.cwd);
    for (const [index, text] of readLines(host, file).entries()) {
      const at = `${file}:${index + 1}`;
      if (text.length > MAX_LINE_LENGTH) throw broken(at, "the line is longer than the limit of 1 MiB");
      const words = splitWords(text, (name, fallback) => {
        if (name === ".FILE") return file;
        if (name === ".LINE") return String(index + 1);
        if (name === ".SECTION") return section?.name || section?.type || "";
        return environment.lookup(name, fallback);
      });
      if (!words) throw broken(at, "unmatched quote");
      const [keyword, name = ""] = words;
      if (!keyword) continue;
      if (keyword.startsWith(".")) {
        await followDirective(blocks, words, at, judge);
      } else if (blocks.some((block) => block.active === false)) {
        // A branch that was not chosen.
      } else if (SECTIONS.has(keyword)) {
        const within = blocks.map(({ span }) => span);
        section = { type: keyword, name, lines: [], at, within, defaults: defaultsFor(words, sections) };
        sections.push(section);
      } else {
        const undecided = blocks.find((block) => block.active === undefined)?.span.at;
        const within = blocks.find(({ span }) => !section?.within.includes(span))?.span;
        section?.lines.push({ words, at, folder, undecided, within });
        if (section?.type !== "global" || undecided) continue;
        environment.apply(words);
        if (keyword === "default-path") {
          defaultPath = words.slice(1);
          folder = folderFor(defaultPath, file, context.cwd);
        }
      }
    }
    if (blocks[0]) throw broken(blocks[0].span.at, ".if has no .endif");
  }
  return sections;
}

/** The section named after `from`, else the latest. A `defaults` section itself inherits only by name. */
function defaultsFor(header: string[], earlier: Section[]): Section | undefined {
  const [from] = valuesOf(header, "from");
  if (!from && !PROXIES.includes(header[0] ?? "")) return undefined;
  return earlier.findLast(({ type, name }) => type === "defaults" && (!from || name === from));
}

function folderFor([mode, origin = ""]: string[], file: string, cwd: string): string | undefined {
  if (mode === "config") return dirname(file);
  if (mode === "parent") return dirname(dirname(file));
  return mode === "origin" ? resolve(cwd, origin) : undefined;
}

type Judge = (condition: string[], at: string) => Promise<Truth>;

async function followDirective(blocks: Block[], words: string[], at: string, judge: Judge): Promise<void> {
  const [keyword = "", ...condition] = words;
  if (![".if", ".elif", ".else", ".endif"].includes(keyword)) return;
  const previous = keyword === ".if" ? { span: { at } as Span, taken: false } : blocks.pop();
  if (!previous) throw broken(at, `${keyword} has no .if`);
  if (keyword === ".endif") {
    previous.span.end = at;
    return;
  }
  if (blocks.length >= MAX_NESTING) throw broken(at, `.if is nested deeper than the limit of ${MAX_NESTING}`);

  const skipped = previous.taken || blocks.some((block) => block.active === false);
  const holds = skipped ? false : keyword === ".else" || (await judge(condition, at));
  blocks.push({
    span: previous.span,
    active: holds && previous.taken === undefined ? undefined : holds,
    taken: holds === false ? previous.taken : holds,
  });
}

/** Asks `haproxy -cc`, which alone knows its version and features. */
function conditionJudge({ host, environment, program }: ReadContext): Judge {
  const answers = new Map<string, Truth>();
  return async (words, at) => {
    const condition = words.join(" ");
    if (/^\d*$/.test(condition)) return Number(condition) !== 0;
    const names = [...condition.matchAll(/defined\(\s*(\w+)/g)].map(([, name = ""]) => name);
    if (!program || !isKnown(condition) || !names.every((name) => environment.knows(name))) return undefined;

    const variables = environment.pick(names);
    const question = JSON.stringify([condition, ...variables]);
    if (!answers.has(question)) {
      if (answers.size >= MAX_CONDITIONS)
        throw broken(at, `more than ${MAX_CONDITIONS} different conditions`);
      const quoted = `'${condition.replaceAll("'", "'\\''")}'`;
      const { ok, ending, stdout, stderr } = await runWith(host, variables, [program, "-cc", quoted]);
      // Before 2.5 there is no -cc, and the usage text comes with the status that means "false".
      answers.set(question, ok || (ending === "exited with 1" && !stdout && !stderr ? false : undefined));
    }
    return answers.get(question);
  };
}

function broken(at: string, reason: string): CertctlError {
  return new CertctlError("CONFIG_BROKEN", `Cannot read HAProxy's configuration at ${at}: ${reason}`, {
    hint: "Fix that line, and check the result with `haproxy -c -f FILE`.",
  });
}

export function isDisabled(section: Section): boolean {
  return inheritedLines(section, "disabled", "enabled").at(-1)?.words[0] === "disabled";
}
