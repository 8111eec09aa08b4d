import type { Listing } from "../api/certificates.ts";
import type { Problem, Severity } from "../api/operations.ts";
import { readableAuthorities } from "../ca/authority.ts";
import { endOf } from "../ca/hierarchy.ts";
import type { Context } from "../context.ts";
import { problem } from "../health/problem.ts";
import { unreadableReport } from "../health/store.ts";
import { listCertificates } from "../operations/list.ts";

/** What only the running daemon knows. */
export interface PassStats {
  passes: number;
  failures: number;
  /** When the last pass ended, and whether all in it succeeded. */
  last?: { at: number; ok: boolean };
  /** Set while passes cannot be made, or one hangs. */
  fault?: string;
}

/** One reading of the store, from which the page, the metrics and `/healthz` are all made. */
export interface Reading {
  status: Severity;
  /** Worst first. */
  problems: Problem[];
  stats: PassStats;
  /** Absent if the store could not be read. */
  stored?: Pick<Listing, "certificates" | "hosts"> & { authorities: { name: string; endsAt: number }[] };
}

/** Never throws: a store that cannot be read is one of the problems. */
export async function takeReading(context: Context, stats: PassStats): Promise<Reading> {
  const { problems: found, stored } = await readStore(context).catch((error) => ({
    problems: unreadableReport(error).problems,
    stored: undefined,
  }));
  // The daemon is this host's schedule, so passes that do not run are a dead schedule.
  const hint = "Read the daemon's log.";
  const own = stats.fault
    ? [problem("critical", "schedule-dead", undefined, { message: stats.fault, hint })]
    : [];
  const problems = [...own, ...found];
  return { status: problems[0]?.severity ?? "ok", problems, stats, stored };
}

async function readStore(context: Context): Promise<Pick<Reading, "problems" | "stored">> {
  const { certificates, hosts, problems } = await listCertificates(context);
  if (problems.some(({ code }) => code === "store-unreadable")) return { problems };
  const readable = await readableAuthorities(context);
  const authorities = readable.map(({ name, issuing }) => ({ name, endsAt: endOf(issuing) }));
  return { problems, stored: { certificates, hosts, authorities } };
}
