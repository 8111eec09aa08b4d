import type { RenewOptions, RenewReport } from "../api/certificates.ts";
import type { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { sweepHome } from "../store/sweep.ts";
import { invalidOption, throwIfAborted, toCertctlError } from "../system/failure.ts";
import { tendAuthorities } from "./authorities.ts";
import { resolveName, withCertificateLock } from "./certificates.ts";
import { allNames } from "./describe.ts";
import type { Job } from "./job.ts";
import { reconcile, toResult } from "./reconcile.ts";
import { runRehearsals } from "./rehearsals.ts";
import { dependentsOf } from "./trust.ts";

/** One pass over everything, or over the named certificates. Only a full, real pass raises alerts. */
export async function renew(
  context: Context,
  options: RenewOptions,
  rehearsals?: "due" | "all",
): Promise<RenewReport> {
  const { signal, dryRun, rehearse } = options;
  if (dryRun && rehearse)
    throw invalidOption("--dry-run stores nothing, and --rehearse stores its results", "Give one of them.");
  const named = [
    ...new Set(await Promise.all((options.names ?? []).map((name) => resolveName(context, name)))),
  ];
  const which = rehearsals ?? (rehearse ? (named.length > 0 ? "named" : "due") : undefined);
  const alert = async (outcome: RenewReport | CertctlError) => {
    if (dryRun || named.length > 0 || signal?.aborted || (await context.records.alerts.ids()).length === 0)
      return;
    await (await import("../monitor/alerts.ts"))
      .raiseAlerts(context, outcome)
      .catch((error) => announce(context, "Alerts failed", error));
  };
  const report = await pass(context, named, options, which).catch(async (error) => {
    await alert(toCertctlError(error));
    throw error;
  });
  await alert(report);
  return report;
}

async function pass(
  context: Context,
  named: string[],
  { force, signal, dryRun = false }: RenewOptions,
  which?: "due" | "all" | "named",
): Promise<RenewReport> {
  if (!dryRun) await finishInterrupted(context, signal);
  const authorities = await tendAuthorities(context, dryRun, signal);
  const names = named.length > 0 ? named : await allNames(context);
  const jobs: Job[] = names.map((name) => ({ name, force, urgent: named.length > 0 }));
  if (named.length > 0) {
    const changed = authorities
      .filter(({ action }) => action === "rotated" || action === "crl-signed")
      .map(({ name }) => name);
    for (const name of await dependentsOf(context, changed))
      if (!named.includes(name)) jobs.push({ name, deployOnly: true });
  }
  const certificates = (await reconcile(context, jobs, { signal, dryRun })).map(toResult);
  const rehearsals = which ? await runRehearsals(context, names, which, signal) : [];
  return {
    ok: [...certificates, ...authorities, ...rehearsals].every(({ ok }) => ok),
    dryRun,
    certificates,
    authorities,
    rehearsals,
  };
}

/** Deploys what others have stored. It asks no CA and writes no shared record, so it cannot set off another. */
export async function deployPass(context: Context, signal?: AbortSignal): Promise<RenewReport> {
  const jobs = (await allNames(context)).map((name) => ({ name, deployOnly: true }));
  const certificates = (await reconcile(context, jobs, { signal })).map(toResult);
  return {
    ok: certificates.every(({ ok }) => ok),
    dryRun: false,
    certificates,
    authorities: [],
    rehearsals: [],
  };
}

/** What a killed run left: files in mid-switch, challenge answers, a server that its pre-hook stopped. */
async function finishInterrupted(context: Context, signal?: AbortSignal): Promise<void> {
  sweepHome(context.home.location);
  const { owedHooks, journal, presented, orders } = context.records;
  const complain = (error: unknown, name?: string) => {
    throwIfAborted(signal);
    announce(context, "Left from an earlier run", error, name);
  };
  if ((await journal.ids()).length > 0)
    await (await import("./deliver.ts")).deliver(context, [], signal).catch(complain);
  for (const name of await orders.ids())
    await dropSpentOrder(context, name, signal).catch((error) => complain(error, name));
  for (const name of await presented.ids()) {
    const { cleanUpLeftovers } = await import("../acme/leftovers.ts");
    await withCertificateLock(context, name, signal, () => cleanUpLeftovers(context, name)).catch((error) =>
      complain(error, name),
    );
  }
  for (const name of await owedHooks.ids()) {
    const { runOwedHook } = await import("../acme/hooks.ts");
    const failure = await withCertificateLock(context, name, signal, () => runOwedHook(context, name)).catch(
      toCertctlError,
    );
    if (failure) complain(failure, name);
  }
}

/** An order whose certificate was stored after all holds a copy of its key. */
async function dropSpentOrder(context: Context, name: string, signal?: AbortSignal): Promise<void> {
  const { orders, certificates } = context.records;
  const isSpent = async () =>
    (await orders.get(name))?.data.succeeds !== (await certificates.get(name))?.data.current;
  if (await isSpent())
    await withCertificateLock(context, name, signal, async () => (await isSpent()) && orders.delete(name));
}

function announce(context: Context, lead: string, error: unknown, name?: string): void {
  const { message, hint } = toCertctlError(error);
  context.emit({ type: "error", name, message: `${lead}: ${message}`, hint });
}
