import type { Context } from "../context.ts";
import { plural } from "../system/spelling.ts";
import { iso } from "../system/time.ts";
import type { Certificate } from "../x509/certificate.ts";
import type { Crl, CrlEntry } from "../x509/crl.ts";
import { type Authority, idOf } from "./authority.ts";
import { withCrl } from "./crls.ts";
import { readLedger } from "./ledger.ts";

// What a CA has forgotten by being restored from a backup, going by the CRLs that it signed since.

/** A CRL that knows more than the CA's record. */
interface Setback {
  issuer: Certificate;
  crl: Crl;
  lost: CrlEntry[];
}

/** Only CRLs with the signature of one of the CA's own certificates count. */
export function setbacksOf(ca: Authority, crls: readonly Crl[]): Setback[] {
  return ca.certificates.flatMap((issuer) => {
    const stored = ca.entry.data.crls[idOf(issuer)];
    // Number 0 marks someone else's CRL, from which its signer may drop entries.
    if (!stored?.number) return [];
    const known = new Set(
      ca.entry.data.revoked.filter((each) => each.issuer === idOf(issuer)).map(({ serial }) => serial),
    );
    return crls
      .filter((crl) => crl.pem !== stored.pem && crl.isSignedBy(issuer))
      .map((crl) => ({ issuer, crl, lost: crl.entries.filter(({ serial }) => !known.has(serial)) }))
      .filter(({ crl, lost }) => lost.length > 0 || crl.number() > stored.number);
  });
}

/** `ca crl --add` for the CA's own CRLs, which the new ones outrank. False if they tell nothing new. */
export async function restoreRevocations(
  context: Context,
  ca: Authority,
  crls: readonly Crl[],
): Promise<boolean> {
  const setbacks = setbacksOf(ca, crls);
  if (setbacks.length === 0) return false;
  const ledger = new Map(
    (await readLedger(context, ca)).map(({ issuer, serial, name }) => [`${issuer} ${serial}`, name]),
  );
  let { data } = ca.entry;
  for (const { issuer, crl, lost } of setbacks) {
    const id = idOf(issuer);
    const added = lost.map((each) => ({
      ...each,
      issuer: id,
      name: ledger.get(`${id} ${each.serial}`),
      revokedAt: iso(each.revokedAt),
    }));
    const number = Math.max(crl.number(), data.crls[id]?.number ?? 0);
    data = {
      ...data,
      revoked: [...data.revoked, ...added],
      crls: {
        ...data.crls,
        [id]: { number, nextUpdate: iso(crl.nextUpdate ?? issuer.notAfter), pem: crl.pem },
      },
    };
    // Without the key, as for an offline root, the given CRL will do if it lacks nothing.
    const listed = new Set(crl.entries.map(({ serial }) => serial));
    const isComplete =
      number === crl.number() && data.revoked.every((each) => each.issuer !== id || listed.has(each.serial));
    if (ca.hasKey(issuer) || !isComplete)
      data = await withCrl(data, { certificate: issuer, signer: ca.signerFor(issuer, {}) });
  }
  await context.records.authorities.save({ ...ca.entry, data });
  const count = data.revoked.length - ca.entry.data.revoked.length;
  context.emit({
    type: "done",
    message: `Put ${plural(count, "lost revocation")} back into the CA ${ca.name}`,
  });
  return true;
}
