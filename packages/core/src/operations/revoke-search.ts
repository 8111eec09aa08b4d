import { CertctlError } from "../api/errors.ts";
import { type Authority, idOf, loadAuthorities } from "../ca/authority.ts";
import {
  commonNameOf,
  enterInLedger,
  entriesOfRecord,
  type Gap,
  type Ledger,
  scanLedger,
} from "../ca/ledger.ts";
import type { Context } from "../context.ts";
import type { LedgerEntry } from "../model/authority.ts";
import { toRecordName } from "../model/record-name.ts";
import type { CertificateEntry } from "../reconcile/certificates.ts";
import { invalidOption, toCertctlError } from "../system/failure.ts";
import { iso } from "../system/time.ts";
import type { Selection } from "./revoke-selection.ts";

// Finding what `revoke` means in the ledgers, of which a part may be missing or damaged.

/** Each CA's ledger, read once. */
export type Ledgers = [Authority, Ledger][];

export async function readLedgers(context: Context, only: string | undefined): Promise<Ledgers> {
  const ledgers: Ledgers = [];
  for (const ca of await loadAuthorities(context, only)) ledgers.push([ca, await scanLedger(context, ca)]);
  return ledgers;
}

/** Enters what is meant and the ledger lacks or cannot read, going by the managed record or the given file. */
export async function addMissing(
  context: Context,
  ledgers: Ledgers,
  { isMeant, given }: Selection,
  record: CertificateEntry | undefined,
): Promise<void> {
  for (const [ca, ledger] of ledgers) {
    const managed = record ? entriesOfRecord(ca, record).filter((each) => isMeant(each, each.name)) : [];
    for (const entry of [...managed, ...(given?.signed?.ca === ca.name ? [given.signed.entry] : [])]) {
      const isKnown = ledger.entries.some(
        ({ serial, issuer }) => serial === entry.serial && issuer === entry.issuer,
      );
      const others = ledger.gaps.filter(({ serial }) => serial !== entry.serial);
      if (isKnown && others.length === ledger.gaps.length) continue;
      if (!isKnown) ledger.entries.push(entry);
      try {
        await enterInLedger(context, ca.name, entry);
        ledger.gaps = others;
        context.emit({
          type: "notice",
          message: `The ledger had no readable record of ${entry.serial}, and now has one`,
        });
      } catch (error) {
        // The ledger must not hold up a revocation.
        const { message, hint } = toCertctlError(error);
        context.emit({ type: "warning", message: `${entry.serial} is not in the ledger: ${message}`, hint });
      }
    }
  }
}

/** The records that cannot be read, and may hide a valid certificate of any name. */
export function doubtsOf(ledgers: Ledgers): Gap[] {
  return ledgers.flatMap(([ca, { gaps }]) =>
    gaps.filter(
      ({ id, name, serial }) =>
        name === undefined &&
        !id.includes("=expired-") &&
        !ca.entry.data.revoked.some((each) => each.serial === serial),
    ),
  );
}

export function describeDoubt(
  name: string | undefined,
  { error, serial }: Gap,
): { message: string; hint: string } {
  return {
    message: `${error.message}\nIt may be for a certificate of ${name}, which is then still valid.`,
    hint: `Restore that one record from a backup, and run this again. Or run: certctl revoke ${serial ? `--serial ${serial}` : "--cert FILE"}`,
  };
}

export function notFoundInPart(name: string | undefined, gap: Gap): CertctlError {
  const { message, hint } = describeDoubt(name, gap);
  return new CertctlError("STORE_DAMAGED", `Nothing was revoked. ${message}`, { hint });
}

/** A damaged record still shows its serial, but not its issuer, so it goes on each CRL that can be signed. */
function entriesForGap(ca: Authority, serial: string): LedgerEntry[] {
  return ca.certificates
    .filter((issuer) => ca.hasKey(issuer))
    .map((issuer) => ({
      serial,
      issuer: idOf(issuer),
      subject: "",
      names: [],
      notAfter: iso(issuer.notAfter),
    }));
}

export function search(ledgers: Ledgers, { isMeant, serial, given }: Selection): Map<string, LedgerEntry[]> {
  const found = new Map<string, LedgerEntry[]>();
  for (const [ca, ledger] of ledgers) {
    const entries = ledger.entries.filter(
      (entry) =>
        (!given || entry.issuer === given.signed?.entry.issuer) &&
        (serial ? isMeant(entry, undefined) : ownersOf(entry).some((owner) => isMeant(entry, owner))),
    );
    if (serial && !given && entries.length === 0 && ledger.gaps.some((gap) => gap.serial === serial))
      entries.push(...entriesForGap(ca, serial));
    if (entries.length > 0) found.set(ca.name, entries);
  }
  // Imported CAs count from 01, so a serial may well be in two of them.
  const serials = [...found.values()].flatMap((entries) => [...new Set(entries.map(({ serial }) => serial))]);
  if (found.size > 1 && new Set(serials).size === 1) {
    throw invalidOption(
      `Several CAs have issued serial ${serials[0]}`,
      `Choose one with --ca: ${[...found.keys()].join(", ")}.`,
    );
  }
  return found;
}

/** One from `sign` or an imported index has no name of certctl's, so it goes by its common name and its first SAN.
 * One that was ordered over ACME goes by each of its names, since the client chose their order. */
export function ownersOf(entry: LedgerEntry): (string | undefined)[] {
  return entry.name === undefined
    ? [commonNameOf(entry), ...(entry.account ? entry.names : [entry.names[0]])].map(
        (each) => each && toRecordName(each),
      )
    : [entry.name];
}
