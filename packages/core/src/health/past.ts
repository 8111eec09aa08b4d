import type { Problem } from "../api/operations.ts";
import { readableAuthorities } from "../ca/authority.ts";
import type { Context } from "../context.ts";
import { isPremature } from "../model/policy.ts";
import { describeTime } from "../system/time.ts";
import { problem } from "./problem.ts";
import { authorityProblems } from "./problems.ts";

// Faults that a pass fixes before it assesses its own work. Someone should hear of them all the same: clients were
// refused after a clock that was ahead, and a restored store has lost more than revocations.

export function wasRestored(name: string): Problem {
  return problem("warning", "ca-failing", name, {
    message: `The CA ${name} had lost revocations or CRLs, as after a restore. They have been put back`,
    hint: "Repeat whatever else was done since the backup.",
  });
}

/** To be asked before the CAs are tended. A record that cannot be read is reported elsewhere. */
export async function crlsAhead(context: Context): Promise<Problem[]> {
  const found = (await readableAuthorities(context)).flatMap(authorityProblems);
  return found.filter(({ code }) => code === "crl-not-yet-valid");
}

/** Of certificates that were just renewed, those whose last version had not begun to be valid. */
export async function replacedAhead(context: Context, renewed: readonly string[]): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const name of renewed) {
    const replaced = (await context.records.certificates.get(name).catch(() => undefined))?.data.versions[1];
    if (!replaced || !isPremature(replaced)) continue;
    const message = `It was not valid until ${describeTime(Date.parse(replaced.notBefore))}, so clients refused it. It was made anew`;
    problems.push(
      problem("critical", "not-yet-valid", name, {
        message,
        hint: "Find out why this host's clock was ahead.",
      }),
    );
  }
  return problems;
}
