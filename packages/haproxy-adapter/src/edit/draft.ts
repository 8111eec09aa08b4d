import type { ConfigChange } from "@certctl/core/adapter";
import { isProxy, type Line, placeOf, readBytes, type Section } from "../config/lines.ts";
import type { Config } from "../config/model.ts";
import { unclear } from "../errors.ts";
import { Lists, listOf } from "./lists.ts";
import { MarkedLine } from "./marked-line.ts";

/** The kinds of rule in the order in which HAProxy runs them. It warns of a section that has another order. */
const PHASES = [
  /^tcp-request (connection|session)/,
  /^tcp-request content/,
  /^monitor fail/,
  /^http-request /,
  /^redirect /,
  /^use_backend /,
  /^use-server /,
];

interface Row {
  /** The rows of the sections that are added in front of it. */
  sections?: Row[];
  above: MarkedLine[];
  line: MarkedLine;
  below: MarkedLine[];
  isGone?: boolean;
}

interface File {
  before: string;
  rows: Row[];
}

/** An edit for one certificate, in memory. Lines are named by their place in the files as they were read. */
export class Draft {
  readonly owner: string;
  readonly lists: Lists;
  readonly #config: Config;
  readonly #files = new Map<string, File>();
  /** The rows of added sections, by the places that were made up for them. */
  readonly #added = new Map<string, Row>();

  constructor(config: Config, owner: string) {
    this.#config = config;
    this.lists = new Lists(config.host);
    this.owner = owner;
  }

  /** The line as it is written, for reading or for adding words. */
  written({ at, words }: Line): MarkedLine {
    const { line } = this.#row(at);
    if (line.words()[0]?.text.replace(/["']/g, "") === words[0]) return line;
    throw unclear(
      `Cannot edit ${at}: the line is not as it was read`,
      "Save the file as UTF-8 with LF or CRLF line ends, and run the command again.",
    );
  }

  /** Whether certctl added the line, for any certificate. */
  isOurs({ at }: Line): boolean {
    return this.#row(at).line.owners.length > 0;
  }

  /** The certificates for which certctl added this phrase to the line. */
  ownersOf({ at }: Line, phrase: string): string[] {
    return this.#find(at, 0)?.line.ownersOf(phrase) ?? [];
  }

  /** Whether the line was added only for other certificates, and so may go at any time. */
  isBorrowed({ at }: Line): boolean {
    const { owners } = this.#row(at).line;
    return owners.length > 0 && !owners.includes(this.owner);
  }

  /** Gives up a line that was added for this certificate. It goes, unless another has a claim on it too. */
  withdraw({ at }: Line): void {
    const row = this.#row(at);
    row.isGone = !row.line.withdraw(this.owner);
  }

  isGone({ at }: Line): boolean {
    return this.#row(at).isGone === true;
  }

  /** Takes over every line and word that was added under another name. */
  inherit(former: string): void {
    for (const { line } of this.#config.files.flatMap((path) => this.#file(path).rows)) {
      line.handOver(former, this.owner);
      const list = listOf(line);
      if (list) this.lists.handOver(list, former, this.owner);
    }
  }

  addBelow(anchor: Line, text: string): MarkedLine {
    const model = this.written(anchor);
    const line = this.#make(model.indent + text, model);
    this.#row(anchor.at).below.push(line);
    return line;
  }

  /** Adds a rule so that it runs before all others of its kind, outside any `.if` where that can be. */
  addRule(section: Section, text: string): void {
    const phase = phaseOf(text);
    const rules = section.lines.map((line) => ({ line, phase: phaseOf(line.words.join(" ")) }));
    const index = rules.findIndex((rule) => rule.phase >= phase);
    const anchor = rules[index]?.line ?? section.lines.at(-1);
    if (!anchor) throw new Error(`${section.at} has no lines`);
    const model = this.written(anchor);
    const line = this.#make(model.indent + text, model);
    if (index < 0) {
      this.#row(anchor.within?.end ?? anchor.at).below.push(line);
      return;
    }
    const mustFollow = rules
      .slice(0, index)
      .some((rule) => rule.phase >= 0 && rule.line.within === anchor.within);
    const staysInside = mustFollow && !anchor.undecided;
    this.#rowOverComments((!staysInside && anchor.within?.at) || anchor.at).above.push(line);
  }

  /**
   * Adds a section, indented like `model`, to which lines and rules can be added in turn. In front of every
   * `defaults` section it inherits nothing, such as TCP mode, a default backend or health checks.
   */
  addSection([header = "", ...body]: string[], model: Line | undefined): Section {
    const next = this.#config.sections.find((section) => section.type === "defaults" || isProxy(section));
    if (!next || !model) throw new Error("A section is added only for a frontend that exists");
    const anchor = this.#rowOverComments(next.within[0]?.at ?? next.at);
    const { indent } = this.written(model);
    const add = (text: string): Line => {
      const at = `${next.at}+${this.#added.size}`;
      const row = { above: [], line: this.#make(text, anchor.line), below: [] };
      this.#added.set(at, row);
      anchor.sections = [...(anchor.sections ?? []), row];
      return { words: text.trim().split(" "), at, folder: undefined, undecided: undefined };
    };
    const {
      at,
      words: [type = "", name = ""],
    } = add(header);
    return { type, name, at, within: [], lines: body.map((text) => add(indent + text)) };
  }

  /** Keeps a line that was added for another certificate until this one is withdrawn too. */
  share({ at }: Line | Section): void {
    const { line } = this.#row(at);
    if (line.owners.length > 0) line.claim(this.owner);
  }

  /** Our lists, then the files in their order. As HAProxy reads them, a backend of ours comes before the rules that use it. */
  changes(): ConfigChange[] {
    const edited = [...new Set(this.#config.files.map(this.#config.host.realPath))].flatMap((path) => {
      const { before = "", rows = [] } = this.#files.get(path) ?? {};
      const after = rows.flatMap(linesIn).join("\n");
      return after === before ? [] : { path, before, after };
    });
    return [...this.lists.changes(), ...edited];
  }

  #make(text: string, model: MarkedLine): MarkedLine {
    return new MarkedLine(text + model.ending).claim(this.owner);
  }

  /** A comment belongs to the line below it, and nothing should come between them. */
  #rowOverComments(at: string): Row {
    let up = 0;
    while (this.#find(at, up + 1)?.line.isComment) up++;
    return this.#find(at, up) ?? this.#row(at);
  }

  #row(at: string): Row {
    const row = this.#find(at, 0);
    if (row) return row;
    throw unclear(`${at} changed while it was being read`, "Run the command again.");
  }

  #find(at: string, up: number): Row | undefined {
    if (this.#added.has(at)) return up === 0 ? this.#added.get(at) : undefined;
    const [path, index] = placeOf(at);
    return this.#file(path).rows[index - up];
  }

  #file(written: string): File {
    const path = this.#config.host.realPath(written);
    let file = this.#files.get(path);
    if (!file) {
      const before = readBytes(this.#config.host, path);
      file = {
        before,
        rows: before.split("\n").map((text) => ({ above: [], line: new MarkedLine(text), below: [] })),
      };
      this.#files.set(path, file);
    }
    return file;
  }
}

function linesIn({ sections = [], above, line, below, isGone }: Row): MarkedLine[] {
  return [...sections.flatMap(linesIn), ...inOrder(above), ...(isGone ? [] : [line]), ...inOrder(below)];
}

function inOrder(added: MarkedLine[]): MarkedLine[] {
  const phase = (line: MarkedLine) => phaseOf(line.toString().trimStart());
  return added.toSorted((a, b) => phase(a) - phase(b));
}

function phaseOf(rule: string): number {
  return PHASES.findIndex((pattern) => pattern.test(rule));
}
