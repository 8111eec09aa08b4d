import type { Context } from "../context.ts";
import type { LedgerEntry, Revocation } from "../model/authority.ts";
import { caRefused } from "../system/failure.ts";
import { describeTime } from "../system/time.ts";
import { type Certificate, labelOf } from "../x509/certificate.ts";
import type { Crl } from "../x509/crl.ts";
import { keyToPem } from "../x509/keys.ts";
import { formatSubject } from "../x509/subject.ts";
import { Authority, changeAuthority, idOf, importedPage, readableAuthorities } from "./authority.ts";
import { withCrl, withForeignCrls } from "./crls.ts";
import type { Imported } from "./import-key.ts";
import type { Draft } from "./init.ts";

// Importing into a CA that is already here: its index.txt, its renewed certificate, or its next intermediate.
// One CA under two names would publish two CRLs, each without the other's revocations.

/** All that one import brings. */
export interface Arrival extends Imported {
  chain: Certificate[];
  root: Certificate;
  /** Those of the CAs above it. */
  crls: Crl[];
  entries: LedgerEntry[];
  revoked: Revocation[];
  isExternal: boolean;
  crlUrl?: string;
}

/** To a verifier a CA is its name and its key, whichever certificate says so. */
function isSameCa(one: Certificate, other: Certificate): boolean {
  return one.spki.equals(other.spki) && formatSubject(one.subject) === formatSubject(other.subject);
}

function sameIn({ root, intermediates }: Authority, certificate: Certificate): Certificate | undefined {
  return [root, ...intermediates.map(([first]) => first)].find((each) => isSameCa(each, certificate));
}

export async function findImported(
  context: Context,
  certificate: Certificate,
): Promise<{ ca: Authority; stored: Certificate } | undefined> {
  for (const ca of await readableAuthorities(context)) {
    const stored = sameIn(ca, certificate);
    if (stored) return { ca, stored };
  }
  return undefined;
}

/** No revocation is ever removed. */
export function mergeInto(context: Context, name: string, arrival: Arrival): Promise<Authority> {
  const { authorities, ledger } = context.records;
  const { certificate, root, entries } = arrival;
  return changeAuthority(context, name, async (ca) => {
    const label = labelOf(certificate.subject);
    const old = sameIn(ca, certificate);
    if (!isSameCa(root, ca.root))
      throw caRefused(
        `${label} leads to ${labelOf(root.subject)}, which is not the root of the CA ${name}`,
        old
          ? "Give the chain to that CA's root."
          : "To keep it as a second CA, run this again with --name NEW.",
      );
    if ((old && idOf(old) !== idOf(certificate)) || idOf(root) !== idOf(ca.root))
      throw caRefused(
        `The renewed ${label} has another key identifier, so verifiers would not find it for what it has issued`,
        "Renew it with the same subjectKeyIdentifier.",
      );
    if (old && certificate.notAfter < old.notAfter)
      throw caRefused(`The CA ${name} has a later certificate for ${label} already`, "Give the newest one.");

    if (entries.length > 0)
      await ledger.update(importedPage(name), (page) => ({
        ca: name,
        entries: union(page?.entries ?? [], entries),
      }));
    const newest = root.notAfter >= ca.root.notAfter ? root : ca.root;
    const draft = { data: { ...ca.entry.data, root: newest.pem }, secrets: ca.entry.secrets };
    // A key that is stored encrypted, or was taken offline, stays so.
    const merged = await withArrival(draft, { ...arrival, key: old ? undefined : arrival.key }, old);
    const saved = new Authority(context, await authorities.save({ ...ca.entry, ...merged }));
    if (old && old.pem !== certificate.pem)
      context.emit({
        type: "done",
        message: `${label} is now valid until ${describeTime(certificate.notAfter)}, and keeps its revocations`,
      });
    return saved;
  });
}

/** The record with the arriving certificate in it, in the place of `old`, and a fresh CRL from it. */
export async function withArrival(
  { data, secrets }: Draft,
  arrival: Arrival,
  old?: Certificate,
): Promise<Draft> {
  const { certificate, chain, root, key, isExternal } = arrival;
  const id = idOf(certificate);
  const link = { certificate: certificate.pem, chain: chain.map(({ pem }) => pem) };
  const replaced = data.intermediates.map((each) => (each.certificate === old?.pem ? link : each));
  const record = {
    ...data,
    intermediates: old || certificate === root ? replaced : [link, ...replaced],
    revoked: union(data.revoked, arrival.revoked),
    external: isExternal ? [...new Set([...(data.external ?? []), id])] : data.external,
    crlUrl: arrival.crlUrl ?? data.crlUrl,
  };
  // A CRL that we sign ourselves knows revocations that a file may not.
  const above = [...chain, root].filter((each) => each !== certificate && !data.crls[idOf(each)]?.number);
  const kept = Object.entries(secrets).filter(([owner]) => !isExternal || owner !== id);
  return {
    data: await withCrl(withForeignCrls(record, above, arrival.crls), arrival),
    secrets: { ...Object.fromEntries(kept), ...(key && { [id]: keyToPem(key) }) },
  };
}

function union<T extends { issuer: string; serial: string }>(known: T[], more: T[]): T[] {
  const have = new Set(known.map(({ issuer, serial }) => `${issuer} ${serial}`));
  return [...known, ...more.filter(({ issuer, serial }) => !have.has(`${issuer} ${serial}`))];
}
