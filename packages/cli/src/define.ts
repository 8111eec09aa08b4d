import { type Command, InvalidArgumentError } from "commander";
import { run, type Session } from "./session.ts";
import { examples } from "./terminal/text.ts";

type Work<Args extends unknown[]> = (session: Session, ...args: Args) => Promise<unknown>;

export interface Subcommand extends Command {
  /** Like `action`, but `work` runs in a session, which it gets before commander's arguments. */
  perform<Args extends unknown[]>(work: Work<Args>): void;
}

/** A subcommand, which cannot be declared without an example. */
export function command(
  parent: Command,
  usage: string,
  description: string,
  ...shown: [string, ...string[]]
): Subcommand {
  const self = parent.command(usage).description(description).addHelpText("after", examples(shown));
  const perform = <Args extends unknown[]>(work: Work<Args>) =>
    self.action((...args) => run(self, (session) => work(session, ...(args as Args))));
  return Object.assign(self, { perform });
}

/** For an option that may be repeated. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function wholeNumber(value: string): number {
  if (/^\d{1,9}$/.test(value)) return Number(value);
  throw new InvalidArgumentError("Give a whole number.");
}
