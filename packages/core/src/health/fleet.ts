import type { Problem } from "../api/operations.ts";
import { listHosts, onHost, otherHosts, whyOutdated } from "../fleet/hosts.ts";
import { FIRST_FORMAT } from "../store/store.ts";
import { describeTime } from "../system/time.ts";
import type { Facts } from "./facts.ts";
import { problem } from "./problem.ts";

/** What the other hosts of a shared store report, or fail to. */
export async function fleetProblems({ context }: Facts): Promise<Problem[]> {
  const quiet = (await listHosts(context))
    .filter(({ quiet }) => quiet)
    .map(({ id, seenAt }) =>
      problem("warning", "host-quiet", id, {
        message: `This host has been quiet since ${describeTime(Date.parse(seenAt))}`,
        hint: `Start its daemon, or run: certctl store forget-host ${id}`,
      }),
    );
  const others = await otherHosts(context);
  const open = others.flatMap(({ id, clients, stray }) => [
    ...(clients?.fault ? [problem("critical", "clients-affected", id, onHost(id, clients.fault))] : []),
    ...(stray ? [problem("critical", "not-a-target", id, onHost(id, stray))] : []),
  ]);
  const format = others.length > 0 ? await context.store.format() : FIRST_FORMAT;
  const outdated = others.flatMap((host) => {
    const fault = whyOutdated(host, format);
    return fault ? problem("warning", "host-outdated", host.id, fault) : [];
  });
  return [...quiet, ...open, ...outdated];
}
