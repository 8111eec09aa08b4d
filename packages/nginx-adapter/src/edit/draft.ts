import { dirname, join, resolve } from "node:path";
import type { ConfigChange, Host } from "@certctl/core/adapter";
import type { Source, Span } from "../config/directives.ts";
import type { Layout } from "../config/sites.ts";

// An edit does two things to the user's files, and each can be found again and taken back byte for byte:
//
//     include certctl/example.com.conf;                        one line, with all the rest in that file
//     #certctl example.com: ssl_certificate /etc/ssl/old.pem;  a directive that is switched off

/** Beside the main file, from whose folder nginx resolves an `include`. */
const FOLDER = "certctl";
/** A pattern for that folder in an `include`, or for the one that stands in for it in a container. */
export const ANY_FOLDER = `(?:/[\\w./-]*/\\.)?${FOLDER}`;
/** Ends a comment whose line break is ours, because code followed on the same line. */
export const OUR_BREAK = " #certctl";

/** In place of a certificate's name, for lines that stay as long as any site needs them. */
export const SHARED = "=shared";

interface Splice {
  from: number;
  to: number;
  text: string;
}

/** As a word that needs no quotes and is the same in any encoding. `=` is in no certificate's name. */
export function stemOf(name: string): string {
  return name === SHARED
    ? name
    : name.replace(/[^\w.@+-]/gu, (character) => `=${character.codePointAt(0)?.toString(16)}=`);
}

export function nameOf(stem: string): string {
  return stem.replace(/=([\da-f]{1,5})=/g, (_, hex: string) =>
    String.fromCodePoint(Number.parseInt(hex, 16)),
  );
}

/** The changes for one certificate, as they are being put together. */
export class Draft {
  readonly #layout: Layout;
  /** As an `include` names it, and as it lies. */
  readonly #written: string;
  readonly #folder: string;
  readonly #name: string;
  #ours = new Map<string, string>();
  #splices = new Map<string, { before: string; splices: Splice[] }>();

  constructor(layout: Layout, name: string, folder = FOLDER) {
    this.#written = folder;
    this.#layout = layout;
    this.#folder = layout.host.realPath(resolve(dirname(layout.file), folder));
    this.#name = stemOf(name);
  }

  /** Adds to the same changes, with lines that belong to no one certificate. */
  shared(): Draft {
    const draft = new Draft(this.#layout, SHARED, this.#written);
    draft.#ours = this.#ours;
    draft.#splices = this.#splices;
    return draft;
  }

  /** Has these lines read first in a block, ahead of any `return` of its own. */
  prepend(block: Span, lines: string[]): void {
    const { text } = block.source;
    const indent = /^[^\n]*\n\s*?([ \t]*)\S/.exec(text.slice(block.inside, block.to))?.[1] ?? "";
    this.#include(block.source, block.inside, indent, lines, 1);
  }

  /** Has these lines read right after a directive or block. */
  append({ source, from, to }: Span, lines: string[]): void {
    const line = source.text.slice(source.text.lastIndexOf("\n", from) + 1, from);
    this.#include(source, to, /^[ \t]*/.exec(line)?.[0] ?? "", lines, 2);
  }

  disable({ source, from, to }: Span): void {
    const mark = `#certctl ${this.#name}: `;
    const ending = restOfLine(source, to) === undefined ? OUR_BREAK + lineBreakOf(source) : "";
    const text = mark + source.text.slice(from, to).replaceAll("\n", `\n${mark}`) + ending;
    this.#splice(source, { from, to, text });
  }

  /** Our files come first, so that no `include` ever names one that is missing. */
  changes(): ConfigChange[] {
    const edited = [...this.#splices].map(([path, { before, splices }]) => ({
      path,
      before,
      after: splices
        .toSorted((one, other) => other.from - one.from || other.to - one.to)
        .reduce((text, splice) => text.slice(0, splice.from) + splice.text + text.slice(splice.to), before),
    }));
    return [
      ...[...this.#ours].map(([file, after]) => ({ path: join(this.#folder, file), after })),
      ...edited,
    ];
  }

  #include(source: Source, at: number, indent: string, lines: string[], first: number): void {
    if (lines.length === 0) return;
    const line = `include ${this.#written}/${this.fileWith(lines, first)};`;
    const rest = restOfLine(source, at);
    const from = at + (rest?.length ?? 0);
    this.#splice(source, {
      from,
      to: from,
      text: (rest === undefined ? " " : lineBreakOf(source) + indent) + line,
    });
  }

  /** Blocks that need the same lines share a file. One from an earlier edit is never rewritten. */
  fileWith(lines: string[], first: number): string {
    const header =
      this.#name === SHARED
        ? "# Added by certctl. It is taken out with the last site that needs it."
        : `# Added by certctl. \`certctl uninstall ${this.#name} nginx --edit-config\` takes it out again.`;
    const text = `${[header, ...lines].join("\n")}\n`;
    for (let count = first; ; count++) {
      const file = `${this.#name}${count > 1 ? `=${count}` : ""}.conf`;
      const taken = this.#ours.get(file) ?? textAt(this.#layout.host, join(this.#folder, file));
      if (taken === undefined) this.#ours.set(file, text);
      if ((taken ?? text) === text) return file;
    }
  }

  /** A file that several blocks include is changed once. */
  #splice(source: Source, splice: Splice): void {
    const path = this.#layout.host.realPath(source.path);
    const file = this.#splices.get(path) ?? { before: source.text, splices: [] };
    this.#splices.set(path, file);
    if (!file.splices.some(({ from, text }) => from === splice.from && text === splice.text))
      file.splices.push(splice);
  }
}

/** With a character for each byte. Undefined for a missing file. */
export function textAt(host: Host, path: string): string | undefined {
  return host.stat(path) && host.read(path).toString("latin1");
}

/** The host as it reads once these changes are made. */
export function withChanges(host: Host, changes: readonly ConfigChange[]): Host {
  const texts = new Map(changes.map(({ path, after }) => [path, after]));
  return {
    ...host,
    read(path, limit) {
      const text = texts.get(host.realPath(path.toString()));
      return text === undefined ? host.read(path, limit) : Buffer.from(text, "latin1");
    },
  };
}

/** Whether a directive comes from a file that an edit added. */
export function isAdded({ source }: Span): boolean {
  return source.text.startsWith("# Added by certctl.");
}

/** The blanks and comment up to the end of the line. Undefined when code follows. */
function restOfLine({ text }: Source, at: number): string | undefined {
  const rest = /[ \t]*(?:#[^\r\n]*)?(?=\r?\n|$)/y;
  rest.lastIndex = at;
  return rest.exec(text)?.[0];
}

function lineBreakOf({ text }: Source): string {
  return text.includes("\r\n") ? "\r\n" : "\n";
}
