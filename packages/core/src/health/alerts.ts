import { hostname } from "node:os";
import type { Alert, Problem } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { type AlertsRecord, ONLY } from "../model/settings.ts";
import type { Entry } from "../store/collection.ts";
import { toCertctlError } from "../system/failure.ts";
import { runHook } from "../system/process.ts";
import { iso, MINUTE } from "../system/time.ts";
import { readMutes } from "./mutes.ts";
import { dropSpareNote, readSpareNote, writeSpareNote } from "./spare-note.ts";

type Told = AlertsRecord["told"][string];
type Send = (alert: Alert) => Promise<void>;

export function withAlerts<T>(
  context: Context,
  work: (entry?: Entry<AlertsRecord>) => Promise<T>,
): Promise<T> {
  return context.home.withLock("alerts", async () => work(await context.records.alerts.get(ONLY)));
}

/**
 * After a full pass: tells each channel what has changed since it was last told. What fails to arrive is sent again.
 * The pass is still working on the `undecided` certificates, so none of them has recovered yet.
 */
export async function raiseAlerts(
  context: Context,
  problems: Problem[],
  undecided: string[] = [],
): Promise<void> {
  let wasLocked = false;
  try {
    await withAlerts(context, (entry) => {
      wasLocked = true;
      return tellAll(context, entry, problems, undecided);
    });
  } catch (error) {
    if (wasLocked || toCertctlError(error).code !== "IO") throw error;
    // A home that cannot take the lock is just what someone has to hear of.
    await tellAll(context, await context.records.alerts.get(ONLY), problems, undecided);
  }
}

async function tellAll(
  context: Context,
  entry: Entry<AlertsRecord> | undefined,
  problems: Problem[],
  undecided: string[],
): Promise<void> {
  if (!entry) return;
  const home = context.home.location;
  const spare = readSpareNote(home, entry.revision);
  const told: AlertsRecord["told"] = {};
  for (const [channel, send] of channelsOf(entry)) {
    const known = [...((spare ?? entry.data.told)[channel] ?? [])];
    told[channel] = known;
    await tell(context, send, known, problems, undecided).catch((error) => {
      const { message, hint } = toCertctlError(error);
      context.emit({
        type: "error",
        message: `An alert did not arrive, and will be sent again: ${message}`,
        hint,
      });
    });
  }
  try {
    if (JSON.stringify(told) !== JSON.stringify(entry.data.told))
      await context.records.alerts.save({ ...entry, data: { ...entry.data, told } });
    if (spare) dropSpareNote(home);
  } catch (error) {
    if (!(await writeSpareNote(home, { revision: entry.revision, told }))) throw error;
  }
}

/** Whether what an alert was about is still there. One that was removed has not recovered. */
async function stillExists(context: Context, { topic, name }: Told[number]): Promise<boolean> {
  if (name === undefined) return true;
  // What is muted has not recovered either.
  if (topic === `unmanaged ${name}`) return !(await readMutes(context)).some((each) => each.name === name);
  const { records } = context;
  const places = topic === `host ${name}` ? [records.hosts] : [records.certificates, records.authorities];
  return (await Promise.all(places.map((place) => place.ids()))).flat().includes(name);
}

/** Keeps `known` true to what has arrived, even if a later alert throws. */
async function tell(
  context: Context,
  send: Send,
  known: Told,
  problems: Problem[],
  undecided: string[],
): Promise<void> {
  const topicOf = ({ kind, name }: Problem) =>
    kind === "ca" || kind === "host" || kind === "unmanaged"
      ? `${kind} ${name}`
      : (name ?? (kind === "store" ? "" : `(${kind})`));
  // A problem that grows graver is news; one whose wording changes is not.
  const current = problems.map((problem) => ({
    problem,
    mark: {
      name: problem.name,
      topic: topicOf(problem),
      kind: `${problem.severity} ${problem.kind}${problem.code.endsWith("expired") ? " expired" : ""}`,
    },
  }));
  const isSame = (one: Told[number], other: Told[number]) =>
    one.topic === other.topic && one.kind === other.kind;
  const forget = (isOver: (mark: Told[number]) => boolean) =>
    known.splice(0, known.length, ...known.filter((each) => !isOver(each)));
  // One cause can fail both the renewal and the deploy, in the same words.
  const sent = new Set<string>();
  for (const { problem, mark } of current) {
    if (known.some((each) => isSame(each, mark))) continue;
    const alert = alertOf(
      ["expiry", "ca", "unmanaged"].includes(problem.kind) ? "expiring" : "failure",
      problem,
    );
    if (!sent.has(alert.text)) await send(alert);
    sent.add(alert.text);
    known.push(mark);
  }
  // While the store cannot be read, nothing is known to have recovered.
  if (problems.some(({ severity }) => severity === "unknown")) return;
  const open = new Set(problems.map(topicOf));
  // A recovery without a name speaks for the store and the schedule alike, so it waits for both.
  if (problems.some(({ name }) => name === undefined))
    for (const { name, topic } of known) if (name === undefined) open.add(topic);
  // One of several problems has ended: that is no recovery yet, but its return will be news.
  forget(
    (each) =>
      open.has(each.topic) &&
      !undecided.includes(each.topic) &&
      !current.some(({ mark }) => isSame(each, mark)),
  );
  for (const mark of new Map(known.map((each) => [each.topic, each])).values()) {
    const { topic, name } = mark;
    if (open.has(topic) || undecided.includes(topic)) continue;
    if (await stillExists(context, mark))
      await send(alertOf("recovery", { name, message: "All is well again" }));
    forget((each) => each.topic === topic);
  }
}

export function alertOf(
  event: Alert["event"],
  { name, message, hint }: Pick<Problem, "name" | "message" | "hint">,
): Alert {
  const host = hostname();
  const text = `certctl on ${host}: ${event}: ${name ? `${name}: ` : ""}${message.replaceAll("\n", " ")}`;
  return { event, name, message, hint, host, time: iso(Date.now()), text };
}

export function channelsOf(entry: Entry<AlertsRecord> | undefined): [string, Send][] {
  const [webhook, command] = [entry?.secrets.webhook, entry?.data.command];
  const channels: [string, Send][] = [];
  if (webhook)
    channels.push(["webhook", async (alert) => (await import("./webhook.ts")).post(new URL(webhook), alert)]);
  if (command) channels.push(["command", (alert) => runCommand(command, alert)]);
  return channels;
}

async function runCommand(command: string, { event, name = "", message, hint = "" }: Alert): Promise<void> {
  const env = {
    CERTCTL_EVENT: event,
    CERTCTL_NAME: name,
    CERTCTL_MESSAGE: message.replaceAll("\0", ""),
    CERTCTL_HINT: hint,
  };
  await runHook("alert command", command, { env, timeout: MINUTE });
}
