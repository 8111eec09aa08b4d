import type { CheckReport, Problem } from "../api/operations.ts";
import { type Authority, loadAuthority } from "../ca/authority.ts";
import { trySigners } from "../ca/maintain.ts";
import { type Context, isShared } from "../context.ts";
import { batchesOf, observeBatch } from "../deploy/batch.ts";
import type { Outcome } from "../deploy/outcome.ts";
import type { Deployment } from "../deploy/plan.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { type Standing, standingOf } from "../model/standing.ts";
import { describeTarget } from "../model/target-info.ts";
import { allNames, loadCertificate } from "../reconcile/certificates.ts";
import { deploymentsOf } from "../reconcile/deploy.ts";
import { loadRemoteCa, remoteCasInUse } from "../reconcile/remote-cas.ts";
import { toCertctlError } from "../system/failure.ts";
import { problem } from "./problem.ts";
import { authorityProblems, certificateProblems, remoteCaProblems } from "./problems.ts";
import { surroundingProblems } from "./surroundings.ts";
import { postHookProblems, readTroubles, type Trouble } from "./troubles.ts";

const WORST_FIRST = ["critical", "unknown", "warning"] as const;

export interface Evidence {
  /** Shake hands with every target now. Otherwise each is taken as the last pass found it. */
  look?: boolean;
  /** Certificates that the caller has just read. */
  standings?: ReadonlyMap<string, Standing>;
  /** The failures of the pass that has just ended, in case they could not be stored. */
  troubles?: Trouble[];
  /** Judge this certificate alone. */
  only?: string;
}

/**
 * The one judgement of health, behind `check`, `list`, `show`, alerts, metrics, `/healthz` and the exit code
 * of `renew`. It changes nothing and never throws.
 */
export async function assess(context: Context, evidence: Evidence = {}): Promise<CheckReport> {
  let certificates = 0;
  let problems: Problem[];
  try {
    const names = evidence.only === undefined ? await allNames(context) : [evidence.only];
    certificates = names.length;
    problems = await findProblems(context, names, evidence);
  } catch (error) {
    problems = [problem("unknown", "store-unreadable", undefined, toCertctlError(error))];
  }
  problems.sort((one, other) => WORST_FIRST.indexOf(one.severity) - WORST_FIRST.indexOf(other.severity));
  return { status: problems[0]?.severity ?? "ok", certificates, problems };
}

/** For a pass that hangs between a pre-hook and the end of its post-hook: the servers that are down meanwhile. */
export async function stoppedByHooks(context: Context): Promise<Problem[]> {
  if ((await context.records.owedHooks.ids()).length === 0) return [];
  return (await assess(context, { look: true })).problems.filter(({ code }) => code === "server-stopped");
}

async function findProblems(context: Context, names: string[], evidence: Evidence): Promise<Problem[]> {
  const problems: Problem[] = [];
  const unreadable = (name: string, cause: unknown) => {
    const error = toCertctlError(cause);
    if (error.code === "STORE_UNAVAILABLE") throw error;
    problems.push(problem("critical", "record-damaged", name, error));
  };
  const standings = new Map<string, Standing>();
  const installed: (Deployment | Outcome)[] = [];
  for (const name of names) {
    try {
      const known = evidence.standings?.get(name);
      const entry = known ? undefined : await loadCertificate(context, name);
      const standing =
        known ?? (entry && standingOf(entry, (await context.records.bindings.get(name))?.data));
      if (standing) standings.set(name, standing);
      if (entry && evidence.look && standing?.targets.length)
        installed.push(...(await deploymentsOf(context, entry)));
    } catch (error) {
      unreadable(name, error);
    }
  }
  if (installed.length > 0) await lookAt(context, installed, standings);
  const issuers = new Map<string, Authority | undefined>();
  for (const standing of standings.values()) {
    const { authority } = sourceOf(standing.request);
    // A CA that cannot be read is reported below.
    if (authority && !issuers.has(authority))
      issuers.set(authority, await loadAuthority(context, authority).catch(() => undefined));
    problems.push(...certificateProblems(context, standing, authority ? issuers.get(authority) : undefined));
  }
  problems.push(...(await postHookProblems(context)).filter(({ name }) => (evidence.only ?? name) === name));

  // Certificates add the CAs that they name, so that one which is gone is missed.
  const authorities = new Set(
    evidence.only === undefined ? [...(await context.records.authorities.ids()), ...issuers.keys()] : [],
  );
  for (const name of authorities)
    await loadAuthority(context, name).then(
      async (ca) => {
        problems.push(...authorityProblems(ca));
        if (evidence.look)
          await trySigners(ca).catch((error) =>
            problems.push(problem("critical", "ca-failing", name, toCertctlError(error))),
          );
      },
      (error) => unreadable(name, error),
    );

  for (const url of evidence.only === undefined ? await remoteCasInUse(context) : [])
    await loadRemoteCa(context, url).then(
      (ca) => problems.push(...remoteCaProblems(ca)),
      (error) => unreadable(url, error),
    );

  const explained = new Set(
    problems.filter(({ kind, code }) => kind !== "expiry" && code !== "renewal-late").map(({ name }) => name),
  );
  for (const { name, serial, error } of evidence.troubles ?? (await readTroubles(context).catch(() => []))) {
    if (explained.has(name)) continue;
    if (standings.has(name) && standings.get(name)?.version.serial === serial)
      problems.push(problem("warning", "renewal-failing", name, error));
    else if (serial === undefined && authorities.has(name))
      problems.push(
        problem("warning", "ca-failing", name, {
          message: error.message,
          hint: `${error.hint} That was at the last pass; \`certctl renew\` tries again.`,
        }),
      );
    else if (serial === undefined && standings.has(name))
      problems.push(problem("warning", "renewal-failing", name, error));
  }
  if (evidence.only !== undefined) return problems;
  if (names.length + authorities.size === 0) {
    // Most likely this runs as another user, and so looks at another home.
    const hint = isShared(context)
      ? "Check CERTCTL_STORE."
      : "Check --home. Each user has a home of their own, so it may need sudo.";
    problems.push(
      problem("unknown", "store-empty", undefined, {
        message: `There is nothing in ${context.store.location}`,
        hint,
      }),
    );
  }
  return [...problems, ...(await surroundingProblems(context))];
}

/** Puts what the servers show now in the place of what the last pass stored. */
async function lookAt(
  context: Context,
  installed: (Deployment | Outcome)[],
  standings: Map<string, Standing>,
): Promise<void> {
  const outcomes = installed.filter((each) => "state" in each);
  for (const batch of batchesOf(installed.filter((each) => "material" in each)))
    outcomes.push(...(await observeBatch(context, batch)));
  for (const { outline } of outcomes) standings.get(outline.name)?.targets.splice(0);
  for (const { outline, target, state } of outcomes) {
    const standing = standings.get(outline.name);
    // Why the last deploy failed tells more than that its result is missing.
    const telling = state.error && target.state?.error ? target.state : state;
    standing?.targets.push(describeTarget({ ...target, state: telling }, standing.version));
  }
}
