import { all, type Directive } from "./directives.ts";
import { compilePattern } from "./patterns.ts";

export interface Location {
  place: string;
  block: Directive[];
  modifier: "=" | "^~" | "~" | "~*" | "";
  pattern: string;
  /** For a regular expression, what it matched. */
  captures?: string[];
}

/** The location that takes `uri`, after those that enclose it, as ngx_http_core_find_location chooses. */
export function findLocation(block: Directive[], uri: string): Location[] {
  const locations = all(block, "location").map(parseLocation);
  const exact = locations.find(({ modifier, pattern }) => modifier === "=" && pattern === uri);
  if (exact) return [exact];

  const [longest] = locations
    .filter(({ modifier, pattern }) => (modifier === "" || modifier === "^~") && uri.startsWith(pattern))
    .sort((a, b) => b.pattern.length - a.pattern.length);
  const byPrefix = longest ? [longest, ...findLocation(longest.block, uri)] : [];
  const isSettled = byPrefix.some(({ modifier, captures }) => modifier === "=" || captures);
  if (isSettled || longest?.modifier === "^~") return byPrefix;

  for (const location of locations.filter(({ modifier }) => modifier.startsWith("~"))) {
    const captures = compilePattern(location.pattern, location.modifier === "~*")?.exec(uri);
    if (captures) return [{ ...location, captures }, ...findLocation(location.block, uri)];
  }
  return byPrefix;
}

/** The space after the modifier is optional. */
export function parseLocation({ args, place, block = [] }: Directive): Location {
  const text = args.join("");
  const modifier = (["=", "^~", "~*", "~"] as const).find((sign) => text.startsWith(sign)) ?? "";
  return { place, block, modifier, pattern: text.slice(modifier.length) };
}

/** The paths that a block's locations name. A regular expression counts if it spells one out, as `^/admin` does. */
export function pathsIn(block: Directive[]): string[] {
  return all(block, "location").flatMap((directive) => {
    const { modifier, pattern, block: inner } = parseLocation(directive);
    const path = modifier.startsWith("~")
      ? /^\^?((?:[\w/-]|\\[./])+)\$?$/.exec(pattern)?.[1]?.replaceAll("\\", "")
      : pattern;
    const isPage = path?.startsWith("/") && !path.startsWith("/.certctl/");
    return [...(path && isPage ? [path] : []), ...pathsIn(inner)];
  });
}
