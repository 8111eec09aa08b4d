import type { CheckReport, Problem } from "../api/operations.ts";
import { type Context, storesOf } from "../context.ts";
import { toCertctlError } from "../system/failure.ts";
import { raiseAlerts } from "./alerts.ts";
import { problem } from "./problem.ts";

/** A store that can only be read seems healthy until the first renewal or revocation. */
export async function storeProblems(context: Context): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const store of storesOf(context))
    await store.checkWritable().catch((cause) => {
      const error = toCertctlError(cause);
      const code = error.code === "STORE_KEY" ? "store-unreadable" : "store-unwritable";
      problems.push(problem("critical", code, undefined, error));
    });
  return problems;
}

/** The health of a store that could not be opened. */
export function unreadableReport(error: unknown): CheckReport {
  const problems = [problem("unknown", "store-unreadable", undefined, toCertctlError(error))];
  return { status: "unknown", certificates: 0, problems };
}

/** Never throws, as the caller has a graver error to throw. */
export async function alertUnreadable(context: Context, error: unknown): Promise<void> {
  try {
    if ((await context.records.alerts.ids()).length === 0) return;
    await raiseAlerts(context, unreadableReport(error).problems);
  } catch (cause) {
    context.emit({ type: "error", message: `Alerts failed: ${toCertctlError(cause).message}` });
  }
}
