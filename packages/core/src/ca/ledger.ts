import type { Context } from "../context.ts";
import type { LedgerEntry } from "../records/authority.ts";
import { iso } from "../system/time.ts";
import type { Certificate } from "../x509/certificate.ts";
import { formatSubject } from "../x509/subject.ts";
import { type Authority, idOf } from "./authority.ts";

/** Nothing is handed out before this resolves, so whatever is out there can be revoked. */
export async function recordIssued(
  context: Context,
  ca: Authority,
  leaf: Certificate,
  name?: string,
): Promise<void> {
  const entry: LedgerEntry = {
    serial: leaf.serial,
    issuer: idOf(ca.issuing[0]),
    name,
    subject: formatSubject(leaf.subject),
    names: leaf.names,
    issuedAt: iso(Date.now()),
    notAfter: iso(leaf.notAfter),
  };
  await context.records.ledger.create(`${ca.name}=${leaf.serial}`, { ca: ca.name, entries: [entry] });
}
