import type { Problem } from "../api/operations.ts";
import { type Authority, idOf } from "../ca/authority.ts";
import { isAhead } from "../ca/crls.ts";
import { obstacleToRenewal, warningFor } from "../ca/maintain.ts";
import { type Context, isShared } from "../context.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { isOverdue, lifetimeOf, renewalTime, SKEW } from "../model/policy.ts";
import type { RemoteCa } from "../model/remote-ca.ts";
import type { Standing } from "../model/standing.ts";
import { deployHookLock } from "../reconcile/deploy-hook.ts";
import { cannotValidate } from "../reconcile/task.ts";
import { shellQuote } from "../system/process.ts";
import { DAY, describeDuration, describeTime, MINUTE, SECOND } from "../system/time.ts";
import { identitiesOf } from "../x509/certificate.ts";
import { type ProblemCode, problem } from "./problem.ts";

// Compares what is intended for a certificate or a CA with what is so. Each difference is a problem.

/** A week past the time when a CRL should have been signed again. */
const CRL_ALARM = 14 * DAY;
/** How long after issuing a deploy or its hook may still be under way. */
const UNDER_WAY = 2 * MINUTE;

type Add = (severity: Problem["severity"], code: ProblemCode, message: string, hint: string) => void;

/** `ca` is the private CA that would renew it, if there is one. */
export function certificateProblems(context: Context, standing: Standing, ca?: Authority): Problem[] {
  const problems: Problem[] = [];
  const add: Add = (severity, code, message, hint) =>
    problems.push(problem(severity, code, standing.name, { message, hint }));
  if (!standing.version.revokedAt) {
    assessValidity(standing, ca, add);
    assessRenewal(context, standing, add);
  } else if (standing.targets.length > 0)
    add(
      "critical",
      "revoked-installed",
      "It is revoked, but still installed",
      "Issue it again, or uninstall it.",
    );
  assessDeploy(context, standing, add);
  return problems;
}

function assessValidity(
  { name, request, version, backoff }: Standing,
  ca: Authority | undefined,
  add: Add,
): void {
  const [start, end] = [Date.parse(version.notBefore), Date.parse(version.notAfter)];
  const late = Date.now() - renewalTime(version);
  if (late < 0 && start <= Date.now() && Date.now() < end) return;
  const { isManual } = sourceOf(request);
  const renew = isManual ? howToReplace(name, request) : `Run: certctl renew ${name}`;
  const obstacle = ca && late > 0 ? obstacleToRenewal(ca, end) : undefined;
  if (start > Date.now() + SKEW)
    add(
      "critical",
      "not-yet-valid",
      `It is not valid until ${describeTime(start)}`,
      `Check this host's clock. ${renew}`,
    );
  else if (end <= Date.now())
    add("critical", "expired", `It expired on ${describeTime(end)}`, obstacle ?? renew);
  else if (isOverdue(version))
    add("critical", "expiring", `It expires in ${describeDuration(end - Date.now())}`, obstacle ?? renew);
  else if (isManual && late >= 0)
    add(
      "warning",
      "renew-by-hand",
      `It expires in ${describeDuration(end - Date.now())}, and will not renew itself`,
      renew,
    );
  else if (!backoff && late > Math.min(DAY, lifetimeOf(version) / 20))
    add(
      "warning",
      "renewal-late",
      `It has been due for ${describeDuration(late)}`,
      obstacle ?? "Check that something renews it, and that no hook hangs: certctl schedule show",
    );
}

/** The key type is repeated, since a site may need RSA for its clients or its vendor. */
function howToReplace(name: string, request: Standing["request"]): string {
  const words = [...identitiesOf(request), "--name", name, "--key-type", request.keyType].map(shellQuote);
  return `Give the vendor the CSR from \`certctl request ${words.join(" ")}\`, and with its answer run: certctl import certificate --cert FILE`;
}

function assessRenewal(
  context: Context,
  { name, request, version, backoff, fleet, validation, rehearsal }: Standing,
  add: Add,
): void {
  if (sourceOf(request).needsChallenges && !validation && !fleet && !isShared(context)) {
    const { message, hint } = cannotValidate(name);
    add("warning", "cannot-validate", message, hint);
  }
  if (version.isFallback)
    add(
      "warning",
      "fallback-used",
      `It came from the fallback CA, as ${sourceOf(request).aspects.issuer} was failing`,
      `Once that works again, run: certctl renew --force ${name}`,
    );
  if (backoff)
    add(
      "warning",
      "renewal-failing",
      backoff.error.message,
      `${backoff.error.hint}\nThen run: certctl renew ${name}`,
    );
  // A certificate that was issued since has shown more than any rehearsal could.
  if (rehearsal?.error && rehearsal.at > version.issuedAt) {
    const { message, hint } = rehearsal.error;
    add(
      "warning",
      "rehearsal-failing",
      `Its rehearsal failed: ${message}`,
      `${hint} Then run: certctl renew --rehearse ${name}`,
    );
  }
}

function assessDeploy({ home }: Context, { name, version, targets, deployHook }: Standing, add: Add): void {
  if (targets.length === 0 && !deployHook) return;
  const age = Date.now() - Date.parse(version.issuedAt);
  const isNew = age >= 0 && age < Math.min(UNDER_WAY, lifetimeOf(version) / 10);
  for (const { status, files, error, reason, stopped, unconfirmed, findings = [] } of targets) {
    for (const { severity, message, hint } of findings)
      if (severity !== "watched") add(severity, "clients-affected", message, hint);
    if (error) add("critical", "deploy-failing", error.message, error.hint);
    else if (stopped && reason) add("warning", "server-stopped", reason, "Start it.");
    else if (status === "pending" && !isNew)
      add(
        "warning",
        "deploy-pending",
        `${files[0]} has yet to get the current version`,
        "Run `certctl renew`.",
      );
    else if (unconfirmed && reason)
      add(
        "warning",
        "deploy-unconfirmed",
        `Not verified: ${reason}`,
        "Check that a revoked client is refused. With --config, certctl can watch the reload.",
      );
  }
  if (!deployHook || deployHook.doneFor === version.serial || version.revokedAt) return;
  const isRunning = home.isHeld(deployHookLock(name));
  const { error } = deployHook;
  if (error)
    add("warning", "deploy-hook", error.message, `${error.hint} Each \`certctl renew\` tries it again.`);
  else if (isRunning ? age < 0 || age > 20 * SECOND : !targets.some((target) => target.error)) {
    const message = `Its deploy hook has ${isRunning ? "not finished" : "not run"} for the current version`;
    add(
      "warning",
      "deploy-hook",
      message,
      isRunning ? "If it hangs, it is ended after ten minutes and tried again." : "Run `certctl renew`.",
    );
  }
}

export function authorityProblems(ca: Authority): Problem[] {
  const { name } = ca;
  const problems: Problem[] = [];
  const warning = warningFor(ca);
  const hasEnded = () => ca.issuing[0].notAfter <= Date.now() || ca.revocationOf(ca.issuing[0]);
  if (warning)
    problems.push(problem(hasEnded() ? "critical" : "warning", "ca-ending", name, { message: warning }));

  const crls = ca.certificates.flatMap((issuer) => {
    const crl = ca.entry.data.crls[idOf(issuer)];
    return crl ? { ...crl, issuer } : [];
  });
  if (crls.some(isAhead)) {
    const message = `A CRL of the CA ${name} is not valid yet; servers that use it refuse every client`;
    const hint = "Check this host's clock, and run `certctl renew`.";
    problems.push(problem("critical", "crl-not-yet-valid", name, { message, hint }));
  }
  const ends = crls.map(({ nextUpdate, issuer }) =>
    Date.parse(nextUpdate) < issuer.notAfter ? Date.parse(nextUpdate) : Infinity,
  );
  return [...problems, ...crlEnding(name, ends, "Run `certctl renew`.")];
}

export function remoteCaProblems({ url, crls, error }: RemoteCa): Problem[] {
  const ends = crls.flatMap(({ nextUpdate }) => (nextUpdate ? Date.parse(nextUpdate) : []));
  const ending = crlEnding(url, ends, "Run `certctl renew` on the CA's host, and then here.");
  if (!error) return ending;
  const message = `${error.message}\nServers here keep the CRLs that they have, and learn of no new revocation.`;
  return [problem("warning", "ca-failing", url, { message, hint: error.hint }), ...ending];
}

function crlEnding(name: string, ends: number[], hint: string): Problem[] {
  const left = Math.min(...ends) - Date.now();
  if (left >= CRL_ALARM) return [];
  const state = left > 0 ? `runs out in ${describeDuration(left)}` : "has run out";
  const message = `A CRL of the CA ${name} ${state}; servers that use it then refuse every client`;
  return [problem(left > 0 ? "warning" : "critical", "crl-ending", name, { message, hint })];
}
