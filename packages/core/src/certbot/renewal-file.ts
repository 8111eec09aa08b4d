import { isUtf8 } from "node:buffer";
import { CertctlError } from "../api/errors.ts";
import type { Host } from "../host/host.ts";
import { decodeText } from "../system/text.ts";

/** Values by section and key. The lines before any section are under "". Every value is a list. */
export type Sections = Map<string, Map<string, Values>>;

/** `text` is the line as it was written, where unquoted commas have split it. */
type Values = string[] & { text?: string };

const MAX_BYTES = 1024 * 1024;
/** It ends at the quotes that end a line, since the text may itself end in a quote. */
const TRIPLE_QUOTED = /("""|''')([\s\S]*?)\1(?=[ \t]*(?:[#\n]|$))/y;
const ITEM = /"([^"\n]*)"(?=[ \t]*(?:[,#\n]|$))|'([^'\n]*)'(?=[ \t]*(?:[,#\n]|$))|([^,#\n]*)/y;

/** The INI dialect of Python's ConfigObj, in which certbot keeps a certificate's settings. */
export function readSections(host: Host, path: string): Sections {
  const bytes = host.read(path, MAX_BYTES);
  // certbot writes UTF-8, and UTF-16 shows by its zeros. Guessing a code page would change paths and commands.
  if (!isUtf8(bytes) && !bytes.includes(0))
    throw new CertctlError("INVALID_FILE", `${path} is not in UTF-8`, { hint: "Save it as UTF-8." });
  const text = decodeText(bytes);
  let section = new Map<string, string[]>();
  const sections: Sections = new Map([["", section]]);
  let at = 0;
  const take = (pattern: RegExp) => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const fault = (what: string) =>
    new CertctlError("INVALID_FILE", `Line ${text.slice(0, at).split("\n").length} of ${path} ${what}`, {
      hint: "Fix it, so that `certbot renew --dry-run` accepts it too.",
    });
  const takeValues = (): string[] => {
    if (/^("""|''')/.test(text.slice(at, at + 3))) {
      const value = take(TRIPLE_QUOTED)?.[2];
      if (value === undefined) throw fault("opens a quote that is never closed");
      return [value];
    }
    const values = [];
    do {
      const [, double, single, bare = ""] = take(ITEM) ?? [];
      values.push(double ?? single ?? bare.trim());
    } while (take(/[ \t]*,[ \t]*/y));
    return values;
  };
  while (at < text.length) {
    if (take(/\s+|#.*/y)) continue;
    const heading = take(/\[+([^[\]\n]*)\]+/y)?.[1];
    if (heading !== undefined) {
      section = new Map();
      sections.set(heading.trim(), section);
      continue;
    }
    const key = take(/([^=\n]+)=[ \t]*/y)?.[1];
    if (key === undefined) throw fault("is neither a setting nor a section");
    const start = at;
    const values: Values = takeValues().filter((value) => value !== "" && value !== "None");
    if (values.length > 1) values.text = text.slice(start, at).trim();
    section.set(key.trim().replace(/^(["'])(.*)\1$/, "$2"), values);
  }
  return sections;
}
