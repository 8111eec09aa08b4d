import type { TargetInfo, TargetType } from "../api/targets.ts";
import type { Target } from "./binding.ts";
import type { Version } from "./certificate.ts";

/** A target as the library and `--json` show it. It is pending until it has been given this version. */
export function describeTarget(
  { type, files, server, state }: Target,
  version: Pick<Version, "serial" | "root">,
): TargetInfo {
  // `round` and `doubtedWorkers` are internal, and stay only because a release showed them.
  const shown = [
    "serial",
    "servedNotAfter",
    "reason",
    "stopped",
    "findings",
    "round",
    "doubtedWorkers",
    "unconfirmed",
    "error",
  ] as const;
  const known = Object.fromEntries(
    shown.flatMap((key) => (state?.[key] === undefined ? [] : [[key, state[key]]])),
  );
  const behind = !state || (state.status !== "failed" && state.serial !== version.serial);
  return {
    type: type as TargetType,
    files: files.filter(({ role }) => role !== "root" || version.root).map(({ path }) => path),
    config: server.config,
    ...known,
    status: behind ? "pending" : state.status,
  };
}
