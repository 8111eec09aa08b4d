import type { Mute, Problem } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { ONLY } from "../model/settings.ts";
import { shellLine } from "../system/process.ts";

export async function readMutes(context: Context): Promise<Mute[]> {
  return ((await context.records.mutes.get(ONLY))?.data.mutes ?? []).filter(isInForce);
}

export function isInForce({ until }: Mute): boolean {
  return until === undefined || Date.parse(until) > Date.now();
}

/** Leaves out the warnings that a person has muted, and counts them. */
export class Mutes {
  count = 0;
  readonly #names: Set<string>;

  constructor(mutes: readonly Mute[]) {
    this.#names = new Set(mutes.map(({ name }) => name.toLowerCase()));
  }

  /** `names` are all that the warning could be muted by. */
  filter(warning: Problem, names: readonly string[]): Problem[] {
    if (!names.some((name) => this.#names.has(name.toLowerCase()))) return [warning];
    this.count++;
    return [];
  }
}

export function orMute(name: string): string {
  return `To hear no more of it: ${shellLine("certctl", "alerts", "mute", name)}`;
}
