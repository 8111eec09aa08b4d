import type { RenewOptions, RenewReport } from "../api/certificates.ts";
import type { Context } from "../context.ts";
import { throwIfAborted, toCertctlError } from "../system/failure.ts";
import { tendAuthorities } from "./authorities.ts";
import { resolveName, withCertificateLock } from "./certificates.ts";
import { allNames } from "./describe.ts";
import type { Job } from "./obtain.ts";
import { reconcile, toResult } from "./reconcile.ts";
import { dependentsOf } from "./trust.ts";

/** One pass over everything, or over the named certificates. */
export async function renew(context: Context, options: RenewOptions): Promise<RenewReport> {
  const { force, signal, dryRun = false } = options;
  const named = [
    ...new Set(await Promise.all((options.names ?? []).map((name) => resolveName(context, name)))),
  ];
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
  return {
    ok: [...certificates, ...authorities].every(({ ok }) => ok),
    dryRun,
    certificates,
    authorities,
    rehearsals: [],
  };
}

/** What a killed run left: a server that its pre-hook stopped, files in mid-switch. */
async function finishInterrupted(context: Context, signal?: AbortSignal): Promise<void> {
  const { owedHooks, journal } = context.records;
  const warn = (error: unknown, name?: string) => {
    throwIfAborted(signal);
    const { message, hint } = toCertctlError(error);
    context.emit({ type: "warning", name, message: `After an interrupted run: ${message}`, hint });
  };
  if ((await journal.ids()).length > 0)
    await (await import("./deliver.ts")).deliver(context, [], signal).catch(warn);
  for (const name of await owedHooks.ids()) {
    const { runOwedHook } = await import("../acme/hooks.ts");
    const failure = await withCertificateLock(context, name, signal, () => runOwedHook(context, name)).catch(
      toCertctlError,
    );
    if (failure) warn(failure, name);
  }
}
