import type { IssuedFilter, IssuedInfo } from "../api/authorities.ts";
import type { Context } from "../context.ts";
import { iso, parseDuration } from "../system/time.ts";
import { idOf, loadAuthority } from "./authority.ts";
import { readLedger } from "./ledger.ts";

/** What a CA has issued, the soonest to expire first. With both filters, a certificate need match only one. */
export async function listIssued(
  context: Context,
  { name, expiring, revoked }: IssuedFilter = {},
): Promise<IssuedInfo[]> {
  const horizon = expiring === undefined ? undefined : iso(Date.now() + parseDuration(expiring));
  const ca = await loadAuthority(context, name);
  const revocations = new Map(ca.entry.data.revoked.map((each) => [`${each.issuer} ${each.serial}`, each]));
  const issuers = new Map(ca.intermediates.map(([first]) => [idOf(first), ca.revocationOf(first)]));
  const now = iso(Date.now());
  const all = (await readLedger(context, ca)).map(
    ({ issuer, account: _account, keyHash: _keyHash, ...entry }): IssuedInfo => {
      const { revokedAt, reason } = revocations.get(`${issuer} ${entry.serial}`) ?? issuers.get(issuer) ?? {};
      return {
        ...entry,
        status: revokedAt ? "revoked" : entry.notAfter <= now ? "expired" : "valid",
        revokedAt,
        reason,
      };
    },
  );
  const wanted = ({ status, notAfter }: IssuedInfo) =>
    (!horizon && !revoked) ||
    (revoked && status === "revoked") ||
    (horizon && status === "valid" && notAfter <= horizon);
  return all.filter(wanted).sort((one, other) => Date.parse(one.notAfter) - Date.parse(other.notAfter));
}
