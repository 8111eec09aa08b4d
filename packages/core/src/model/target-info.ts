import type { ErrorInfo } from "../api/errors.ts";
import type { TargetFinding, TargetInfo, TargetStatus, TargetType } from "../api/targets.ts";
import type { Target, TargetState } from "./binding.ts";
import type { Version } from "./certificate.ts";

const UNCONFIRMED = "nothing shows that the reload command made the server load the new CA or CRL file";

/** A target as the library and `--json` show it. It is pending until it has been given this version. */
export function describeTarget(
  { type, files, server, state }: Target,
  version: Pick<Version, "serial" | "root">,
): TargetInfo {
  // `round` and `doubtedWorkers` are internal, and stay only because a release showed them.
  const shown = ["serial", "servedNotAfter", "stopped", "round", "doubtedWorkers", "unconfirmed"] as const;
  const known = Object.fromEntries(
    shown.flatMap((key) => (state?.[key] === undefined ? [] : [[key, state[key]]])),
  );
  const findings = findingsOf(state);
  const reason = state && doubtOf(state);
  const error = state?.error ?? state?.clients?.error;
  return {
    type: type as TargetType,
    files: files.filter(({ role }) => role !== "root" || version.root).map(({ path }) => path),
    config: server.config,
    ...(server.container && { container: server.container }),
    ...known,
    ...(findings.length > 0 && { findings }),
    ...(error ? { error } : reason && { reason }),
    status: !error && state?.serial !== version.serial ? "pending" : statusOf(state),
  };
}

/** Of its certificate and its CA files together. */
export function statusOf(state: TargetState | undefined): TargetStatus {
  if (!state) return "pending";
  if (state.status === "failed" || state.clients?.error) return "failed";
  return doubtOf(state) === undefined ? state.status : "unverified";
}

/** Why a target whose files are in place is not verified. */
export function doubtOf(state: TargetState): string | undefined {
  const critical = findingsOf(state).find(({ severity }) => severity === "critical");
  return critical?.message ?? state.reason ?? (state.unconfirmed ? UNCONFIRMED : undefined);
}

function findingsOf(state: TargetState | undefined): TargetFinding[] {
  const all = [...(state?.findings ?? []), ...(state?.clients?.findings ?? [])];
  return [...new Map(all.map((each) => [each.message, each])).values()];
}

/** Why a revoked client may get in at a target's server. */
export function faultIn(clients: TargetState["clients"]): ErrorInfo | undefined {
  const critical = clients?.findings?.filter(({ severity }) => severity === "critical") ?? [];
  if (clients?.error || critical.length === 0) return clients?.error;
  const lines = (key: "message" | "hint") =>
    [...new Set(critical.map((each) => each[key]))].slice(0, 5).join("\n");
  return { code: "VERIFY_FAILED", message: lines("message"), hint: lines("hint") };
}
