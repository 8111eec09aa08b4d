import type { CertctlEvent } from "../api/events.ts";
import type { TargetType } from "../api/targets.ts";
import { type Context, serverLabel } from "../context.ts";
import type { TargetState } from "../model/binding.ts";
import { doubtOf } from "../model/target-info.ts";
import type { Activation } from "../seams/adapter.ts";
import { isCaFile } from "./files/material.ts";
import { withKeyType } from "./fitness.ts";
import type { Client } from "./handshake/probe.ts";
import { describeListener } from "./listener.ts";
import type { Plan } from "./plan.ts";

/** The data of an event about this plan. */
export function eventData({ serial, target }: Plan): Pick<CertctlEvent, "serial" | "target"> {
  return { serial, target: { type: target.type as TargetType, file: target.files[0]?.path ?? "" } };
}

/** Tells the user how a deploy that was not rolled back has ended. */
export function announce(
  context: Context,
  plan: Plan,
  state: TargetState,
  activation: Activation,
  leftBehind: ReadonlySet<Client> = new Set(),
): void {
  const { outline, target, usage, files, edit } = plan;
  const { findings = [] } = state;
  const reason = doubtOf({ ...state, clients: undefined });
  const say = (type: CertctlEvent["type"], message: string, hint?: string, kind?: CertctlEvent["kind"]) =>
    context.emit({
      type,
      name: outline.name,
      message,
      ...(hint && { hint }),
      ...(kind && { kind, ...eventData(plan) }),
    });
  const kind = plan.isRepair ? "repaired" : "deployed";
  const list = (paths: readonly { path: string }[]) => paths.map(({ path }) => path).join(", ");
  const isFolder = target.type === "files";
  const written = files.filter(({ stale }) => stale);
  if (edit) say("done", `Edited ${list(edit)}`, undefined, "edited");
  if (written.some(({ role }) => isCaFile(role)) || (reason && isFolder))
    say("done", `Wrote ${list(written.length > 0 ? written : files)}`);

  const label = serverLabel(context, target);
  const addresses = [...new Set(usage.listeners.map(describeListener))].join(", ");
  const how = activation === "runtime-api" ? ", without a reload" : "";
  if (reason) {
    const hint = findings.find(({ message }) => message === reason)?.hint;
    say(
      "warning",
      `Installed${isFolder ? "" : ` at ${files[0]?.path}`}, not verified: ${reason}`,
      hint,
      kind,
    );
  } else
    say(
      "done",
      addresses
        ? `${label} is serving it on ${addresses}${how}`
        : `${label} says that it has loaded it${how}`,
      undefined,
      kind,
    );

  if (!reason && isFolder && !target.checkCmd && !target.state)
    say("notice", "That does not show that the server could start again. --check-cmd has it checked.");
  for (const { severity, message, hint } of findings.filter((each) => each.message !== reason)) {
    if (severity === "watched") say("notice", `${message}. \`certctl check\` watches it.`);
    else say("warning", message, hint);
  }
  for (const client of leftBehind) {
    const keyType = client === "RSA-only" ? "rsa2048" : "p256";
    say(
      "warning",
      `The key is now ${outline.keyType}, which ${client} clients cannot use`,
      `If you have any, ${withKeyType(outline, keyType)}.`,
    );
  }
}
