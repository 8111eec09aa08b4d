import { type Command, InvalidArgumentError } from "commander";

export function examples(lines: string[]): string {
  return `\nExample${lines.length > 1 ? "s" : ""}:\n${lines.map((line) => `  ${line}`).join("\n")}`;
}

/** A subcommand, which cannot be declared without an example. */
export function command(
  parent: Command,
  usage: string,
  description: string,
  ...shown: [string, ...string[]]
): Command {
  return parent.command(usage).description(description).addHelpText("after", examples(shown));
}

/** For an option that may be repeated. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function wholeNumber(value: string): number {
  if (/^\d{1,9}$/.test(value)) return Number(value);
  throw new InvalidArgumentError("Give a whole number.");
}
