import type { Host } from "@certctl/core/adapter";
import { readLines } from "./lines.ts";

export interface CrtListEntry {
  crt: string;
  /** The words between the brackets. */
  options: string[];
  /** SNI filters in lower case. One that starts with `!` excludes a name. */
  filters: string[];
  at: string;
}

/** Each line is `<crtfile> [[options]] [[!]<snifilter> ...]`, with no quoting and no variables. */
export function readCrtList(host: Host, path: string): CrtListEntry[] {
  return readLines(host, path).flatMap((line, index) => {
    const open = line.indexOf("[");
    const close = line.indexOf("]", open);
    const bracketed = open >= 0 && close >= 0;
    const [crt, ...filters] = split(bracketed ? `${line.slice(0, open)} ${line.slice(close + 1)}` : line);
    if (!crt || crt.startsWith("#")) return [];
    return {
      crt,
      options: bracketed ? split(line.slice(open + 1, close)) : [],
      filters: withoutComment(filters).map((filter) => filter.toLowerCase()),
      at: `${path}:${index + 1}`,
    };
  });
}

/** HAProxy takes a trailing comment for filters: they select no real name, yet displace the certificate's own. */
function withoutComment(filters: string[]): string[] {
  const start = filters.findIndex((filter) => filter.startsWith("#"));
  if (start < 0) return filters;
  return start === 0 ? ["!*"] : filters.slice(0, start);
}

function split(text: string): string[] {
  return text.split(/\s+/).filter(Boolean);
}
