import type { CertctlError } from "../api/errors.ts";
import { type Context, serverLabel } from "../context.ts";
import { type Target, type TargetState, wasServed } from "../model/binding.ts";
import { iso } from "../system/time.ts";
import { digestOf } from "./files/installed-file.ts";
import { tendedFiles } from "./files/material.ts";
import type { Verification } from "./handshake/verify.ts";
import type { Destination, Plan } from "./plan.ts";

/** How a deployment ended: the target's next state. */
export interface Outcome extends Destination {
  state: TargetState;
  retry?: EditRetry;
}

/** An edit that was rolled back, and deserves a second try: as it is, or without its redirect, for that reason. */
export interface EditRetry {
  redirectLeftOut?: string;
  /** It was not tried at all, since it has failed before. There is no second try then. */
  isHeld?: boolean;
}

/** What is known of a target whose files are in place. */
export interface InstalledState extends Verification {
  stopped?: boolean;
  unconfirmed?: boolean;
  /** Set when this survey counts as the one of its round. */
  round?: number;
}

export function notRunning(context: Context, target: Target): InstalledState {
  return { reason: `${serverLabel(context, target)} is not running`, stopped: true };
}

/** The files are in place. Without a reason to doubt it, the server was also seen serving them. */
export function installed(plan: Plan, known: InstalledState): Outcome {
  const { stopped, servedNotAfter, findings, looked, unconfirmed } = known;
  const critical = findings?.find(({ severity }) => severity === "critical");
  const reason = critical?.message ?? known.reason;
  const before = plan.target.state;
  const tended = tendedFiles(plan.target).map(({ path }) => [path, before?.digests[path]]);
  const state: TargetState = {
    status: reason === undefined ? "verified" : "unverified",
    serial: plan.serial,
    digests: Object.fromEntries([
      ...plan.files.map(({ path, content }) => [path, digestOf(content)]),
      ...tended,
    ]),
    servedNotAfter: servedNotAfter === undefined ? undefined : iso(servedNotAfter),
    reason,
    stopped,
    wasServed: servedNotAfter !== undefined || wasServed(plan.target) || undefined,
    findings: findings?.length ? findings : undefined,
    looked,
    missedBy: known.missedBy,
    clients: before?.clients,
    doubtedWorkers: before?.doubtedWorkers,
    round: known.round ?? before?.round,
    unconfirmed: unconfirmed || undefined,
    redirectLeftOut: plan.edit ? undefined : before?.redirectLeftOut,
  };
  return { outline: plan.outline, target: plan.target, state };
}

/** The files are as they were, and so is all that we know of them. */
export function failed(
  { outline, target }: Destination,
  error: CertctlError,
  servedNotAfter?: number,
): Outcome {
  const state: TargetState = {
    status: "failed",
    serial: target.state?.serial,
    digests: target.state?.digests ?? {},
    servedNotAfter: servedNotAfter === undefined ? target.state?.servedNotAfter : iso(servedNotAfter),
    wasServed: wasServed(target) || undefined,
    missedBy: target.state?.missedBy,
    clients: target.state?.clients,
    doubtedWorkers: target.state?.doubtedWorkers,
    unconfirmed: target.state?.unconfirmed,
    redirectLeftOut: target.state?.redirectLeftOut,
    hold: target.state?.hold,
    error: error.toJSON(),
  };
  return { outline, target, state };
}
