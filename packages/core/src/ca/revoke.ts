import type { RootKeyAccess } from "../api/authorities.ts";
import type { RevocationReason } from "../api/certificates.ts";
import type { Context } from "../context.ts";
import type { LedgerEntry, Revocation } from "../model/authority.ts";
import { iso } from "../system/time.ts";
import { changeAuthority, idOf } from "./authority.ts";
import { crlObstacle, withCrl } from "./crls.ts";

/** One write records the revocations and the CRLs that publish them. What is revoked already stays as it is. */
export function revokeInCa(
  context: Context,
  name: string,
  entries: readonly LedgerEntry[],
  reason: RevocationReason,
  access: RootKeyAccess,
): Promise<void> {
  return changeAuthority(context, name, async (ca) => {
    const known = new Set(ca.entry.data.revoked.map(({ issuer, serial }) => `${issuer} ${serial}`));
    const added = entries
      .filter(({ issuer, serial }) => !known.has(`${issuer} ${serial}`))
      .map(
        ({ serial, issuer, name }): Revocation => ({
          serial,
          issuer,
          name,
          revokedAt: iso(Date.now()),
          reason,
        }),
      );
    // News of a compromise bars the key even if the certificate was revoked for another reason before.
    const barred = new Map(
      entries.map((each) => [
        `${each.issuer} ${each.serial}`,
        reason === "keyCompromise" ? each.keyHash : undefined,
      ]),
    );
    const all = [...ca.entry.data.revoked, ...added];
    const revoked = all.map((each) => {
      const keyHash = each.keyHash ? undefined : barred.get(`${each.issuer} ${each.serial}`);
      return keyHash ? { ...each, keyHash } : each;
    });
    const obstacle = crlObstacle(ca);
    if (obstacle) context.emit({ type: "warning", ...obstacle });
    if (added.length === 0) {
      context.emit({ type: "notice", message: "It was revoked already, and keeps that time and reason" });
      if (revoked.every((each, index) => each === all[index])) return;
    }
    if (!ca.hasKey(ca.root) && added.some(({ issuer }) => issuer === idOf(ca.root))) {
      context.emit({
        type: "notice",
        message: "The root itself signed one of them, so nothing is revoked without its key",
      });
    }
    let data = { ...ca.entry.data, revoked };
    for (const issuer of ca.certificates.filter((each) =>
      added.some(({ issuer }) => issuer === idOf(each)),
    )) {
      data = await withCrl(data, { certificate: issuer, signer: ca.signerFor(issuer, access) });
    }
    await context.records.authorities.save({ ...ca.entry, data });
    for (const { name, serial } of added)
      context.emit({ type: "debug", kind: "revoked", name, serial, message: `Revoked ${serial}` });
  });
}
