import { CertctlError } from "../api/errors.ts";
import { type Context, serverLabel } from "../context.ts";
import type { ConfigProblem } from "../seams/adapter.ts";
import { amend } from "../system/failure.ts";
import { shellQuote } from "../system/process.ts";
import { describeDuration } from "../system/time.ts";
import { cipherHint } from "./fitness.ts";
import type { Fault } from "./handshake/chain.ts";
import { otherFilesHint, type Plan } from "./plan.ts";
import type { Harm } from "./site/harm.ts";

// How a transaction words its failures: the cause, what is being served now, and what to do.

export function refused(context: Context, plan: Plan, problem: ConfigProblem): CertctlError {
  const message = `${serverLabel(context, plan.target)} refuses the new files\n${problem.output}`;
  const hint = `It was not reloaded with them. Fix the cause and run ${plan.edit ? "this again" : "`certctl renew`"}; it will not issue again.`;
  return amend(new CertctlError("CONFIG_REJECTED", message, { hint }), [oldFiles(plan)]);
}

export function stranded(): CertctlError {
  return new CertctlError("CONFIG_REJECTED", "Its edit was made together with one that failed", {
    hint: "Fix that one first.",
  });
}

export function notServed(context: Context, plan: Plan, fault: Fault, log?: string): CertctlError {
  const { target, usage, old, outline } = plan;
  const isUnseen = old && !target.inPlace && fault.cause === "old-certificate";
  const usual = [
    otherFilesHint(usage),
    target.reloadCmd ? "Check that the reload command reaches the server." : "Check the server's log.",
    isUnseen && "If it runs in a container that mounts single files, install with --in-place.",
  ];
  const message = [`${serverLabel(context, target)} ${fault.message}`, log].filter(Boolean).join("\n");
  if (fault.cause === "cipher")
    return new CertctlError("VERIFY_FAILED", message, { hint: cipherHint(outline) });
  const hint = fault.hint ?? usual.filter(Boolean).join(" ");
  return withRetryHint(plan, new CertctlError("VERIFY_FAILED", message, { hint }));
}

/** `isShared`: it may be the fault of another edit that was made with this one. */
export function harmful(
  context: Context,
  plan: Plan,
  harms: readonly Harm[],
  isShared: boolean,
): CertctlError {
  const lines = [
    `With the edit of ${serverLabel(context, plan.target)}'s configuration, visitors would be affected:`,
    ...harms.slice(0, 3).map(({ message }) => message),
  ];
  const hint =
    "Add HTTPS to the site by hand, and run this again without --edit-config; it will not issue again.";
  return new CertctlError(isShared ? "CONFIG_REJECTED" : "VERIFY_FAILED", lines.join("\n"), { hint });
}

export function withRetryHint({ edit, outline }: Plan, error: CertctlError): CertctlError {
  const retry = edit ? "Running this again" : `Then \`certctl renew ${shellQuote(outline.name)}\``;
  return amend(error, [], `${error.hint} ${retry} deploys it without issuing again.`);
}

/** `lasting` is what is still wrong with the old files back. */
export function rolledBack(context: Context, plan: Plan, error: CertctlError, lasting?: Fault): CertctlError {
  return amend(error, [
    oldFiles(plan),
    lasting && `Even so, ${serverLabel(context, plan.target)} ${lasting.message}.`,
  ]);
}

function oldFiles({ old, files, edit }: Plan): string | undefined {
  if (edit) return "The configuration and the files are as they were before.";
  if (!files.some(({ changed }) => changed)) return undefined;
  if (!old) return "The files are as they were before.";
  const left = old.notAfter - Date.now();
  return `The old files are back in place${left > 0 ? ` and valid for another ${describeDuration(left)}` : ", but have expired"}.`;
}
