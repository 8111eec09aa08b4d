import { expect } from "vitest";
import { startWebrootCa } from "../acme-site.ts";
import { startPebble, startPostgres, waitFor } from "../index.ts";
import { DAY, type FaultSite, faultSite } from "./fault-site.ts";
import type { Fault } from "./fault-table.ts";

// The rule: either a real client works and will go on working, or `check` is not OK and an alert has gone out.
// No fault here leaves clients safe for good, so each must be told. Once it is removed, one pass fixes everything.

export type Trial = Awaited<ReturnType<typeof startTrials>>;

/** Starts the servers that trials share. A trial puts one or two faults, in the table's order, into a new site. */
export async function startTrials() {
  const [ca, postgres] = await Promise.all([
    startWebrootCa({ validitySeconds: (90 * DAY) / 1000 }),
    startPostgres(),
  ]);
  const brief = await startPebble({ validitySeconds: 40 * 60, httpPort: ca.pebble.httpPort });

  return async (...faults: Fault[]): Promise<void> => {
    const database = await postgres.database();
    const site = await faultSite(ca, brief, faults.some((each) => each.needsDatabase) ? database : undefined);
    expect(await site.complaints()).toEqual([]);
    expect((await site.library.check()).problems).toEqual([]);

    for (const fault of faults) await fault.prepare?.(site);
    const removals = new Map<Fault, () => unknown>();
    for (const fault of faults) {
      removals.set(fault, await fault.inject(site, database));
      if (!fault.isPast) continue;
      await expectCheck(site, [fault]);
      if (fault === faults[0] && !fault.isHarmless) expect(await site.complaints()).not.toEqual([]);
    }

    // Of two that would mask each other, the later one has the last word.
    const masking = faults.findLast((one) => faults.some((other) => masks(one, other)));
    for (const shown of masking ? [[masking], faults.filter((each) => each !== masking)] : [faults]) {
      await expectTold(site, shown);
      if (faults.every(({ isHarmless, isPast }) => isHarmless || isPast))
        expect(await site.complaints(), story(site)).toEqual([]);
      for (const fault of shown.toReversed()) await removals.get(fault)?.();
    }

    if (!faults.every(({ isPast }) => isPast)) {
      await Promise.all(site.passes.map(({ done }) => done));
      await site.pass();
    }
    await expectWell(site);
  };
}

function masks(one: Fault, other: Fault): boolean {
  return one !== other && (one.stops ?? []).some((step) => step === "store" || other.needs?.includes(step));
}

function story({ passes, alerts }: FaultSite): string {
  const outputs = passes.map(({ seen }, index) => `--- pass ${index + 1} ---\n${seen.output}`);
  return ["", ...outputs, "--- alerts ---", ...alerts.map(({ text }) => text), ""].join("\n");
}

async function expectCheck(site: FaultSite, faults: Fault[]): Promise<void> {
  const { code, output } = await site.certctl().run("check");
  expect(code, output + story(site)).not.toBe(0);
  if (faults.some(({ isCritical }) => isCritical)) expect(code, output).toBe(2);
  for (const { says } of faults) expect(output, story(site)).toMatch(says);
}

/** One pass alerts in each fault's words. While a fault lasts, the next pass neither repeats nor withdraws that. */
async function expectTold(site: FaultSite, faults: Fault[]): Promise<void> {
  const { alerts } = site;
  await site.pass();
  // A pass that is stuck says so just before it alerts.
  for (const { says } of faults)
    await waitFor("an alert", () => alerts.some(({ text }) => says.test(text)), 15_000).catch(() =>
      expect.fail(`No alert says ${says}:${story(site)}`),
    );
  const lasting = faults.filter(({ isPast }) => !isPast);
  if (lasting.length === 0) return;

  await site.pass();
  await expectCheck(site, lasting);
  const told = alerts.filter(({ event }) => event !== "recovery").map(({ text }) => text);
  expect(told, `each is told once${story(site)}`).toEqual([...new Set(told)]);
  for (const { says } of lasting) {
    const since = alerts.slice(alerts.findLastIndex(({ text }) => says.test(text)));
    const withdrawn = since.filter(({ event, name }) => event === "recovery" && name === since[0]?.name);
    expect(withdrawn, story(site)).toEqual([]);
  }
}

async function expectWell(site: FaultSite): Promise<void> {
  expect((await site.passes.at(-1)?.done)?.code, story(site)).toBe(0);
  expect(await site.complaints(), story(site)).toEqual([]);
  await site.certctl().ok("check");
  const lastWords = [...new Map(site.alerts.map((alert) => [alert.name, alert])).values()];
  expect(
    lastWords.filter(({ event }) => event !== "recovery"),
    story(site),
  ).toEqual([]);
}
