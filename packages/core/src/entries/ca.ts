// What it takes to put a private CA behind a protocol.
export { Authority, idOf, loadAuthority } from "../ca/authority.ts";
export { noteServedCrls } from "../ca/crl-address.ts";
export { crlBundle, crlFiles } from "../ca/crls.ts";
export { whyUnfitRequest } from "../ca/key-fitness.ts";
export { compactLedgers, findIssued, recordIssued } from "../ca/ledger.ts";
export { maintainAuthority } from "../ca/maintain.ts";
export { checkPath } from "../ca/path-rules.ts";
export { revokeInCa } from "../ca/revoke.ts";
export { LEAF_LIFETIME, signWith } from "../ca/sign-leaf.ts";
export { type Context, isShared } from "../context.ts";
export { parseResolver } from "../dns/spelling.ts";
export { mayOrder, type ServedAccount, type ServedOrder, servedOrderSchema } from "../model/acme-server.ts";
export type { LedgerEntry } from "../model/authority.ts";
export { deployCaFiles } from "../reconcile/ca-files.ts";
export { recoverRevocations } from "../reconcile/lost-revocations.ts";
export type { Entry } from "../store/collection.ts";
export { RecordLog } from "../store/record-log.ts";
export { parseAddress } from "../system/address.ts";
export { mapLimited, takingTurns } from "../system/concurrency.ts";
export { html } from "../system/html.ts";
export { bindPort } from "../system/listen.ts";
export { DAY, HOUR, iso, parseDuration } from "../system/time.ts";
export {
  type Certificate,
  fingerprintOf,
  isIssuedBy,
  labelOf,
  parseCertificate,
} from "../x509/certificate.ts";
export { allows } from "../x509/constraints.ts";
export { type Csr, parseCsr } from "../x509/csr.ts";
export * as der from "../x509/der.ts";
export { type Identity, parseIdentity } from "../x509/identity.ts";
export { usualSpki } from "../x509/key-quality.ts";
export { generateKey, isStrong, keyToPem, publicKeyOf, spkiOf, wellFormed } from "../x509/keys.ts";
export { isHostName, normalizeName } from "../x509/names.ts";
