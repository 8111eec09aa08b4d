import type { Problem } from "../api/operations.ts";
import { type Context, isShared } from "../context.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { ONLY } from "../model/settings.ts";
import { readWatch } from "../reconcile/watch.ts";
import { messageOf } from "../system/failure.ts";
import { DAY, describeTime } from "../system/time.ts";
import type { Facts } from "./facts.ts";
import { problem } from "./problem.ts";

const LONGEST_SILENCE = 3 * DAY;

/** Whether anything runs `renew`: what was installed must still be there, and passes must really happen. */
export async function scheduleProblems(facts: Facts): Promise<Problem[]> {
  const isInstalled = (await facts.context.records.schedule.ids()).length > 0;
  const dead =
    (isInstalled ? await whyBroken(facts.context) : undefined) ?? (await whySilent(facts, isInstalled));
  return dead ? [problem("warning", "schedule-dead", undefined, dead)] : [];
}

async function whyBroken(context: Context) {
  const { find, whyDead } = await import("../schedule/installed.ts");
  return find(context)
    .then((found) => whyDead(context, found))
    .catch((error) => ({
      message: `The schedule cannot be checked: ${messageOf(error)}`,
      hint: "Fix that, then run: certctl schedule install",
    }));
}

async function whySilent({ context, standings, isPassing }: Facts, isInstalled: boolean) {
  // In a fleet, a host that installs nothing needs no passes of its own.
  const needy = [...standings.values()].filter(
    ({ request, version, places, validation }) =>
      !version.revokedAt &&
      (places.length > 0 || validation || !(isShared(context) || sourceOf(request).isManual)),
  );
  if (isPassing || needy.length === 0 || context.home.isLocked("daemon")) return undefined;
  const passedAt = (await readWatch(context))?.passedAt;
  const installedAt = isInstalled ? (await context.records.schedule.get(ONLY))?.data.installedAt : undefined;
  // Earlier releases kept no note, so without one the silence counts from when this release was put here.
  const since = passedAt
    ? Date.parse(passedAt)
    : (context.host.stat(context.command.at(-1) ?? "")?.ctimeMs ?? Date.now());
  if (Date.now() - Math.max(since, installedAt ? Date.parse(installedAt) : 0) < LONGEST_SILENCE)
    return undefined;
  const silence = `no \`certctl renew\` has finished here since ${describeTime(since)}`;
  return isInstalled
    ? {
        message: `The schedule is dead: ${silence}`,
        hint: "Read its log, and run `certctl renew` by hand to see why. Then run: certctl schedule install",
      }
    : { message: `Nothing renews the certificates: ${silence}`, hint: "Run: certctl schedule install" };
}
