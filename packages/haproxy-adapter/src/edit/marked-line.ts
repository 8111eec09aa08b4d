// Every line that certctl adds or changes ends in a comment that says what was added, and for which
// certificate. These marks are all the record there is, so they survive whatever else the user edits:
//
//     bind :443 ssl crt /a.pem # certctl(a.test) added this line, "crt /a.pem"
//
// Two certificates may claim the same line or words. Those then stay until both are withdrawn.

const MARK = / # certctl\(([^()\s]+)\) added ((?:(?:this line|"[^"]*")(?:, )?)+)$/;
const WORD = /[ \t]*((?:\\.|"(?:\\.|[^"\\])*"|'[^']*'|[^ \t#"'\\])+)/gsy;
const WHOLE_LINE = "this line";

interface Mark {
  owner: string;
  ownsLine: boolean;
  phrases: string[];
}

/** A word as it is written, with its quotes, and where it ends. */
export interface Written {
  text: string;
  end: number;
}

/** One line of a file, without its LF. Its text has a character for each byte. */
export class MarkedLine {
  #text: string;
  #marks: Mark[] = [];
  readonly ending: string;

  constructor(line: string) {
    this.ending = line.endsWith("\r") ? "\r" : "";
    this.#text = line.slice(0, line.length - this.ending.length);
    for (let match = MARK.exec(this.#text); match; match = MARK.exec(this.#text)) {
      const [, owner = "", what = ""] = match;
      const phrases = [...what.matchAll(/"([^"]*)"/g)].map(([, phrase = ""]) => unescapeText(phrase));
      this.#marks.unshift({ owner: unescapeText(owner), ownsLine: what.startsWith(WHOLE_LINE), phrases });
      this.#text = this.#text.slice(0, match.index);
    }
  }

  get indent(): string {
    return /^[ \t]*/.exec(this.#text)?.[0] ?? "";
  }

  get isComment(): boolean {
    return this.#text.trimStart().startsWith("#");
  }

  /** The certificates for which the whole line was added. */
  get owners(): string[] {
    return this.#marks.filter(({ ownsLine }) => ownsLine).map(({ owner }) => owner);
  }

  /** The certificates for which anything was added. */
  get claimants(): string[] {
    return this.#marks.map(({ owner }) => owner);
  }

  /** The certificates for which this phrase was added. */
  ownersOf(phrase: string): string[] {
    return this.#marks.filter(({ phrases }) => phrases.includes(phrase)).map(({ owner }) => owner);
  }

  phrasesOf(owner: string): string[] {
    return this.#marks.find((each) => each.owner === owner)?.phrases ?? [];
  }

  words(): Written[] {
    return [...this.#text.matchAll(WORD)].map((match) => ({
      text: match[1] ?? "",
      end: match.index + match[0].length,
    }));
  }

  hasAdded(phrase: string): boolean {
    return this.#marks.some(({ phrases }) => phrases.includes(phrase));
  }

  claim(owner: string): this {
    this.#markOf(owner).ownsLine = true;
    return this;
  }

  /** Puts a phrase after each of these words, by default the last. One that is there already is shared. */
  add(owner: string, phrase: string, after = this.words().slice(-1)): this {
    for (const { end } of this.hasAdded(phrase) ? [] : after.toReversed()) {
      this.#text = `${this.#text.slice(0, end)} ${phrase}${this.#text.slice(end)}`;
    }
    const { phrases } = this.#markOf(owner);
    if (!phrases.includes(phrase)) phrases.push(phrase);
    return this;
  }

  /** Puts another phrase, or none, in the very place of one that was added. */
  replace(phrase: string, next?: string): void {
    this.#remove(phrase, next ? ` ${next}` : "");
    for (const mark of this.#marks)
      mark.phrases = mark.phrases.flatMap((each) => (each === phrase ? (next ?? []) : each));
    this.#marks = this.#marks.filter(({ ownsLine, phrases }) => ownsLine || phrases.length > 0);
  }

  /** Makes all that was added for one certificate another's. */
  handOver(former: string, owner: string): void {
    const old = this.#marks.find((each) => each.owner === former);
    if (!old) return;
    this.#marks = this.#marks.filter((each) => each !== old);
    const mark = this.#markOf(owner);
    mark.ownsLine ||= old.ownsLine;
    mark.phrases = [...new Set([...old.phrases, ...mark.phrases])];
  }

  /** Takes out what only this owner needs. False when that is the whole line. */
  withdraw(owner: string): boolean {
    const mark = this.#marks.find((each) => each.owner === owner);
    if (!mark) return true;
    this.#marks = this.#marks.filter((each) => each !== mark);
    for (const phrase of mark.phrases.toReversed()) if (!this.hasAdded(phrase)) this.#remove(phrase);
    if (mark.ownsLine) for (const heir of this.#marks) heir.ownsLine = true;
    return !mark.ownsLine || this.#marks.length > 0;
  }

  toString(): string {
    const marks = this.#marks.map(({ owner, ownsLine, phrases }) => {
      const what = [
        ...(ownsLine ? [WHOLE_LINE] : []),
        ...phrases.map((each) => `"${escapeText(each, /["%]/g)}"`),
      ];
      return ` # certctl(${escapeOwner(owner)}) added ${what.join(", ")}`;
    });
    return this.#text + marks.join("") + this.ending;
  }

  #remove(phrase: string, instead = ""): void {
    const words = this.words();
    const ends = new Set(words.map(({ end }) => end));
    for (const { end } of words.toReversed()) {
      const stop = end + phrase.length + 1;
      if (ends.has(stop) && this.#text.startsWith(` ${phrase}`, end)) {
        this.#text = this.#text.slice(0, end) + instead + this.#text.slice(stop);
      }
    }
  }

  #markOf(owner: string): Mark {
    const known = this.#marks.find((each) => each.owner === owner);
    const mark = known ?? { owner, ownsLine: false, phrases: [] };
    if (!known) this.#marks.push(mark);
    return mark;
  }
}

export function escapeOwner(owner: string): string {
  return escapeText(owner, /[()\s%]/g);
}

function escapeText(text: string, special: RegExp): string {
  return text.replace(special, (char) => `%${char.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

export function unescapeText(text: string): string {
  return text.replace(/%([\da-f]{2})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}
