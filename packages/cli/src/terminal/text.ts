const COLOURS = { red: 31, green: 32, yellow: 33, dim: 2, bold: 1 };

export type Colour = keyof typeof COLOURS;
export type Paint = (colour: Colour, text: string) => string;

/** Names and messages come from files, servers and CAs. None of them gets to steer the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

export function isInteractive(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== "dumb";
}

export function painterFor(stream: NodeJS.WriteStream): Paint {
  if (!isInteractive(stream) || process.env.NO_COLOR) return (_colour, text) => text;
  return (colour, text) => `\x1b[${COLOURS[colour]}m${text}\x1b[0m`;
}

export type Cell = string | [text: string, colour: Colour | undefined];

/** Columns, each as wide as its widest cell. */
export function table(rows: Cell[][], paint: Paint): string {
  const cells = rows.map((row) =>
    row.map((cell) => {
      const [text, colour] = typeof cell === "string" ? [cell] : cell;
      return { text: printable(text).replace(/\s/g, " "), colour };
    }),
  );
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, { text }] of row.entries())
      widths[column] = Math.max(widths[column] ?? 0, widthOf(text));
  }
  const lines = cells.map((row) =>
    row
      .map(
        ({ text, colour }, column) =>
          (colour ? paint(colour, text) : text) + " ".repeat((widths[column] ?? 0) - widthOf(text)),
      )
      .join("  ")
      .trimEnd(),
  );
  return `${lines.join("\n")}\n`;
}

/** East Asian scripts take two columns a character. */
function widthOf(text: string): number {
  return text.length + (text.match(/[\u2e80-\ud7a3\uff01-\uff60]/g)?.length ?? 0);
}

export function examples(lines: string[]): string {
  return `\nExample${lines.length > 1 ? "s" : ""}:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}
