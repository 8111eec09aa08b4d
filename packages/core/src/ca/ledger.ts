import { CertctlError } from "../api/errors.ts";
import { type Context, isShared } from "../context.ts";
import type { LedgerEntry } from "../model/authority.ts";
import type { CertificateRecord } from "../model/certificate.ts";
import { ONLY } from "../model/settings.ts";
import type { Entry } from "../store/collection.ts";
import { mapLimited } from "../system/concurrency.ts";
import { shellQuote } from "../system/process.ts";
import { DAY, iso } from "../system/time.ts";
import { type Certificate, certificateFromPem } from "../x509/certificate.ts";
import { keyHashOf } from "../x509/key-quality.ts";
import { formatSubject } from "../x509/subject.ts";
import { type Authority, idOf } from "./authority.ts";

// The ledger is the list of every certificate that a private CA has issued.

const LONG_EXPIRED = 7 * DAY;
/** The id of a record that holds one certificate, with its serial. */
const SINGLE = /=([0-9A-F]+)$/;
const FEWEST_TO_COMPACT = 20;

/** Callers wait for this before they hand a certificate out, so that every one in use can be revoked. */
export async function recordIssued(
  context: Context,
  ca: Authority,
  leaf: Certificate,
  name?: string,
  account?: string,
): Promise<void> {
  const entry = { ...entryFor(leaf, ca.issuing[0]), name, account, issuedAt: iso(Date.now()) };
  await context.records.ledger.create(`${ca.name}=${leaf.serial}`, { ca: ca.name, entries: [entry] });
}

export function entryFor(leaf: Certificate, issuer: Certificate): LedgerEntry {
  return {
    serial: leaf.serial,
    issuer: idOf(issuer),
    keyHash: keyHashOf(leaf.spki),
    subject: formatSubject(leaf.subject),
    names: leaf.names,
    notAfter: iso(leaf.notAfter),
  };
}

/** The entries that a managed certificate's own record can stand in for. */
export function entriesOfRecord(ca: Authority, { id: name, data }: Entry<CertificateRecord>): LedgerEntry[] {
  return data.versions.flatMap(({ request: { issuer }, certificate, chain: [above], issuedAt }) =>
    issuer.type === "ca" && issuer.ca === ca.name
      ? {
          ...entryFor(certificateFromPem(certificate), above ? certificateFromPem(above) : ca.root),
          name,
          issuedAt,
        }
      : [],
  );
}

/** Enters a certificate that the ledger lacks, in place of its damaged record if it has one. */
export async function enterInLedger(context: Context, ca: string, entry: LedgerEntry): Promise<void> {
  const { ledger } = context.records;
  const id = `${ca}=${entry.serial}`;
  const found = await ledger.get(id).catch(asFault);
  if (found instanceof CertctlError) await ledger.delete(id);
  else if (found) return;
  await ledger.create(id, { ca, entries: [entry] });
}

export function commonNameOf({ subject }: LedgerEntry): string | undefined {
  // Split first, so that an escaped ",CN=" inside another attribute's value is not taken for one.
  const attribute = subject.match(/(?:\\.|[^\\,])+/g)?.findLast((each) => each.startsWith("CN="));
  return attribute?.slice(3).replace(/\\(.)/g, "$1");
}

/** The entry of one certificate that this CA signed, unless it expired long ago. */
export async function findIssued(
  context: Context,
  ca: Authority,
  serial: string,
): Promise<LedgerEntry | undefined> {
  return (await context.records.ledger.get(`${ca.name}=${serial}`))?.data.entries[0];
}

/** A ledger record that cannot be read. */
export interface Gap {
  id: string;
  error: CertctlError;
  /** Set if the record is one certificate's. */
  serial?: string;
  /** The managed certificate whose record has stood in for it. */
  name?: string;
}

export interface Ledger {
  entries: LedgerEntry[];
  gaps: Gap[];
}

/** For `catch`: the error of one record that is damaged or unreadable. An outage is thrown on. */
export function asFault(error: unknown): CertctlError {
  if (error instanceof CertctlError && ["STORE_DAMAGED", "IO", "INVALID_FILE"].includes(error.code))
    return error;
  throw error;
}

/** All that a CA has issued, or was told of when it was imported, as far as it can be read. */
export async function scanLedger(context: Context, ca: Authority): Promise<Ledger> {
  const { ledger, certificates } = context.records;
  const pages = [];
  const gaps: Gap[] = [];
  for (const id of await ledger.ids()) {
    if (!id.startsWith(`${ca.name}=`)) continue;
    const page = await ledger.get(id).catch(asFault);
    if (page instanceof CertctlError) gaps.push({ id, error: page, serial: SINGLE.exec(id)?.[1] });
    else pages.push(page?.data.entries ?? []);
  }
  for (const name of gaps.length > 0 ? await certificates.ids() : []) {
    const record = await certificates.get(name).catch(() => undefined);
    for (const gap of gaps) {
      if (!record?.data.versions.some(({ serial }) => serial === gap.serial)) continue;
      pages.push(entriesOfRecord(ca, record).filter(({ serial }) => serial === gap.serial));
      gap.name = name;
    }
  }
  // A compaction that was cut off leaves an entry in two places.
  const entries = new Map(pages.flat().map((entry) => [`${entry.issuer} ${entry.serial}`, entry]));
  return { entries: [...entries.values()], gaps };
}

/** The readable entries that have a record of their own, which all have until a week after they expire. */
export async function recentEntries(
  context: Context,
  ca: Authority,
  except: ReadonlySet<string>,
): Promise<LedgerEntry[]> {
  const { ledger } = context.records;
  const entries = [];
  for (const id of await ledger.ids()) {
    const serial = id.startsWith(`${ca.name}=`) ? SINGLE.exec(id)?.[1] : undefined;
    const page = serial === undefined || except.has(serial) ? undefined : await ledger.get(id).catch(asFault);
    if (page && !(page instanceof CertctlError)) entries.push(...page.data.entries);
  }
  return entries;
}

/** As `scanLedger`, with a warning for each record that cannot be read. */
export async function readLedger(context: Context, ca: Authority): Promise<LedgerEntry[]> {
  const { entries, gaps } = await scanLedger(context, ca);
  for (const gap of gaps) context.emit({ type: "warning", ...describeGap(context, gap) });
  return entries;
}

export function describeGap(
  context: Context,
  { id, error, serial, name }: Gap,
): { message: string; hint: string } {
  const effect = name
    ? `It is for ${name}, whose own record stands in for it.`
    : `${serial ? "That certificate is" : "Its certificates are"} left out of \`ca issued\`, and \`revoke NAME\` cannot find ${serial ? "it" : "them"}.`;
  const place = context.store.describe(context.records.ledger.name, id);
  const aside = isShared(context)
    ? "delete that row of the database"
    : `run: mv ${shellQuote(place)} ${shellQuote(`${place}.damaged`)}`;
  const first = error.code === "IO" ? error.hint : "Restore that one record from a backup.";
  return { message: `${error.message}\n${effect}`, hint: `${first} To go on without it, ${aside}` };
}

/**
 * Gathers the entries that expired long ago into one record for each month, since a record of its own takes a
 * whole disk block. Each is in its month before its own record goes. It is done at most once a day.
 */
export async function compactLedgers(context: Context): Promise<void> {
  const { ledger, upkeep } = context.records;
  const last = Date.parse((await upkeep.get(ONLY))?.data.compactedAt ?? "");
  if (Math.abs(Date.now() - last) < DAY) return;
  const singles = (await ledger.ids()).filter((id) => SINGLE.test(id));
  if (singles.length < FEWEST_TO_COMPACT) return;
  const months = new Map<string, { ca: string; ids: string[]; entries: LedgerEntry[] }>();
  for (const id of singles) {
    const found = await ledger.get(id).catch(asFault);
    if (found instanceof CertctlError) continue;
    const { ca, entries: [entry] = [] } = found?.data ?? {};
    if (!ca || !entry || Date.parse(entry.notAfter) > Date.now() - LONG_EXPIRED) continue;
    const page = `${ca}=expired-${entry.notAfter.slice(0, 7)}`;
    const month = months.get(page) ?? { ca, ids: [], entries: [] };
    months.set(page, month);
    month.ids.push(id);
    month.entries.push(entry);
  }
  for (const [page, { ca, ids, entries }] of months) {
    const extended = (known: LedgerEntry[]) => {
      const serials = new Set(known.map(({ serial }) => serial));
      return [...known, ...entries.filter(({ serial }) => !serials.has(serial))];
    };
    await ledger.update(page, (known) => ({ ca, entries: extended(known?.entries ?? []) }));
    await mapLimited(ids, 32, (id) => ledger.delete(id));
  }
  await upkeep.update(ONLY, () => ({ compactedAt: iso(Date.now()) }));
}
