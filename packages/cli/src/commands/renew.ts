import type { CertificateResult, RenewOptions, RenewReport } from "@certctl/core/api";
import { describeTime } from "@certctl/core/system";
import type { Command } from "commander";
import { command } from "../define.ts";
import { restrainHeap } from "../heap.ts";
import type { Output } from "../terminal/output.ts";

export function renew(program: Command): void {
  command(
    program,
    "renew [names...]",
    "renew what is due, and deploy whatever is not being served",
    "certctl renew",
    "certctl renew --dry-run example.com",
  )
    .option("--dry-run", "rehearse every renewal, due or not, and change nothing")
    .option(
      "--rehearse",
      "afterwards, run the weekly dry runs that are due (or those named) and store the results",
    )
    .option("--force", "renew although not due")
    .perform(async ({ certctl, output, signal }, names: string[], flags: RenewOptions) => {
      output.showNames = true;
      await restrainHeap("young");
      const report = await certctl.renew({ ...flags, names, signal });
      summarise(output, report);
      output.result(report);
    });
}

function summarise(
  output: Output,
  { ok, certificates, authorities, rehearsals, problems, dryRun }: RenewReport,
): void {
  for (const { name, error } of authorities) if (error) output.failure(error, `CA ${name}`);
  for (const result of certificates) reportFailures(output, result, result.name);
  for (const result of rehearsals) reportFailures(output, result, `${result.name} (rehearsal)`);
  for (const { name, reason, byHand } of certificates)
    if (reason && !byHand) output.note(`${name} is skipped: ${reason}`);

  for (const { name, action, targets } of certificates) {
    // A target that was just deployed has had its warning, and one that nobody can probe needs no reminder.
    const stopped = action === "unchanged" && targets.find((target) => target.stopped);
    if (stopped) output.event({ type: "warning", name, message: `Not verified: ${stopped.reason}` });
  }

  const imported = certificates.filter(({ byHand }) => byHand);
  // What is left wrong, apart from the failures above.
  const told = new Set(
    [...certificates, ...authorities].filter(({ error }) => error).map(({ name }) => name),
  );
  for (const { name, message, hint = "", severity, kind } of problems.filter(
    (each) => !told.has(each.name ?? ""),
  )) {
    const isGrave = severity === "critical" || kind === "hook" || kind === "store";
    if (!ok && isGrave) output.event({ type: "error", name, message, hint });
    else if (kind === "expiry" && imported.some((each) => each.name === name))
      output.event({ type: "warning", name, message, hint });
    else if (kind === "schedule") output.event({ type: "warning", message, hint });
  }
  if (!ok) process.exitCode = 1;

  const resting = certificates.filter(({ action, byHand }) => action === "unchanged" && !byHand);
  const [next] = resting.flatMap(({ renewAt }) => renewAt ?? []).sort();
  if (certificates.length === 0) output.note("There are no certificates yet. `certctl issue` makes one.");
  else if (next && !dryRun) {
    const count = resting.length === 1 ? `${resting[0]?.name} is` : `${resting.length} certificates are`;
    output.note(`${count} not due; the next renewal is on ${describeTime(Date.parse(next))}.`);
  }
  noteImported(
    output,
    imported.filter(({ name }) => !problems.some((each) => each.name === name && each.kind === "expiry")),
  );
}

/** One line for all the imported certificates that need nothing yet. */
function noteImported(output: Output, imported: CertificateResult[]): void {
  const [end] = imported.flatMap(({ notAfter, renewAt }) => (renewAt && notAfter) || []).sort();
  if (!end) return;
  const date = describeTime(Date.parse(end));
  output.note(
    imported.length === 1
      ? `${imported[0]?.name} was imported and is renewed by hand; it expires on ${date}.`
      : `${imported.length} certificates were imported and are renewed by hand; the first expires on ${date}.`,
  );
}

/** A certificate's error often repeats its first target's. It is then printed only once. */
function reportFailures(output: Output, { error, targets }: CertificateResult, label: string): void {
  const errors = [error, ...targets.map((target) => target.error)].filter((each) => !!each);
  for (const each of new Map(errors.map((one) => [one.message, one])).values()) output.failure(each, label);
}
