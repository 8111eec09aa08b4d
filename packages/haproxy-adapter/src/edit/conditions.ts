// The conditions that certctl writes. They are inline, so that no ACL of the user's is extended by accident.
import { isIPv6 } from "node:net";
import { CHALLENGE_PATH } from "../config/condition.ts";
import { type Line, MAX_WORDS } from "../config/lines.ts";
import type { Draft } from "./draft.ts";

/** The rest of a line's words are for its action and its other conditions. */
const NAMES_PER_LINE = MAX_WORDS / 2 - 2;
const HOST = "hdr(host),field(1,:)";

export const IS_CHALLENGE = `{ path_beg ${CHALLENGE_PATH} }`;

export interface HostTest {
  test: string;
  /** The host that passed the test, without its port, for use in a redirect. */
  host: string;
}

/** Tests of which one holds for each of these names, and none for any other. */
export function hostTests(names: string[]): HostTest[] {
  const exact = names.filter((name) => !name.startsWith("*") && !isIPv6(name));
  const patterns: string[] = [];
  while (exact.length > 0) patterns.push(exact.splice(0, NAMES_PER_LINE).join(" "));
  for (const name of names.filter((each) => each.startsWith("*"))) {
    patterns.push(`-m reg '^[a-z0-9_-]+${name.slice(1).replaceAll(".", "[.]")}$'`);
  }
  return [
    ...patterns.map((pattern) => ({ test: `{ ${HOST} -i ${pattern} }`, host: `%[${HOST}]` })),
    ...names
      .filter((name) => isIPv6(name))
      .map((name) => ({ test: `{ hdr_beg(host) -i [${name}] }`, host: `[${name}]` })),
  ];
}

/** Keeps a rule of the user's from applying whenever `test` holds. */
export function exempt(draft: Draft, rule: Line, test: string): void {
  const line = draft.written(rule);
  const words = line.words().map(({ text }) => text);
  if (words.includes("unless")) {
    line.add(draft.owner, `|| ${test}`);
    return;
  }
  if (!words.includes("if") || line.hasAdded("if")) line.add(draft.owner, "if");
  // A condition has no brackets, so each of its alternatives gets the exception.
  const condition = line.words().slice(line.words().findIndex(({ text }) => text === "if"));
  const starts = condition.filter(({ text }) => /^(if|or|\|\|)$/i.test(text));
  line.add(draft.owner, `!${test}`, starts);
}

/** Whether `exempt` has been there, for any certificate. */
export function isExempted(draft: Draft, rule: Line, test: string): boolean {
  return [`|| ${test}`, `!${test}`].some((phrase) => draft.written(rule).hasAdded(phrase));
}
