import type { DryRunResult, IssueOptions, IssueResult } from "../api/certificates.ts";
import type { Context } from "../context.ts";
import { describeCertificate } from "../health/describe.ts";
import { withEditLock } from "../planner/edits.ts";
import { allowsEdit, prepareJob, withoutRepeats } from "../planner/job.ts";
import { planWithRoute } from "../planner/reroute.ts";
import { rehearseEntry, runEntry } from "../planner/run.ts";
import { loadCertificate } from "../reconcile/certificates.ts";

/** An `apply` of one entry, whose settings that are left out stay as they are. Its failure is thrown. */
export function issue(context: Context, options: IssueOptions): Promise<IssueResult | DryRunResult> {
  const { dryRun, signal } = options;
  return withEditLock(context, allowsEdit(options), signal, async (): Promise<IssueResult | DryRunResult> => {
    const planning = withoutRepeats(context);
    const prepared = await prepareJob(planning, options);
    const { name, intent } = prepared;
    const known = { name, request: intent.request };
    const addNames = options.addNames && (() => false);
    const planAgain = (unrouted?: string[]) =>
      prepareJob(planning, { ...options, addNames }, { known, unrouted });
    const entry = { name, job: prepared, prepared, planAgain };
    if (dryRun) {
      await rehearseEntry(context, entry, signal).catch(async (error) => {
        const routed = await planWithRoute(entry, error);
        await rehearseEntry(context, { name, job: routed, prepared: routed }, signal);
      });
      return { action: "rehearsed", name, names: intent.request.names };
    }
    const { action } = await runEntry(context, entry, signal);
    const scheduled = await isScheduled(context);
    const info = await describeCertificate(context, await loadCertificate(context, name));
    return { action: action === "issued" || action === "renewed" ? action : "unchanged", scheduled, ...info };
  });
}

export async function isScheduled({ home, records }: Context): Promise<boolean> {
  return home.isLocked("daemon") || (await records.schedule.ids()).length > 0;
}
