import type { Problem } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { listHosts } from "../fleet/hosts.ts";
import { messageOf } from "../system/failure.ts";
import { describeTime } from "../system/time.ts";
import { problem } from "./problem.ts";
import { storeProblems } from "./store.ts";

/** What every certificate depends on: the store, the schedule and the other hosts. */
export async function surroundingProblems(context: Context): Promise<Problem[]> {
  return [
    ...(await storeProblems(context)),
    ...(await scheduleProblems(context)),
    ...(await hostProblems(context)),
  ];
}

async function hostProblems(context: Context): Promise<Problem[]> {
  return (await listHosts(context))
    .filter(({ quiet }) => quiet)
    .map(({ id, seenAt }) =>
      problem("warning", "host-quiet", id, {
        message: `This host has been quiet since ${describeTime(Date.parse(seenAt))}`,
        hint: `Start its daemon, or run: certctl store forget-host ${id}`,
      }),
    );
}

/** A schedule that was installed must still run. Where none was, the system is asked nothing. */
async function scheduleProblems(context: Context): Promise<Problem[]> {
  if ((await context.records.schedule.ids()).length === 0) return [];
  const { find, whyDead } = await import("../schedule/installed.ts");
  const dead = await find(context)
    .then((found) => whyDead(context, found))
    .catch((error) => ({
      message: `The schedule cannot be checked: ${messageOf(error)}`,
      hint: "Mend that, then run: certctl schedule install",
    }));
  return dead ? [problem("warning", "schedule-dead", undefined, dead)] : [];
}
