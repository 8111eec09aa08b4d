import type { TargetFinding } from "../../api/targets.ts";
import type { Context } from "../../context.ts";
import type { Server } from "../../seams/adapter.ts";
import { DAY, HOUR } from "../../system/time.ts";
import { digestOf } from "../files/installed-file.ts";
import type { Plan } from "../plan.ts";
import { isStillShown, type Verdict, verifyChain } from "./chain.ts";
import { verifySurvey } from "./findings.ts";
import type { Answer, Client } from "./probe.ts";
import { type ServerProcesses, stragglerFindings } from "./stragglers.ts";
import { type LocalSockets, type SurveyedSpot, survey } from "./survey.ts";

/** All that is known of whether clients get a plan's certificate. */
export interface Verification extends Verdict {
  /** Why nothing, or not everything, could be seen. */
  reason?: string;
  findings?: TargetFinding[];
  leftBehind?: Set<Client>;
  /** Set after a survey. */
  looked?: string;
  missedBy?: number[];
}

export interface VerifyOptions {
  /** By `steadyNow()`: until when the server may take to show it. */
  deadline: number;
  times: number;
  /** Only asks whether our own listeners still show the certificate, and keeps the last survey's findings. */
  isBrief?: boolean;
  /** The survey from before the server was given the files, if that has just happened. */
  before?: SurveyedSpot[];
  processes(): Promise<ServerProcesses>;
}

/** Changes when the configuration sends a name of the certificate anywhere else than before. */
export function digestOfUsage({ usage }: Plan): string {
  return digestOf(JSON.stringify(usage)).slice(0, 16);
}

/**
 * Counts the days of a certificate, each of which begins at an hour of its own. One survey in each of them
 * spreads the work over hourly passes, and misses none under any other schedule.
 */
export function roundOf({ outline }: Plan): number {
  const hour = Number.parseInt(digestOf(outline.name).slice(0, 6), 16) % 24;
  return Math.floor((Date.now() - hour * HOUR) / DAY);
}

/** The one question that deploys, `renew` and `check` ask: does every client get it, and would it after a restart? */
export async function verify(
  { host }: Context,
  server: Server,
  plan: Plan,
  sockets: LocalSockets,
  options: VerifyOptions,
): Promise<Verification> {
  const { usage, expected, files, target } = plan;
  let verdict: Verdict = {};
  let reason = usage.unverifiable;
  const seen = new Map<string, Answer>();
  if (usage.listeners.length > 0)
    verdict =
      options.isBrief && (await isStillShown(usage.listeners, expected, sockets))
        ? { servedNotAfter: expected.notAfter }
        : await verifyChain(usage.listeners, expected, { ...options, sockets, seen });
  else if (usage.elsewhere.length === 0) reason ??= "no listener presents it";
  else if (await server.holds?.(files[0]?.path ?? "", expected.chain[0] ?? Buffer.alloc(0)))
    verdict = { servedNotAfter: expected.notAfter };
  else reason ??= `it listens only on ${usage.elsewhere.join(", ")}, which this host does not hold`;
  if (verdict.fault) {
    const { who, hint } = (await options.processes()).stragglersOn(usage.listeners, sockets) ?? {};
    const { fault } = verdict;
    return who && !fault.hint
      ? { ...verdict, fault: { ...fault, message: `${fault.message}\n${who}.`, hint } }
      : verdict;
  }
  if (options.isBrief)
    return {
      ...verdict,
      reason,
      findings: target.state?.findings,
      looked: target.state?.looked,
      missedBy: target.state?.missedBy,
    };
  const surveyed = verifySurvey(host, plan, await survey(plan, sockets, seen), options.before);
  const stragglers = (await options.processes()).stragglersOn(usage.listeners, sockets);
  const missedBy = options.before ? stragglers?.pids : target.state?.missedBy;
  const findings = [
    ...surveyed.findings,
    ...stragglerFindings(stragglers, [...(missedBy ?? []), ...(target.state?.clients?.missedBy ?? [])]),
  ];
  return { ...verdict, ...surveyed, findings, reason, missedBy, looked: digestOfUsage(plan) };
}
