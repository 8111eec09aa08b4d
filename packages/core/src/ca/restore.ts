import type { RootKeyAccess } from "../api/authorities.ts";
import type { Context } from "../context.ts";
import type { Revocation } from "../model/authority.ts";
import { iso } from "../system/time.ts";
import type { Certificate } from "../x509/certificate.ts";
import type { Crl, CrlEntry } from "../x509/crl.ts";
import { type Authority, idOf } from "./authority.ts";
import { withCrl } from "./crls.ts";
import { withFinalCrl } from "./final-crl.ts";
import type { Draft } from "./init.ts";

// What a CA has forgotten by being restored from a backup, going by the CRLs that it signed since.

/** What the CRLs of one issuer know, and the CA's record does not. */
interface Setback {
  issuer: Certificate;
  lost: CrlEntry[];
  /** The highest CRL number in use. */
  number: number;
  /** A CRL with that number and every revocation. It will do where the key is not at hand, as for an offline root. */
  complete?: Crl;
}

/** Only CRLs with the signature of one of the CA's own certificates count. */
export function setbacksOf(ca: Authority, crls: readonly Crl[]): Setback[] {
  return ca.certificates.flatMap((issuer) => {
    const stored = ca.entry.data.crls[idOf(issuer)];
    // Number 0 marks someone else's CRL, from which its signer may drop entries.
    if (!stored?.number) return [];
    const signed = crls.filter((crl) => crl.pem !== stored.pem && crl.isSignedBy(issuer));
    if (signed.length === 0) return [];
    const id = idOf(issuer);
    const known = new Set(ca.entry.data.revoked.flatMap((each) => (each.issuer === id ? each.serial : [])));
    const unknown = signed.flatMap(({ entries }) => entries.filter(({ serial }) => !known.has(serial)));
    const lost = [...new Map(unknown.map((each) => [each.serial, each])).values()];
    const number = Math.max(stored.number, ...signed.map((crl) => crl.number()));
    if (lost.length === 0 && number === stored.number) return [];
    const complete = signed.find(
      (crl) =>
        crl.number() === number &&
        new Set(crl.entries.map(({ serial }) => serial)).size === known.size + lost.length,
    );
    return { issuer, lost, number, complete };
  });
}

/** The revocations that these CRLs have and the CA lacks. */
export function lostRevocations(ca: Authority, crls: readonly Crl[]): Revocation[] {
  return setbacksOf(ca, crls).flatMap(({ issuer, lost }) => {
    const id = idOf(issuer);
    return lost.map((each) => ({ ...each, issuer: id, revokedAt: iso(each.revokedAt) }));
  });
}

/**
 * Stores the lost revocations, with new CRLs that outrank the given ones. `names` are those of the managed
 * certificates, by serial. The caller holds the CA's lock. False if the CRLs tell nothing new.
 */
export async function restoreRevocations(
  context: Context,
  ca: Authority,
  crls: readonly Crl[],
  names: ReadonlyMap<string, string>,
  access: RootKeyAccess,
): Promise<boolean> {
  const setbacks = setbacksOf(ca, crls);
  if (setbacks.length === 0) return false;
  const added = lostRevocations(ca, crls).map((each) => ({
    ...each,
    name: names.get(each.serial),
    isCa: intermediateOf(ca, each) && true,
  }));
  let { data } = ca.entry;
  data = { ...data, revoked: [...data.revoked, ...added], crls: { ...data.crls } };
  for (const { issuer, number, complete } of setbacks) {
    const nextUpdate = iso(complete?.nextUpdate ?? issuer.notAfter);
    data.crls[idOf(issuer)] = { number, nextUpdate, pem: complete?.pem ?? "" };
    if (ca.hasKey(issuer) || !complete)
      data = await withCrl(data, { certificate: issuer, signer: ca.signerFor(issuer, access) });
  }
  let draft: Draft = { data, secrets: ca.entry.secrets };
  for (const revocation of added) {
    const intermediate = intermediateOf(ca, revocation);
    if (intermediate) draft = await withFinalCrl(context, ca, draft, intermediate, revocation);
  }
  await context.records.authorities.save({ ...ca.entry, ...draft });
  return true;
}

/** The CA's own intermediate that this revocation ends, if it ends one. */
export function intermediateOf(ca: Authority, { issuer, serial }: Revocation): Certificate | undefined {
  return ca.intermediates.find(
    ([first, above]) => first.serial === serial && above && idOf(above) === issuer,
  )?.[0];
}
