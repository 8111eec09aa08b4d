import { lstatSync, readdirSync } from "node:fs";

const CLASSES: Record<string, string> = {
  alnum: "0-9A-Za-z",
  alpha: "A-Za-z",
  digit: "0-9",
  lower: "a-z",
  upper: "A-Z",
  xdigit: "0-9A-Fa-f",
};
const PIECE = /\\.|\[[!^]?\]?(?:\[:\w+:\]|[^\]])*\]|\*+|./gs;

export function isGlob(path: string): boolean {
  return /[*?[]/.test(path);
}

/**
 * glob(3) as nginx calls it: sorted by bytes, no braces, no `**`, and a leading dot is matched only by a
 * dot. Paths are absolute, with a character for each byte.
 */
export function expandGlob(pattern: string): string[] {
  let paths = [""];
  for (const part of pattern.split("/").filter(Boolean)) {
    const matcher = isGlob(part) ? compile(part) : undefined;
    paths = paths.flatMap((folder) => {
      const names = matcher
        ? list(folder).filter((name) => matcher.test(name))
        : [part.replace(/\\(.)/gs, "$1")];
      return names.map((name) => `${folder}/${name}`);
    });
  }
  return paths.filter(exists).sort();
}

function compile(part: string): RegExp {
  const literal = (text: string) => text.replace(/[^\w]/g, "\\$&");
  const source = part.replace(PIECE, (piece) => {
    if (piece.startsWith("*")) return ".*";
    if (piece === "?") return ".";
    if (piece.length < 3) return literal(piece.slice(-1));
    const members = piece
      .slice(1, -1)
      .replace(/^!/, "^")
      .replace(/\[:(\w+):\]|\]/g, (_, name?: string) => (name ? (CLASSES[name] ?? "") : "\\]"));
    return `[${members}]`;
  });
  try {
    return new RegExp(`^${part.startsWith(".") ? "" : "(?!\\.)"}${source}$`, "s");
  } catch {
    // A range that runs backwards matches nothing.
    return /(?!)/;
  }
}

/** Like glob(3), passes over what it cannot read. */
function list(folder: string): string[] {
  try {
    return readdirSync(Buffer.from(`${folder}/`, "latin1"), "latin1");
  } catch {
    return [];
  }
}

function exists(path: string): boolean {
  try {
    return Boolean(lstatSync(Buffer.from(path, "latin1")));
  } catch {
    return false;
  }
}
