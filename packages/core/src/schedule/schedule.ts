import { randomInt } from "node:crypto";
import { existsSync, rmSync } from "node:fs";
import { isAbsolute } from "node:path";
import { CertctlError } from "../api/errors.ts";
import type { ScheduleInfo, ScheduleOptions } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { isEnforcing } from "../host/selinux.ts";
import { arrangerOf, describeUser } from "../host/trust.ts";
import { currentVersion } from "../model/certificate.ts";
import { lifetimeRule } from "../model/policy.ts";
import { ONLY } from "../model/settings.ts";
import { PRIVATE, replaceFile } from "../store/durable.ts";
import { parseAddress } from "../system/address.ts";
import { invalidOption } from "../system/failure.ts";
import { HOUR, iso } from "../system/time.ts";
import { environmentFile, renderEnvironment } from "./environment.ts";
import { type Found, find, idOf, KINDS, type Kind, noted, SCHEDULERS, whyDead } from "./installed.ts";
import type { ScheduleEntry } from "./scheduler.ts";

export async function showSchedule(context: Context): Promise<ScheduleInfo> {
  const found = await find(context);
  const dead = await whyDead(context, found);
  return { installed: found !== undefined, ...(found && describe(found)), ...(dead && { dead }) };
}

/** Installing again keeps the kind and the minute, and brings the paths and the environment up to date. */
export async function installSchedule(
  context: Context,
  options: ScheduleOptions = {},
): Promise<ScheduleInfo> {
  if ([...context.command, context.home.location].some((word) => /\p{Cc}/u.test(word))) {
    throw invalidOption("A path with a control character cannot be scheduled", "Use a --home without one.");
  }
  const install = async (): Promise<ScheduleInfo> => {
    const before = await findAll(context);
    // A damaged note is about to be replaced, and must not stand in the way of that.
    const note = await noted(context).catch(() => undefined);
    const kind = chooseKind(
      options,
      (before.find(({ kind }) => kind === note?.kind) ?? before[0] ?? note)?.kind,
    );
    const metrics = options.metrics ?? (kind === "service" && !options.daemon ? note?.metrics : undefined);
    const entry = makeEntry(context, kind, metrics, before);
    checkProgram(context, kind);
    const info = describe({ kind, text: SCHEDULERS[kind].render(entry) });
    if (options.dryRun) return { installed: before.length > 0, ...info };

    await replaceFile(
      entry.environmentFile,
      renderEnvironment(context, { withHome: kind !== "cron" }),
      PRIVATE,
    );
    // The new one first, so that a failure leaves the old one renewing.
    await SCHEDULERS[kind].write(entry);
    for (const old of before) if (old.kind !== kind) await SCHEDULERS[old.kind].remove(entry.id);
    if (!note) await context.records.schedule.delete(ONLY);
    const { method, daemon } = info;
    await context.records.schedule.update(ONLY, () => ({
      method,
      daemon,
      metrics,
      uid: process.getuid?.(),
      installedAt: iso(Date.now()),
    }));
    const dead = await whyDead(context, await find(context, [kind]));
    if (dead) context.emit({ type: "warning", ...dead });
    if (kind !== "service") await warnOfShortLives(context);
    return { installed: true, ...info, ...(dead && { dead }) };
  };
  return options.dryRun ? install() : context.home.withLock("schedule", install);
}

/** The schedule runs these files unattended, as our user. */
function checkProgram({ host, command, emit }: Context, kind: Kind): void {
  const confined = command.map(host.realPath).find((path) => /^\/(root|home)\//.test(path));
  if (confined && kind !== "cron" && isEnforcing(host))
    throw new CertctlError("COMMAND_FAILED", `SELinux does not let systemd start ${confined}`, {
      hint: "Install Node and certctl under /usr, or add --method cron.",
    });
  const exposure = command
    .filter(isAbsolute)
    .map((path) => arrangerOf(host, path))
    .find(Boolean);
  if (exposure)
    emit({
      type: "warning",
      message: `The schedule runs a program that ${describeUser(host, exposure.uid)} can replace, by way of ${exposure.path}`,
      hint: "Install Node and certctl where only root can write, and run `certctl schedule install` from there.",
    });
}

/** An hourly pass is too slow for a certificate that expires within an hour of falling due. */
async function warnOfShortLives(context: Context): Promise<void> {
  const { certificates } = context.records;
  const names = [];
  for (const name of await certificates.ids()) {
    const record = (await certificates.get(name).catch(() => undefined))?.data;
    const version = record && currentVersion(record);
    if (version && !version.revokedAt && Date.parse(version.notAfter) - lifetimeRule(version) < HOUR)
      names.push(name);
  }
  if (names.length === 0) return;
  const more = names.length > 1 ? ` and ${names.length - 1} more` : "";
  context.emit({
    type: "warning",
    message: `${names[0]}${more} may expire between two hourly passes`,
    hint: "The daemon renews each on time: certctl schedule install --daemon",
  });
}

export async function removeSchedule(context: Context): Promise<ScheduleInfo> {
  const found = await findAll(context);
  for (const { kind } of found) await SCHEDULERS[kind].remove(idOf(context));
  rmSync(environmentFile(context), { force: true });
  await context.records.schedule.delete(ONLY);
  return { installed: false, ...(found[0] && describe(found[0])) };
}

/** There are several only if a switch from one to another was cut short. */
async function findAll(context: Context): Promise<Found[]> {
  const found = await Promise.all(KINDS.map((kind) => find(context, [kind])));
  return found.filter((entry) => entry !== undefined);
}

function describe({ kind, text }: Pick<Found, "kind" | "text">) {
  const method: ScheduleInfo["method"] = kind === "cron" ? "cron" : "systemd";
  return { method, ...(kind === "service" && { daemon: true }), text };
}

function chooseKind({ method, daemon, dryRun }: ScheduleOptions, before: Kind | undefined): Kind {
  if (method !== undefined && method !== "systemd" && method !== "cron")
    throw invalidOption(`"${method}" is not a scheduler`, "Use systemd or cron.");
  const hasSystemd = existsSync("/run/systemd/system") && process.getuid?.() === 0;
  if (daemon) {
    if (method === "cron")
      throw invalidOption("cron cannot keep a daemon running", "Leave out --method or --daemon.");
    if (hasSystemd || dryRun) return "service";
    throw invalidOption(
      "--daemon needs systemd, and root",
      "Leave out --daemon, or have your own supervisor run: certctl daemon",
    );
  }
  if (method) return method === "cron" ? "cron" : "timer";
  if (before && !(before === "service" && daemon === false)) return before;
  return hasSystemd ? "timer" : "cron";
}

function makeEntry(
  context: Context,
  kind: Kind,
  metrics: string | undefined,
  before: Found[],
): ScheduleEntry {
  const args = kind === "service" ? ["daemon"] : ["renew", "--quiet", "--rehearse"];
  if (metrics !== undefined) {
    if (kind !== "service") throw invalidOption("Only the daemon serves metrics", "Add --daemon.");
    parseAddress(metrics, "127.0.0.1");
    args.push("--metrics", metrics);
  }
  return {
    id: idOf(context),
    command: [...context.command, "--home", context.home.location, ...args],
    environmentFile: environmentFile(context),
    minute: before.find(({ minute }) => minute >= 0)?.minute ?? randomInt(60),
  };
}
