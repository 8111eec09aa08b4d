import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { isAbsolute } from "node:path";
import type { ScheduleInfo } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { ONLY } from "../model/settings.ts";
import { cron } from "./cron.ts";
import type { InstalledEntry } from "./scheduler.ts";
import { systemdService, systemdTimer } from "./systemd.ts";

// Finds what is installed for a home, and assesses whether it will run.

export const SCHEDULERS = { service: systemdService(), timer: systemdTimer(), cron };
export type Kind = keyof typeof SCHEDULERS;
export const KINDS: Kind[] = ["service", "timer", "cron"];

export interface Found extends InstalledEntry {
  kind: Kind;
}

const REINSTALL = "Run: certctl schedule install";
const NAMES = { service: "systemd service", timer: "systemd timer", cron: "crontab line" };

export function idOf({ home }: Context): string {
  return `certctl-renew-${createHash("sha256").update(home.location).digest("hex").slice(0, 8)}`;
}

export async function find(context: Context, kinds = KINDS): Promise<Found | undefined> {
  for (const kind of kinds) {
    const entry = await SCHEDULERS[kind].read(idOf(context));
    if (entry) return { kind, ...entry };
  }
  return undefined;
}

/** What `schedule install` last installed, by its own note. */
export async function noted(context: Context) {
  const note = (await context.records.schedule.get(ONLY))?.data;
  if (!note) return undefined;
  const kind: Kind = note.daemon ? "service" : note.method === "cron" ? "cron" : "timer";
  return { ...note, kind };
}

/** Why the schedule renews nothing. Undefined if it works, or if there was never meant to be one. */
export async function whyDead(context: Context, found: Found | undefined): Promise<ScheduleInfo["dead"]> {
  if (!found) {
    const note = await noted(context);
    // Another user's crontab is not the one that was read.
    if (!note || (note.kind === "cron" && note.uid !== undefined && note.uid !== process.getuid?.()))
      return undefined;
    return dead(
      `its ${NAMES[note.kind]} is gone`,
      `${REINSTALL} (or, to do without: certctl schedule remove)`,
    );
  }
  const programs = found.command.slice(0, Math.max(found.command.indexOf("--home"), 0));
  const missing = [...programs, found.environmentFile].find(
    (path) => path && isAbsolute(path) && !existsSync(path),
  );
  if (missing) return dead(`it needs ${missing}, which has moved or is gone`);
  const idle = await SCHEDULERS[found.kind].whyIdle(idOf(context));
  return idle && dead(idle.message, idle.hint);
}

function dead(reason: string, hint = REINSTALL) {
  return { message: `The schedule is dead: ${reason}`, hint };
}
