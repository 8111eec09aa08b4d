// HAProxy takes 64 words on a line, which is about thirty `crt`. A bind that is nearly full gets a crt-list of
// ours instead, in `certctl/` beside the configuration. A comment after an entry would be read as a filter, so
// its mark stands above it:
//
//     # certctl(a.test) added the next line
//     /var/lib/certctl/installed/haproxy/a.test.pem
import { basename, dirname, join } from "node:path";
import type { ConfigChange, Host } from "@certctl/core/adapter";
import { toBytes } from "@certctl/core/system";
import { placeOf, readBytes } from "../config/lines.ts";
import { unclear } from "../errors.ts";
import { escapeOwner, type MarkedLine, unescapeText } from "./marked-line.ts";

/** Owns the words `crt-list FILE` for as long as the list has an entry. No certificate has this name. */
export const LIST_OWNER = "*";
const FOLDER = "certctl";
const KEYWORD = "crt-list ";
const MARK = /^# certctl\(([^()\s]+)\) added the next line\r?$/;

/** The list that certctl gave this bind, if any. */
export function listOf(bind: MarkedLine): string | undefined {
  const bytes = bind.phrasesOf(LIST_OWNER)[0]?.slice(KEYWORD.length);
  return bytes && Buffer.from(bytes, "latin1").toString();
}

/** Changes to our lists, in memory. An entry keeps its line number until `changes`. */
export class Lists {
  readonly #files = new Map<string, { before?: string; lines: (string | undefined)[] }>();
  readonly #emptied = new Set<string>();
  readonly #host: Host;

  constructor(host: Host) {
    this.#host = host;
  }

  /** Adds the file to the bind's list. The first one gives the bind that list. */
  add(bind: MarkedLine, configFile: string, owner: string, pem: string): void {
    const path = listOf(bind) ?? this.#create(this.#host.realPath(join(dirname(configFile), FOLDER)));
    bind.add(LIST_OWNER, KEYWORD + plain(path));
    const lines = this.#linesOf(path);
    if (lines.at(-1) === "") lines.pop();
    lines.push(markFor(owner), plain(pem), "");
  }

  /** The certificate for which the entry at `FILE:LINE` was added. */
  ownerAt(at: string): string | undefined {
    const [path, index] = placeOf(at);
    return basename(dirname(path)) === FOLDER ? ownerIn(this.#linesOf(path)[index - 1]) : undefined;
  }

  /** Puts another file, or none, in the place of that entry. */
  replaceAt(at: string, pem: string | undefined): void {
    const [path, index] = placeOf(at);
    const lines = this.#linesOf(path);
    lines[index] = pem && plain(pem);
    if (!pem) lines[index - 1] = undefined;
  }

  ownersIn(path: string): string[] {
    return this.#linesOf(path).flatMap((line) => ownerIn(line) ?? []);
  }

  handOver(path: string, former: string, owner: string): void {
    const lines = this.#linesOf(path);
    for (const [index, line] of lines.entries()) if (ownerIn(line) === former) lines[index] = markFor(owner);
  }

  /** Takes out the owner's entries. False when nothing is left, and then the file goes too. */
  withdraw(path: string, owner: string): boolean {
    const lines = this.#linesOf(path);
    for (const [index, line] of lines.entries())
      if (ownerIn(line) === owner) lines.fill(undefined, index, index + 2);
    if (!lines.some(Boolean)) this.#emptied.add(path);
    return !this.#emptied.has(path);
  }

  changes(): ConfigChange[] {
    return [...this.#files].flatMap(([path, { before, lines }]) => {
      const after = this.#emptied.has(path)
        ? undefined
        : lines.filter((line) => line !== undefined).join("\n");
      return after === before || (before === undefined && !after) ? [] : { path, before, after };
    });
  }

  #create(folder: string): string {
    for (let count = 1; ; count++) {
      const path = join(folder, `${count}.crt-list`);
      if (this.#files.has(path) || this.#host.stat(path)) continue;
      this.#files.set(path, { lines: [] });
      return path;
    }
  }

  #linesOf(path: string): (string | undefined)[] {
    const known = this.#files.get(path);
    if (known) return known.lines;
    const before = this.#host.stat(path) ? readBytes(this.#host, path) : undefined;
    const lines = before?.split("\n") ?? [];
    this.#files.set(path, { before, lines });
    return lines;
  }
}

function markFor(owner: string): string {
  return `# certctl(${escapeOwner(owner)}) added the next line`;
}

function ownerIn(line = ""): string | undefined {
  const [, owner] = MARK.exec(line) ?? [];
  return owner && unescapeText(owner);
}

/** A crt-list has no quoting. */
function plain(path: string): string {
  if (!/[\s[\]#"'\\$\p{Cc}]/u.test(path)) return toBytes(path);
  throw unclear(
    `HAProxy's bind line is full, and a crt-list cannot be used with the path ${JSON.stringify(path)}`,
    "Use a path without spaces, brackets or quotes, or have the bind load a whole folder with `crt FOLDER/`.",
  );
}
