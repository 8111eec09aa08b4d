import type { CheckReport, Problem } from "../api/operations.ts";
import { type Authority, loadAuthority, readableAuthorities } from "../ca/authority.ts";
import { describeGap, scanLedger } from "../ca/ledger.ts";
import { trySigners } from "../ca/maintain.ts";
import { type Context, isShared } from "../context.ts";
import type { Outcome } from "../deploy/outcome.ts";
import type { Deployment } from "../deploy/plan.ts";
import { serverKey } from "../deploy/server.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { type Standing, standingOf } from "../model/standing.ts";
import { describeTarget } from "../model/target-info.ts";
import { allNames, loadCertificate, materialOf } from "../reconcile/certificates.ts";
import { ClientGates, statesIn, withClients } from "../reconcile/clients.ts";
import { deploymentsOf } from "../reconcile/deploy.ts";
import { unrecovered } from "../reconcile/lost-revocations.ts";
import { loadRemoteCa, remoteCasInUse } from "../reconcile/remote-cas.ts";
import { trustedCasOf } from "../reconcile/trusted-cas.ts";
import { toCertctlError } from "../system/failure.ts";
import type { Evidence, Facts } from "./facts.ts";
import { fleetProblems } from "./fleet.ts";
import { handoutProblems } from "./handouts.ts";
import { Mutes, readMutes } from "./mutes.ts";
import { problem, unreadable } from "./problem.ts";
import { authorityProblems, certificateProblems, remoteCaProblems } from "./problems.ts";
import { diskProblems, recordProblems, routeProblems } from "./readiness.ts";
import { scheduleProblems } from "./schedule.ts";
import { siteProblems } from "./sites.ts";
import { storeProblems } from "./store.ts";
import { postHookProblems, standingTroubles, unexplained } from "./troubles.ts";

const WORST_FIRST = ["critical", "unknown", "warning"] as const;

/**
 * The one assessment of health, behind `check`, `list`, `show`, alerts, metrics, `/healthz` and the exit code
 * of `renew`. It changes nothing and never throws.
 */
export async function assess(context: Context, evidence: Evidence = {}): Promise<CheckReport> {
  let certificates = 0;
  let problems: Problem[];
  // A record of mutes that cannot be read is reported by `recordProblems`.
  const mutes = new Mutes(evidence.only === undefined ? await readMutes(context).catch(() => []) : []);
  try {
    const names = evidence.only === undefined ? await allNames(context) : [evidence.only];
    certificates = names.length;
    problems = await findProblems(context, names, mutes, evidence);
  } catch (error) {
    problems = [problem("unknown", "store-unreadable", undefined, toCertctlError(error))];
  }
  problems.sort((one, other) => WORST_FIRST.indexOf(one.severity) - WORST_FIRST.indexOf(other.severity));
  return {
    status: problems[0]?.severity ?? "ok",
    certificates,
    problems,
    ...(mutes.count > 0 && { muted: mutes.count }),
  };
}

/** For a pass that hangs between a pre-hook and the end of its post-hook: the servers that are down meanwhile. */
export async function stoppedByHooks(context: Context): Promise<Problem[]> {
  if ((await context.records.owedHooks.ids()).length === 0) return [];
  return (await assess(context, { probe: true })).problems.filter(({ code }) => code === "server-stopped");
}

/** In order. A rule for the `host` is skipped when one certificate is assessed alone. */
const RULES: [scope: "certificate" | "host", rule: (facts: Facts) => Promise<Problem[]> | Problem[]][] = [
  ["certificate", assessCertificates],
  [
    "certificate",
    async ({ context, only }) =>
      (await postHookProblems(context)).filter(({ name }) => (only ?? name) === name),
  ],
  ["host", assessAuthorities],
  ["host", assessLedgers],
  ["host", lostRevocations],
  ["host", assessRemoteCas],
  ["host", siteProblems],
  ["host", handoutProblems],
  ["host", recordProblems],
  ["host", routeProblems],
  ["certificate", diskProblems],
  ["certificate", unexplainedTroubles],
  ["host", emptyStore],
  ["host", ({ context }) => storeProblems(context)],
  ["host", scheduleProblems],
  ["host", fleetProblems],
];

async function findProblems(
  context: Context,
  names: string[],
  mutes: Mutes,
  evidence: Evidence,
): Promise<Problem[]> {
  const isWhole = evidence.only === undefined;
  const { standings, problems } = await readStandings(context, names, evidence);
  const named = [...standings.values()].flatMap(({ request }) => sourceOf(request).authority ?? []);
  const authorities = new Set(isWhole ? [...(await context.records.authorities.ids()), ...named] : []);
  const facts = { ...evidence, context, names, standings, authorities, mutes, problems };
  for (const [scope, rule] of RULES)
    if (isWhole || scope === "certificate") problems.push(...(await rule(facts)));
  return problems;
}

async function readStandings(context: Context, names: string[], evidence: Evidence) {
  const problems: Problem[] = [];
  const standings = new Map<string, Standing>();
  const installed: (Deployment | Outcome)[] = [];
  const cas = trustedCasOf(context);
  for (const name of names) {
    try {
      const known = evidence.standings?.get(name);
      const entry = known ? undefined : await loadCertificate(context, name);
      const standing =
        known ?? (entry && standingOf(entry, (await context.records.bindings.get(name))?.data));
      if (standing) standings.set(name, standing);
      if (entry && evidence.probe) materialOf(context, entry);
      if (entry && evidence.probe && standing?.targets.length)
        installed.push(...(await deploymentsOf(context, entry, cas)));
    } catch (error) {
      problems.push(...unreadable(name, error));
    }
  }
  if (installed.length > 0) await probeTargets(context, installed, standings);
  return { standings, problems };
}

async function assessCertificates({ context, standings }: Facts): Promise<Problem[]> {
  const issuers = new Map<string | undefined, Authority | undefined>();
  const found: Problem[] = [];
  for (const standing of standings.values()) {
    const { authority } = sourceOf(standing.request);
    // `assessAuthorities` reports a CA that cannot be read.
    if (authority && !issuers.has(authority))
      issuers.set(authority, await loadAuthority(context, authority).catch(() => undefined));
    found.push(...certificateProblems(context, standing, issuers.get(authority)));
  }
  return found;
}

async function assessAuthorities({ context, authorities, probe }: Facts): Promise<Problem[]> {
  const found: Problem[] = [];
  for (const name of authorities) {
    const ca = await loadAuthority(context, name).catch(
      (error) => void found.push(...unreadable(name, error)),
    );
    if (ca) found.push(...authorityProblems(ca));
    if (ca && probe)
      await trySigners(ca).catch((error) =>
        found.push(problem("critical", "ca-failing", name, toCertctlError(error))),
      );
  }
  return found;
}

/** Only `check` reads every ledger record: a pass needs none of them, and there may be very many. */
async function assessLedgers({ context, probe }: Facts): Promise<Problem[]> {
  const found: Problem[] = [];
  for (const ca of probe ? await readableAuthorities(context) : [])
    for (const gap of (await scanLedger(context, ca)).gaps)
      found.push(problem("critical", "record-damaged", ca.name, describeGap(context, gap)));
  return found;
}

async function lostRevocations({ context, probe, problems }: Facts): Promise<Problem[]> {
  return [...(probe ? await unrecovered(context) : [])]
    .filter(([, { message }]) => !problems.some((each) => each.message === message))
    .map(([name, error]) => problem("critical", "ca-failing", name, error));
}

async function assessRemoteCas({ context }: Facts): Promise<Problem[]> {
  const found: Problem[] = [];
  for (const url of await remoteCasInUse(context))
    found.push(
      ...(await loadRemoteCa(context, url).then(remoteCaProblems, (error) => unreadable(url, error))),
    );
  return found;
}

/** The failures of the last pass that no other problem accounts for, and that nobody has dealt with since. */
async function unexplainedTroubles({ context, standings, authorities, problems, troubles }: Facts) {
  const left = unexplained(troubles ?? (await standingTroubles(context)), problems);
  return left.flatMap(({ name, serial, error }) => {
    const told = { message: error.message, hint: `${error.hint} Then run: certctl renew` };
    if (serial === undefined && authorities.has(name)) return problem("warning", "ca-failing", name, told);
    const current = standings.get(name)?.version.serial;
    return current && (serial ?? current) === current
      ? problem("warning", "renewal-failing", name, told)
      : [];
  });
}

/** Most likely this runs as another user, and so reads another home. */
function emptyStore({ context, names, authorities }: Facts): Problem[] {
  if (names.length + authorities.size > 0) return [];
  const message = `There is nothing in ${context.store.location}`;
  const hint = isShared(context)
    ? "Check CERTCTL_STORE."
    : "Check --home. Each user has a home of their own, so it may need sudo.";
  return [problem("unknown", "store-empty", undefined, { message, hint })];
}

/** Puts what the servers show now in the place of what the last pass stored. */
async function probeTargets(
  context: Context,
  installed: (Deployment | Outcome)[],
  standings: Map<string, Standing>,
): Promise<void> {
  const outcomes = installed.filter((each) => "state" in each);
  const { verifyAll } = await import("../deploy/batch.ts");
  outcomes.push(
    ...(await verifyAll(
      context,
      installed.filter((each) => "material" in each),
    )),
  );
  for (const { outline } of outcomes) standings.get(outline.name)?.targets.splice(0);
  const gates = new ClientGates(context);
  const found = new Map<string, ReturnType<typeof statesIn>>();
  const keys = new Set(outcomes.map(({ target }) => serverKey(target)));
  const concerned = await gates.concerns(outcomes.map(({ target }) => target));
  for (const [key, targets] of concerned ? await gates.servers() : [])
    if (keys.has(key) && (await gates.concerns(targets))) found.set(key, statesIn(await gates.look(key)));
  for (const { outline, target, state } of outcomes) {
    const standing = standings.get(outline.name);
    // Why the last deploy failed tells more than that its result is missing.
    const telling = state.error && target.state?.error ? target.state : state;
    const now = found.get(serverKey(target))?.(outline.name, target);
    const error = now?.clients?.error && (target.state?.clients?.error ?? now.clients.error);
    const seen = withClients(
      { ...target, state: telling },
      now && { ...now, clients: { ...now.clients, error } },
    );
    standing?.targets.push(describeTarget(seen, standing.version));
  }
}
