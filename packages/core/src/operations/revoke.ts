import type { RevokeOptions, RevokeResult } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import { idOf } from "../ca/authority.ts";
import { shutOut, warnOfAccounts } from "../ca/enrolment.ts";
import { commonNameOf, describeGap } from "../ca/ledger.ts";
import { revokeInCa } from "../ca/revoke.ts";
import type { Context } from "../context.ts";
import { sourceOf } from "../issuers/kinds.ts";
import type { Version } from "../model/certificate.ts";
import { currentVersion } from "../model/certificate.ts";
import { toRecordName } from "../model/record-name.ts";
import { remindToPublish } from "../reconcile/ca-changes.ts";
import { enforceRevocation } from "../reconcile/ca-files.ts";
import { type CertificateEntry, spellings, withCertificateLock } from "../reconcile/certificates.ts";
import { recoverRevocations } from "../reconcile/lost-revocations.ts";
import { refreshRemoteCa, remoteCasInUse } from "../reconcile/remote-cas.ts";
import { markRevoked } from "../reconcile/revoked-versions.ts";
import { ifLocked } from "../store/store.ts";
import { amend, toCertctlError } from "../system/failure.ts";
import { closest } from "../system/spelling.ts";
import { SECOND } from "../system/time.ts";
import { labelOf } from "../x509/certificate.ts";
import { checkReason } from "../x509/crl.ts";
import { readKey } from "../x509/reader.ts";
import { findIntermediate, revokeIntermediate } from "./revoke-intermediate.ts";
import {
  addMissing,
  describeDoubt,
  doubtsOf,
  type Ledgers,
  notFoundInPart,
  ownersOf,
  readLedgers,
  search,
} from "./revoke-search.ts";
import { type Selection, select } from "./revoke-selection.ts";

/** Then it goes on without the lock. A renewal that holds it will find the record changed, and store nothing. */
const LOCK_PATIENCE = 3 * SECOND;

type Test = Selection["isMeant"];

/** Revokes at whichever CAs issued it, marks it so that it is not renewed, and deploys the new CRLs at once. */
export async function revoke(context: Context, given: RevokeOptions = {}): Promise<RevokeResult> {
  // `ca issued` shows a client that has only a common name as "CN=name", so accept that spelling too.
  const options = { ...given, name: given.name?.replace(/^CN=/, "") };
  const { signal } = options;
  const reason = checkReason(options.reason);
  const selection = await select(context, options);
  const { isMeant, given: file } = selection;
  await recoverRevocations(context, options);
  const only = file?.signed?.ca ?? options.ca;
  const intermediate =
    selection.serial === undefined
      ? undefined
      : await findIntermediate(context, only, ({ serial, pem }) =>
          isMeant({ serial, notAfter: "", certificate: pem }, undefined),
        );
  // A small serial may also be that of a leaf in an imported index.
  if (intermediate && (file || search(await readLedgers(context, only), selection).size === 0))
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
    const ledgers = await readLedgers(context, only);
    await addMissing(context, ledgers, selection, entry);
    const signed = search(ledgers, selection);
    const doubts = options.name === undefined ? [] : doubtsOf(ledgers);
    const ordered =
      entry?.data.versions.filter((each) => sourceOf(each.request).revoke && isMeant(each, name)) ?? [];
    if (signed.size + ordered.length === 0 && !wasEnrolled)
      throw !entry && doubts[0]
        ? notFoundInPart(options.name, doubts[0])
        : nothingToRevoke(options, selection, entry, await context.records.certificates.ids());
    const serials: string[] = [];
    const record = async (done: string[]) => {
      serials.push(...new Set(done));
      if (name !== undefined)
        await markRevoked(context, name, serials, reason === "keyCompromise" || undefined);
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
    return { serials, signed, ordered, ledgers, doubts };
  };
  const { serials, signed, ordered, ledgers, doubts } = await (name === undefined
    ? work()
    : withCertificateLock(context, name, signal, work, LOCK_PATIENCE).catch(ifLocked(work)));
  if (serials.length > 0)
    context.emit({
      type: "done",
      name,
      message: `Revoked ${serials.length === 1 ? "serial" : "serials"} ${serials.join(", ")}`,
    });
  for (const gap of ledgers.flatMap(([, { gaps }]) => gaps))
    context.emit({
      type: "warning",
      ...(doubts.includes(gap) ? describeDoubt(options.name, gap) : describeGap(context, gap)),
    });
  await warnOfAccounts(context, [...signed.values()].flat());
  if (reason === "keyCompromise") warnOfSameKey(context, ledgers, serials);
  const authorities = [...signed.keys()];
  const left = options.name === undefined ? [] : listNamesakes(context, ledgers, options, isMeant, serials);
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
  const fetched = await fetchCrls(context, ordered, signal);
  return {
    serials,
    left,
    ...(await enforceRevocation(context, [...authorities, ...fetched], serials, signal)),
  };
}

/** Where a target keeps the CRLs of the `ca serve` that has just revoked these. Resolves to those CAs. */
async function fetchCrls(
  context: Context,
  revoked: readonly Version[],
  signal?: AbortSignal,
): Promise<string[]> {
  const directories = revoked.flatMap(({ request: { issuer } }) =>
    issuer.type === "acme" ? issuer.directory : [],
  );
  const urls =
    directories.length > 0 ? (await remoteCasInUse(context)).filter((url) => directories.includes(url)) : [];
  for (const url of urls)
    await refreshRemoteCa(context, url, { signal }).catch((error) => {
      throw amend(toCertctlError(error), [
        "The revocation is recorded, but this host's servers lack the new CRL.",
      ]);
    });
  return urls;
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

/** What carries the same name but is not ours to assume about, such as her laptop's. Each is named with its command. */
function listNamesakes(
  context: Context,
  ledgers: Ledgers,
  { ca: only }: RevokeOptions,
  isMeant: Test,
  revoked: string[],
): RevokeResult["left"] {
  const left: RevokeResult["left"] = [];
  for (const [ca, { entries }] of ledgers) {
    const gone = new Set([...revoked, ...ca.entry.data.revoked.map(({ serial }) => serial)]);
    const ended = ca.intermediates.flatMap(([first]) => (ca.revocationOf(first) ? idOf(first) : []));
    for (const entry of entries) {
      if (gone.has(entry.serial) || ended.includes(entry.issuer)) continue;
      if ([commonNameOf(entry), ...entry.names].some((each) => each && isMeant(entry, toRecordName(each))))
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

/** Whoever has the key can use each other certificate that was made for it. */
function warnOfSameKey(context: Context, ledgers: Ledgers, revoked: string[]): void {
  for (const [ca, { entries }] of ledgers) {
    const gone = new Set([...revoked, ...ca.entry.data.revoked.map(({ serial }) => serial)]);
    const keys = new Set(
      entries.flatMap(({ serial, keyHash }) => (revoked.includes(serial) && keyHash) || []),
    );
    for (const { serial, subject, keyHash = "", notAfter } of entries)
      if (keys.has(keyHash) && !gone.has(serial) && Date.parse(notAfter) > Date.now())
        context.emit({
          type: "warning",
          message: `Another valid certificate, for ${subject}, has the same key`,
          hint: `To revoke it too, run: certctl revoke --serial ${serial} --reason keyCompromise`,
        });
  }
}

function nothingToRevoke(
  { name, serial, cert, ca }: RevokeOptions,
  { given }: Selection,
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
  if (given)
    return new CertctlError(
      "NOT_FOUND",
      `${cert} is not signed by ${ca === undefined ? "a private CA here" : `the CA ${ca}`}; it names ${labelOf(given.certificate.issuer)} as its issuer`,
      { hint: "Run this where that CA is kept. `certctl ca list` shows the CAs here." },
    );
  const guess = name !== undefined && !entry && closest(name, known);
  return new CertctlError(
    "NOT_FOUND",
    name === undefined
      ? `No certificate has the serial ${serial}`
      : `No unexpired certificate is named ${name}`,
    {
      hint: guess
        ? `Did you mean ${guess}?`
        : "`certctl list` and `certctl ca issued` show what there is. For one that they lack, give its file with --cert.",
    },
  );
}
