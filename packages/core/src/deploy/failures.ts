import { CertctlError } from "../api/errors.ts";
import { type Context, serverLabel } from "../context.ts";
import type { ConfigProblem } from "../seams/adapter.ts";
import { amend } from "../system/failure.ts";
import { describeDuration } from "../system/time.ts";
import { withOtherKey } from "./fitness.ts";
import type { Fault } from "./judge.ts";
import type { Plan } from "./plan.ts";

// How a transaction words its failures: the cause, what is being served now, and what to do.

export function refused(context: Context, plan: Plan, problem: ConfigProblem): CertctlError {
  const message = `${serverLabel(context, plan.target)} refuses the new files\n${problem.message}`;
  const hint = `It was not reloaded with them. Mend the cause and run ${plan.edit ? "this again" : "`certctl renew`"}; it will not issue again.`;
  return amend(new CertctlError("CONFIG_REJECTED", message, { hint }), [oldFiles(plan)]);
}

export function stranded(): CertctlError {
  return new CertctlError("CONFIG_REJECTED", "Its edit was made together with one that failed", {
    hint: "Mend that one first.",
  });
}

export function notServed(
  context: Context,
  { target, usage, old, outline }: Plan,
  fault: Fault | undefined,
  log?: string,
): CertctlError {
  const unseen = old && !target.inPlace && fault?.message.includes("old certificate");
  const usual = [
    usage.hint,
    fault?.message.includes("HANDSHAKE_FAILURE") &&
      `If its ciphers do not fit a ${outline.keyType} key, add some that do, or ${withOtherKey(outline)}.`,
    target.reloadCmd ? "Check that the reload command reaches the server." : "Check the server's log.",
    unseen && "If it runs in a container that mounts single files, install with --in-place.",
  ];
  const lines = [`${serverLabel(context, target)} ${fault?.message}`, log];
  return new CertctlError("VERIFY_FAILED", lines.filter(Boolean).join("\n"), {
    hint: fault?.hint ?? usual.filter(Boolean).join(" "),
  });
}

/** `lasting` is what is still wrong with the old files back. */
export function rolledBack(context: Context, plan: Plan, error: CertctlError, lasting?: Fault): CertctlError {
  const trouble = lasting && `Even so, ${serverLabel(context, plan.target)} ${lasting.message}.`;
  const hint = error.hint.includes("--key-type")
    ? error.hint
    : `${error.hint} ${plan.edit ? "Running this again" : "The next `certctl renew`"} deploys it without issuing again.`;
  return amend(error, [oldFiles(plan), trouble], hint);
}

function oldFiles({ old, files, edit }: Plan): string | undefined {
  if (edit) return "The configuration and the files are as they were before.";
  if (!files.some(({ changed }) => changed)) return undefined;
  if (!old) return "The files are as they were before.";
  const left = old.notAfter - Date.now();
  return `The old files are back in place${left > 0 ? ` and valid for another ${describeDuration(left)}` : ", but have expired"}.`;
}
