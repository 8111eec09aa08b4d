import type { RevokeOptions, RevokeResult } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import { idOf, loadAuthorities } from "../ca/authority.ts";
import { shutOut, warnOfAccounts } from "../ca/enrolment.ts";
import { readLedger } from "../ca/ledger.ts";
import { revokeInCa } from "../ca/revoke.ts";
import type { Context } from "../context.ts";
import { sourceOf } from "../issuers/kinds.ts";
import type { LedgerEntry } from "../model/authority.ts";
import { currentVersion } from "../model/certificate.ts";
import { toRecordName } from "../model/record-name.ts";
import { deployCaFiles, markRevoked, remindToPublish, warnOfMissingCrls } from "../reconcile/ca-changes.ts";
import { type CertificateEntry, spellings, withCertificateLock } from "../reconcile/certificates.ts";
import { ifLocked } from "../store/store.ts";
import { invalidOption } from "../system/failure.ts";
import { closest } from "../system/spelling.ts";
import { SECOND } from "../system/time.ts";
import { checkReason } from "../x509/crl.ts";
import { toHex } from "../x509/der.ts";
import { readKey } from "../x509/reader.ts";
import { findIntermediate, revokeIntermediate } from "./revoke-intermediate.ts";

/** Then it goes on without the lock. A renewal that holds it will find the record changed, and store nothing. */
const LOCK_PATIENCE = 3 * SECOND;

/** Which certificates are meant: those of one name, or the one with a serial. */
type Test = (certificate: { serial: string; notAfter: string }, name: string | undefined) => boolean;

/** Revokes at whichever CAs issued it, marks it so that it is not renewed, and deploys the new CRLs at once. */
export async function revoke(context: Context, given: RevokeOptions = {}): Promise<RevokeResult> {
  // `ca issued` shows a client that has only a common name as "CN=name", so accept that spelling too.
  const options = { ...given, name: given.name?.replace(/^CN=/, "") };
  const { signal } = options;
  const reason = checkReason(options.reason);
  const isMeant = parseSelection(options);
  const intermediate =
    options.serial === undefined
      ? undefined
      : await findIntermediate(context, options.ca, (each) =>
          isMeant({ serial: each.serial, notAfter: "" }, undefined),
        );
  // A small serial may also be that of a leaf in an imported index.
  if (intermediate && (await searchLedgers(context, options.ca, isMeant)).size === 0)
    return revokeIntermediate(context, intermediate, reason, options);
  const name = await findManaged(context, options, isMeant);
  const names = options.name === undefined ? [] : spellings(options.name);
  const wasEnrolled =
    options.name !== undefined &&
    (await shutOut(context, options.ca, [options.name.toLowerCase(), ...names], (entry) =>
      ownersOf(entry).some((owner) => owner !== undefined && names.includes(owner)),
    ));

  // Under the certificate's lock, so that no renewal slips a new serial past the search.
  const work = async () => {
    const entry = name === undefined ? undefined : await context.records.certificates.get(name);
    const signed = await searchLedgers(context, options.ca, isMeant);
    const ordered =
      entry?.data.versions.filter((each) => sourceOf(each.request).revoke && isMeant(each, name)) ?? [];
    if (signed.size + ordered.length === 0 && !wasEnrolled)
      throw nothingToRevoke(options, entry, await context.records.certificates.ids());
    const serials: string[] = [];
    const record = async (done: string[]) => {
      serials.push(...done);
      if (name !== undefined) await markRevoked(context, name, serials);
    };
    for (const [ca, entries] of signed) {
      await revokeInCa(context, ca, entries, reason, options);
      await record(entries.map(({ serial }) => serial));
    }
    for (const version of ordered) {
      // A CA blocks a key only when it hears of the compromise, so that is sent even after a revocation.
      if (entry && (!version.revokedAt || reason === "keyCompromise")) {
        const key = readKey(
          context.records.certificates.secret(entry, version.serial),
          `The stored key of ${entry.id}`,
        );
        await sourceOf(version.request).revoke?.(context, version, key, options);
        const { serial } = version;
        context.emit({ type: "debug", kind: "revoked", name, serial, message: `Revoked ${serial}` });
      }
      await record([version.serial]);
    }
    return { serials, signed };
  };
  const { serials, signed } = await (name === undefined
    ? work()
    : withCertificateLock(context, name, signal, work, LOCK_PATIENCE).catch(ifLocked(work)));
  if (serials.length > 0)
    context.emit({
      type: "done",
      name,
      message: `Revoked ${serials.length === 1 ? "serial" : "serials"} ${serials.join(", ")}`,
    });
  await warnOfAccounts(context, [...signed.values()].flat());
  const authorities = [...signed.keys()];
  const left = options.name === undefined ? [] : await listNamesakes(context, options, isMeant, serials);
  const after = name === undefined ? undefined : await context.records.certificates.get(name);
  if (after && currentVersion(after.data).revokedAt) {
    context.emit({
      type: "notice",
      name,
      message: "It is no longer renewed. `certctl issue` would make a new one.",
    });
    if ((await context.records.bindings.get(after.id))?.data.targets.length) {
      context.emit({
        type: "warning",
        name,
        message: "Its servers go on showing the revoked certificate until `certctl issue` replaces it",
      });
    }
  }
  await remindToPublish(context, authorities);
  await warnOfMissingCrls(context, authorities);
  return {
    serials,
    left,
    deployed: await deployCaFiles(context, authorities, "The revocation is recorded", signal),
  };
}

function parseSelection({ name, serial }: RevokeOptions): Test {
  if (name !== undefined && serial === undefined) {
    const names = spellings(name);
    return ({ notAfter }, owner) =>
      owner !== undefined && names.includes(owner) && Date.parse(notAfter) > Date.now();
  }
  if (serial === undefined || name !== undefined)
    throw invalidOption(
      "Say what to revoke",
      "Give either a name or --serial; in the library, { name } or { serial }.",
    );
  const digits = serial.replace(/^(serial=|0x)|[:\s]/gi, "");
  if (!/^[0-9a-f]{1,80}$/i.test(digits))
    throw invalidOption(`"${serial}" is not a serial`, "Give it in hex, as `certctl ca issued` shows it.");
  const wanted = toHex(BigInt(`0x${digits}`));
  return (certificate) => certificate.serial === wanted;
}

async function findManaged(
  context: Context,
  { name }: RevokeOptions,
  isMeant: Test,
): Promise<string | undefined> {
  const { certificates } = context.records;
  const known = await certificates.ids();
  if (name !== undefined) return spellings(name).find((each) => known.includes(each));
  for (const id of known) {
    // A damaged record must not stand in the way of revoking something else.
    const entry = await certificates.get(id).catch(() => undefined);
    if (entry?.data.versions.some((version) => isMeant(version, id))) return id;
  }
  return undefined;
}

async function searchLedgers(
  context: Context,
  only: string | undefined,
  isMeant: Test,
): Promise<Map<string, LedgerEntry[]>> {
  const found = new Map<string, LedgerEntry[]>();
  for (const ca of await loadAuthorities(context, only)) {
    const entries = (await readLedger(context, ca)).filter((entry) =>
      ownersOf(entry).some((owner) => isMeant(entry, owner)),
    );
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
function ownersOf(entry: LedgerEntry): (string | undefined)[] {
  return entry.name === undefined
    ? [commonNameOf(entry), ...(entry.account ? entry.names : [entry.names[0]])].map(
        (each) => each && toRecordName(each),
      )
    : [entry.name];
}

function commonNameOf({ subject }: LedgerEntry): string | undefined {
  // Split first, so that an escaped ",CN=" inside another attribute's value is not taken for one.
  const attribute = subject.match(/(?:\\.|[^\\,])+/g)?.findLast((each) => each.startsWith("CN="));
  return attribute?.slice(3).replace(/\\(.)/g, "$1");
}

/** What carries the same name but is not ours to assume about, such as her laptop's. Each is named with its command. */
async function listNamesakes(
  context: Context,
  { ca: only }: RevokeOptions,
  isMeant: Test,
  revoked: string[],
): Promise<RevokeResult["left"]> {
  const left: RevokeResult["left"] = [];
  for (const ca of await loadAuthorities(context, only)) {
    const gone = new Set([...revoked, ...ca.entry.data.revoked.map(({ serial }) => serial)]);
    const ended = ca.intermediates.flatMap(([first]) => (ca.revocationOf(first) ? idOf(first) : []));
    for (const entry of await readLedger(context, ca)) {
      const carries = [commonNameOf(entry), ...entry.names].some(
        (each) => each && isMeant(entry, toRecordName(each)),
      );
      if (carries && !gone.has(entry.serial) && !ended.includes(entry.issuer))
        left.push({ serial: entry.serial, name: entry.name, subject: entry.subject });
    }
  }
  for (const [which, { subject }] of new Map(
    left.map((each) => [each.name ?? `--serial ${each.serial}`, each]),
  ))
    context.emit({
      type: "warning",
      message: `Another certificate for ${subject} is still valid`,
      hint: `To revoke it too, run: certctl revoke ${which}${only === undefined ? "" : ` --ca ${only}`}`,
    });
  return left;
}

function nothingToRevoke(
  { name, serial }: RevokeOptions,
  entry: CertificateEntry | undefined,
  known: string[],
): CertctlError {
  const source = entry && sourceOf(currentVersion(entry.data).request);
  if (entry && source?.isManual)
    return new CertctlError("CA_REFUSED", `${entry.id} was imported, so only its vendor can revoke it`, {
      hint: "Import its successor first, then ask the vendor.",
    });
  if (entry && !source?.authority && !source?.revoke) {
    return new CertctlError("CA_REFUSED", `${entry.id} is self-signed, so there is no CA to revoke it`, {
      hint: "Take it out of the trust of those who rely on it, then run `certctl remove`.",
    });
  }
  const guess = name !== undefined && !entry && closest(name, known);
  return new CertctlError(
    "NOT_FOUND",
    name === undefined
      ? `No certificate has the serial ${serial}`
      : `No unexpired certificate is named ${name}`,
    { hint: guess ? `Did you mean ${guess}?` : "`certctl list` and `certctl ca issued` show what there is." },
  );
}
