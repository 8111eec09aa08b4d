import { CertctlError } from "@certctl/core/api";

/** Words up to a `;` or a `{`, or a lone `}`. */
export interface Statement {
  words: string[];
  end: ";" | "{" | "}";
  line: number;
  /** Offsets of its first character and of the one after its last. */
  from: number;
  to: number;
}

const SPACE = " \t\r\n";
const ESCAPES: Record<string, string> = { t: "\t", r: "\r", n: "\n" };
/** All that the Lua module's own scanner knows: braces, long brackets, comments and one-line strings. */
const LUA_TOKEN = /[{}]|(?:--)?\[(=*)\[|--.*|["']/g;

export function brokenConfig(place: string, problem: string): CertctlError {
  return new CertctlError("CONFIG_BROKEN", `Cannot read nginx's configuration: ${place}: ${problem}`, {
    hint: "Fix it until `nginx -t` passes, then run the command again.",
  });
}

/**
 * Splits one file as ngx_conf_read_token does. `text` has a character for each byte, since nginx knows no
 * encoding. A Lua block comes out as a plain statement, without its code.
 */
export function* readStatements(text: string, file: string): Generator<Statement> {
  let at = 0;
  let line = 1;
  let counted = 0;
  const lineHere = () => {
    for (; counted < at; counted++) if (text[counted] === "\n") line++;
    return line;
  };
  const fail = (problem: string) => brokenConfig(`${file}:${lineHere()}`, problem);

  let words: string[] = [];
  let firstLine = 1;
  let from = 0;
  while (at < text.length) {
    const char = text.charAt(at);
    if (SPACE.includes(char)) {
      at++;
    } else if (char === "#") {
      at = endOfLine(text, at);
    } else if (char === "}") {
      if (words.length > 0) throw fail('unexpected "}"');
      yield { words: [], end: char, line: lineHere(), from: at, to: at + 1 };
      at++;
    } else if (char === ";" || char === "{") {
      if (words.length === 0) throw fail(`unexpected "${char}"`);
      const isLua = char === "{" && words[0]?.endsWith("_by_lua_block");
      const next = isLua ? endOfLua(text, at) : at + 1;
      if (next === undefined) throw fail("this Lua block is never closed");
      yield { words, end: isLua ? ";" : char, line: firstLine, from, to: next };
      words = [];
      at = next;
    } else {
      if (words.length === 0) [firstLine, from] = [lineHere(), at];
      if (char === '"' || char === "'") {
        const end = closingQuote(text, at);
        if (end === undefined) throw fail("this quote is never closed");
        words.push(unescaped(text.slice(at + 1, end)));
        at = end + 1;
        if (!`${SPACE};{)`.includes(text.charAt(at))) throw fail(`unexpected "${text[at]}" after a quote`);
      } else {
        const end = endOfWord(text, at);
        words.push(unescaped(text.slice(at, end)));
        at = end;
      }
    }
  }
  if (words.length > 0) throw brokenConfig(`${file}:${firstLine}`, 'unexpected end of file, expecting ";"');
}

function unescaped(word: string): string {
  if (!word.includes("\\")) return word;
  return word.replace(/\\(["'\\trn])/g, (_, char: string) => ESCAPES[char] ?? char);
}

function endOfLine(text: string, from: number): number {
  const end = text.indexOf("\n", from);
  return end < 0 ? text.length : end;
}

/** Inside a word, `#`, `}` and quotes are plain characters, and so is the `{` after a `$`. */
function endOfWord(text: string, from: number): number {
  let afterDollar = false;
  for (let at = from; at < text.length; at++) {
    const char = text.charAt(at);
    if (char === "{" && afterDollar) continue;
    afterDollar = char === "$";
    if (char === "\\") at++;
    else if (char === ";" || char === "{" || SPACE.includes(char)) return at;
  }
  return text.length;
}

function closingQuote(text: string, open: number, stopAt?: string): number | undefined {
  for (let at = open + 1; at < text.length && text[at] !== stopAt; at++) {
    if (text[at] === "\\") at++;
    else if (text[at] === text[open]) return at;
  }
  return undefined;
}

function endOfLua(text: string, open: number): number | undefined {
  const tokens = new RegExp(LUA_TOKEN);
  tokens.lastIndex = open;
  let depth = 0;
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const [token, level] = match;
    if (token === "{") depth++;
    else if (token === "}" && --depth === 0) return tokens.lastIndex;
    else if (token === '"' || token === "'") {
      tokens.lastIndex = (closingQuote(text, match.index, "\n") ?? match.index) + 1;
    } else if (level !== undefined) {
      const close = text.indexOf(`]${level}]`, tokens.lastIndex);
      if (close < 0) return undefined;
      tokens.lastIndex = close + level.length + 2;
    }
  }
  return undefined;
}
