import type { FilePath, Host } from "./host.ts";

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

/** glob(3): sorted by bytes, no braces, no `**`, and a leading dot is matched only by a dot. */
export function expandGlob(host: Host, pattern: FilePath): Buffer[] {
  // In here a path has a character for each byte.
  const bytes = (path: string) => Buffer.from(path, "latin1");
  let paths = [""];
  for (const part of Buffer.from(pattern).toString("latin1").split("/").filter(Boolean)) {
    const literal = part.replace(/\\(.)/gs, "$1");
    const matcher = isGlob(part) ? compile(part) : undefined;
    paths = paths.flatMap((folder) => {
      if (matcher)
        return list(host, bytes(`${folder}/`)).flatMap((name) =>
          matcher.test(name) ? `${folder}/${name}` : [],
        );
      const path = `${folder}/${literal}`;
      return host.stat(bytes(path)) || host.readLink(bytes(path)) ? path : [];
    });
  }
  return paths.sort().map(bytes);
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

/** Like glob(3), skips a folder that it cannot read. */
function list(host: Host, folder: Buffer): string[] {
  try {
    return host.list(folder, "latin1");
  } catch {
    return [];
  }
}
