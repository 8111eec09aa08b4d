import type { Problem } from "../api/operations.ts";
import { toCertctlError } from "../system/failure.ts";

/** Every problem that certctl knows, with its kind. The metrics and their documented rules go by this list. */
export const PROBLEMS = {
  expired: "expiry",
  expiring: "expiry",
  "not-yet-valid": "expiry",
  "renew-by-hand": "expiry",
  "renewal-late": "renewal",
  "renewal-failing": "renewal",
  "cannot-validate": "renewal",
  "fallback-used": "renewal",
  "route-open": "renewal",
  "rehearsal-failing": "rehearsal",
  "revoked-installed": "deploy",
  "deploy-failing": "deploy",
  "deploy-pending": "deploy",
  "deploy-unconfirmed": "deploy",
  "server-stopped": "deploy",
  "clients-affected": "deploy",
  "not-a-target": "deploy",
  "left-in-use": "deploy",
  "target-unwritable": "deploy",
  "other-renewer": "deploy",
  "deploy-hook": "hook",
  "post-hook": "hook",
  "ca-ending": "ca",
  "ca-failing": "ca",
  "crl-ending": "ca",
  "crl-not-yet-valid": "ca",
  "record-damaged": "store",
  "store-unreadable": "store",
  "store-unwritable": "store",
  "store-empty": "store",
  "host-quiet": "host",
  "host-outdated": "host",
  "schedule-dead": "schedule",
  "site-expiring": "unmanaged",
  "site-expired": "unmanaged",
  "handout-expiring": "unmanaged",
  "handout-expired": "unmanaged",
} as const satisfies Record<string, Problem["kind"]>;

export type ProblemCode = keyof typeof PROBLEMS;

export function problem(
  severity: Problem["severity"],
  code: ProblemCode,
  name: string | undefined,
  { message, hint }: { message: string; hint?: string },
): Problem {
  return { severity, kind: PROBLEMS[code], code, name, message, hint };
}

/** The warnings that only give notice. Every other problem is work that was owed and is not done. */
const NOTICES: readonly string[] = [
  "renew-by-hand",
  "renewal-late",
  "fallback-used",
  "route-open",
  "rehearsal-failing",
  "server-stopped",
  "clients-affected",
  "deploy-unconfirmed",
  "ca-ending",
  "crl-ending",
  "host-quiet",
  "host-outdated",
  "other-renewer",
  "schedule-dead",
  "store-empty",
] satisfies ProblemCode[];

/** Whether it makes `renew` exit 1 and `/healthz` answer 503. */
export function isFailure({ severity, kind, code }: Problem): boolean {
  // A person has asked for that, and it must not hide the failures of other certificates.
  if (code === "left-in-use") return false;
  return severity === "critical" || (kind !== "unmanaged" && !NOTICES.includes(code));
}

/** A record that cannot be read. An outage is thrown on, as it is no fault of one record. */
export function unreadable(name: string | undefined, cause: unknown): Problem[] {
  const error = toCertctlError(cause);
  if (error.code === "STORE_UNAVAILABLE") throw error;
  return [problem("critical", "record-damaged", name, error)];
}
