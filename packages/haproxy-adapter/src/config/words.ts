/** Marks a word that holds a variable whose value we do not know. No real word can hold a NUL. */
const UNKNOWN = "\0";
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t" };
const ESCAPE = /\\(?:x([\da-fA-F]{2})|([ \t#\\'"$nrt]))/y;
const VARIABLE = /\$(?:(\.?[A-Za-z_]\w*)|\{(\.?[A-Za-z_]\w*)(\[\*\])?(?:-([^}]*))?\})/y;

/** A variable's value, else the fallback, else undefined when there is no telling. */
export type Lookup = (name: string, fallback: string | undefined) => string | undefined;

export function isKnown(word: string): boolean {
  return !word.includes(UNKNOWN);
}

/** A word for a message, with its unknown variables as they were written. */
export function spell(word: string): string {
  return word.replaceAll(UNKNOWN, "");
}

/** Splits a line as §2.2 and §2.3 of HAProxy's configuration manual say. Undefined if a quote stays open. */
export function splitWords(line: string, lookup: Lookup): string[] | undefined {
  const words: string[] = [];
  let word: string | undefined;
  let quote: string | undefined;
  let at = 0;
  const add = (text: string) => {
    word = (word ?? "") + text;
  };
  const endWord = () => {
    if (word !== undefined) words.push(word);
    word = undefined;
  };
  const take = (pattern: RegExp) => {
    pattern.lastIndex = at;
    const match = pattern.exec(line);
    if (match) at = pattern.lastIndex;
    return match;
  };

  while (at < line.length) {
    const char = line.charAt(at);
    const escaped = char === "\\" && quote !== "'" && take(ESCAPE);
    const variable = char === "$" && quote === '"' && take(VARIABLE);
    if (escaped) {
      const [, hex, letter = ""] = escaped;
      add(hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (ESCAPES[letter] ?? letter));
    } else if (variable) {
      const [written, bare, braced, asList, fallback] = variable;
      const value = lookup(bare ?? braced ?? "", fallback) ?? UNKNOWN + written;
      for (const [index, part] of (asList ? value.split(/\s+/) : [value]).entries()) {
        if (index > 0) endWord();
        add(part);
      }
    } else {
      at++;
      if (char === quote) quote = undefined;
      else if (quote) add(char);
      else if (char === "#") break;
      else if (/[ \t\v\f]/.test(char)) endWord();
      else if (char === '"' || char === "'") {
        quote = char;
        add("");
      } else add(char);
    }
  }
  endWord();
  return quote ? undefined : words;
}

/** The word that follows each `keyword` among a line's options. */
export function valuesOf(words: readonly string[], ...keywords: string[]): string[] {
  return words.filter((_, index) => keywords.includes(words[index - 1] ?? ""));
}
