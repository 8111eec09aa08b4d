import type { DryRunResult, IssueOptions, IssueResult } from "../api/certificates.ts";
import type { Context } from "../context.ts";
import { describeCertificate } from "../health/describe.ts";
import { withEditLock } from "../planner/edits.ts";
import { prepareJob, targetsOf } from "../planner/job.ts";
import { rehearseEntry, runEntry } from "../planner/run.ts";
import { loadCertificate } from "../reconcile/certificates.ts";

/** An `apply` of one entry, whose settings that are left out stay as they are. Its failure is thrown. */
export function issue(context: Context, options: IssueOptions): Promise<IssueResult | DryRunResult> {
  const { dryRun, signal } = options;
  const mayEdit = targetsOf(options).some(({ editConfig }) => editConfig);
  return withEditLock(context, mayEdit, signal, async (): Promise<IssueResult | DryRunResult> => {
    const prepared = await prepareJob(context, options);
    const { name, intent } = prepared;
    const entry = { name, job: prepared, prepared };
    if (dryRun) {
      await rehearseEntry(context, entry, signal);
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
