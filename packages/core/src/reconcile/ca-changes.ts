import type { AuthorityResult, CertificateResult } from "../api/certificates.ts";
import { type Authority, loadAuthority } from "../ca/authority.ts";
import { compactLedgers } from "../ca/ledger.ts";
import { maintainAuthority, trySigners, warningFor } from "../ca/maintain.ts";
import type { Context } from "../context.ts";
import { casOf, type Target } from "../model/binding.ts";
import type { FileRole } from "../seams/adapter.ts";
import { ifLocked } from "../store/store.ts";
import { amend, throwIfAborted, toCertctlError } from "../system/failure.ts";
import { SECOND } from "../system/time.ts";
import { withCertificateLock } from "./certificates.ts";
import { recoverRevocations } from "./lost-revocations.ts";
import { reconcile, toResult } from "./reconcile.ts";
import { tendRemoteCas } from "./remote-cas.ts";
import { markRevoked } from "./revoked-versions.ts";

// What has to follow when a private CA changes.

/** The certificates with a target that keeps one of these CAs' bundle or CRLs. */
export async function dependentsOf(
  { records: { bindings } }: Context,
  authorities: readonly string[],
): Promise<string[]> {
  const names = [];
  for (const name of authorities.length > 0 ? await bindings.ids() : []) {
    // An unreadable binding may have such a target. It is included, so that `reconcile` reports the damage.
    const targets = await bindings.get(name).then(
      (entry) => entry?.data.targets ?? [],
      () => undefined,
    );
    if (!targets || targets.flatMap(casOf).some((ca) => authorities.includes(ca))) names.push(name);
  }
  return names;
}

/**
 * Deploys the CA files to every target that keeps them. If that fails, `done` tells the user what did
 * succeed.
 */
export async function deployCaFiles(
  context: Context,
  authorities: readonly string[],
  done: string,
  signal?: AbortSignal,
): Promise<CertificateResult[]> {
  const jobs = (await dependentsOf(context, authorities)).map((name) => ({
    name,
    deployOnly: true,
    skipsHook: true,
  }));
  const results = await reconcile(context, jobs, { signal });
  const failed = results.filter(({ error }) => error);
  const error = failed[0]?.error;
  if (error)
    throw amend(error, [
      `${done}, but it has not reached every target of ${failed.map(({ name }) => name).join(", ")}.`,
    ]);
  return results.map(toResult);
}

/** certctl does not write the folder behind a CA's CRL address by itself, so it says when that is out of date. */
export async function remindToPublish(context: Context, authorities: readonly string[]): Promise<void> {
  for (const name of authorities) {
    const { crlUrl } = (await loadAuthority(context, name)).entry.data;
    if (!crlUrl) continue;
    context.emit({
      type: "warning",
      message: `The CRLs published at ${crlUrl} do not show this yet`,
      hint: `Write them to the folder that is served there: certctl ca crl --name ${name} --dir DIR`,
    });
  }
}

/** A server that is given a CA's bundle but not its CRL goes on admitting what the CA revokes. */
export async function warnOfMissingCrls(context: Context, authorities: readonly string[]): Promise<void> {
  const targets: [string, Target][] = [];
  for (const name of await dependentsOf(context, authorities))
    for (const target of (await context.records.bindings.get(name).catch(() => undefined))?.data.targets ??
      [])
      if (casOf(target).some((ca) => authorities.includes(ca))) targets.push([name, target]);
  const pathOf = ({ files }: Target, wanted: FileRole) => files.find(({ role }) => role === wanted)?.path;
  const covered = new Set(
    targets.flatMap(([, target]) => (pathOf(target, "crl") ? pathOf(target, "ca-bundle") : [])),
  );
  for (const [name, target] of targets) {
    const bundle = pathOf(target, "ca-bundle");
    if (!bundle || covered.has(bundle)) continue;
    covered.add(bundle);
    context.emit({
      type: "warning",
      message: `No CRL goes with ${bundle}, so a server that trusts it still accepts what was revoked`,
      hint: `Run the \`certctl install ${name} ${target.type}\` that put it there again, with --crl-file FILE, and have the server load that file.`,
    });
  }
}

/**
 * Revoking writes the CA's record, then the certificate's. This makes the second write after a crash
 * between them.
 */
async function finishRevocations(context: Context, ca: Authority, signal?: AbortSignal): Promise<void> {
  const serials = new Map<string, string[]>();
  for (const { name, serial } of ca.entry.data.revoked)
    if (name) serials.set(name, [...(serials.get(name) ?? []), serial]);
  for (const [name, revoked] of serials) {
    const entry = await context.records.certificates.get(name).catch(() => undefined);
    if (!entry?.data.versions.some(({ serial, revokedAt }) => !revokedAt && revoked.includes(serial)))
      continue;
    await withCertificateLock(
      context,
      name,
      signal,
      () => markRevoked(context, name, revoked),
      3 * SECOND,
    ).catch(ifLocked(() => {}));
  }
}

/** The first step of every pass. One CA's failure is its result. */
export async function tendAuthorities(
  context: Context,
  dryRun: boolean,
  signal?: AbortSignal,
): Promise<AuthorityResult[]> {
  const results: AuthorityResult[] = [];
  const recovered = dryRun ? [] : await recoverRevocations(context);
  for (const name of await context.records.authorities.ids()) {
    try {
      const ca = await loadAuthority(context, name);
      if (!dryRun) await finishRevocations(context, ca, signal);
      const upkeep = dryRun ? "unchanged" : await maintainAuthority(context, ca);
      const action = upkeep === "unchanged" && recovered.includes(name) ? "crl-signed" : upkeep;
      const warning = warningFor(await loadAuthority(context, name));
      await trySigners(ca);
      if (warning) context.emit({ type: "warning", message: warning });
      results.push({ name, ok: true, action, warning });
    } catch (error) {
      throwIfAborted(signal);
      results.push({ name, ok: false, action: "failed", error: toCertctlError(error).toJSON() });
    }
  }
  if (!dryRun && results.length > 0) {
    await compactLedgers(context).catch((error) =>
      context.emit({
        type: "warning",
        message: `The ledger was not compacted: ${toCertctlError(error).message}`,
      }),
    );
  }
  return [...results, ...(await tendRemoteCas(context, dryRun, signal))];
}
