import type { AuthorityResult } from "../api/certificates.ts";
import { type Authority, loadAuthority } from "../ca/authority.ts";
import { compactLedgers } from "../ca/ledger.ts";
import { maintainAuthority, trySigners, warningFor } from "../ca/maintain.ts";
import type { Context } from "../context.ts";
import { casOf } from "../model/binding.ts";
import { ifLocked } from "../store/store.ts";
import { throwIfAborted, toCertctlError } from "../system/failure.ts";
import { SECOND } from "../system/time.ts";
import { withCertificateLock } from "./certificates.ts";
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

/** The first step of every pass. One CA's failure is its result. `recovered` have just taken back lost revocations. */
export async function tendAuthorities(
  context: Context,
  dryRun: boolean,
  recovered: readonly string[],
  signal?: AbortSignal,
): Promise<AuthorityResult[]> {
  const results: AuthorityResult[] = [];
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
