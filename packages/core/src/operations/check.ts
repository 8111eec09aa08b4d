import type { CheckReport } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { assess } from "../health/assess.ts";

/** The health of everything, with a fresh probe of each server. It changes nothing and never throws. */
export function check(context: Context): Promise<CheckReport> {
  return assess(context, { probe: true });
}
