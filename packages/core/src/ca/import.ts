import type { CaImportOptions, CaInfo } from "../api/authorities.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { checkRecordName } from "../model/record-name.ts";
import { caRefused } from "../system/failure.ts";
import { readInput } from "../system/input.ts";
import { describeTime } from "../system/time.ts";
import { actsAsCa, buildChain, type Certificate, isSelfSigned, labelOf } from "../x509/certificate.ts";
import { describeKey, isStrong } from "../x509/keys.ts";
import { readContents } from "../x509/reader.ts";
import { type Authority, DEFAULT_CA, idOf } from "./authority.ts";
import { authorityCaveats } from "./caveats.ts";
import { crlObstacle } from "./crls.ts";
import { findKey, type Imported } from "./import-key.ts";
import { parseIndex } from "./index-file.ts";
import { checkCrlUrl, createAuthority, draftOf, withNewIntermediate } from "./init.ts";
import { type Arrival, findImported, mergeInto, withArrival } from "./reimport.ts";

/**
 * Adopts an existing CA. Below a root that allows it we make an intermediate, so that the root's key can
 * stay encrypted. A root that does not (mkcert's), or an imported intermediate, issues directly.
 */
export async function importAuthority(context: Context, options: CaImportOptions): Promise<CaInfo> {
  const arrival = await readArrival(context, options);
  const { certificate, requested, entries, revoked } = arrival;
  const name = checkRecordName(options.name ?? requested ?? DEFAULT_CA);
  const known = (await findImported(context, certificate))?.ca;
  if (known) checkIsNews(known, arrival, options);
  const { signer: command, index } = options;
  if (command !== undefined)
    await context.records.signers.update(idOf(certificate), () => ({ command, folder: process.cwd() }));
  const ca = await (known ? mergeInto(context, known.name, arrival) : adopt(context, name, arrival, options));
  if (requested !== undefined) await context.records.caRequests.delete(requested);

  context.emit({
    type: "debug",
    kind: "ca-imported",
    name: ca.name,
    serial: certificate.serial,
    message: `Imported ${labelOf(certificate.subject)}`,
  });
  if (index !== undefined)
    context.emit({
      type: "done",
      message: `Read ${index}: ${entries.length} issued, ${revoked.length} of them revoked`,
    });
  if (!known) warnOfLimits(context, ca, arrival, options);
  return ca.describe();
}

async function readArrival(context: Context, options: CaImportOptions): Promise<Arrival> {
  const { chain, index, signer, crlUrl } = options;
  const imported = await findKey(context, options, async (certificate) => {
    const { ca, stored } = (await findImported(context, certificate)) ?? {};
    const isAway = ca?.rootKeyState === "offline" && stored === ca.root;
    return stored && !isAway ? ca?.signerFor(stored, options) : undefined;
  });
  const above = chain === undefined ? { certificates: [], crls: [] } : readContents(readInput(chain), chain);
  return {
    ...imported,
    ...findPath(imported, above.certificates),
    ...(index === undefined
      ? { entries: [], revoked: [] }
      : parseIndex(readInput(index), index, idOf(imported.certificate))),
    crls: above.crls,
    isExternal: signer !== undefined,
    crlUrl: checkCrlUrl(crlUrl),
  };
}

/** A CA that is here already is imported again only under its own name, and with something to add. */
function checkIsNews(
  known: Authority,
  { certificate, chain, root, requested }: Arrival,
  options: CaImportOptions,
): void {
  const stored = [known.root, ...known.intermediates.flat()].map(({ pem }) => pem);
  const isNews =
    [options.index, options.signer, options.crlUrl, requested].some((each) => each !== undefined) ||
    [certificate, ...chain, root].some(({ pem }) => !stored.includes(pem));
  if (isNews && (options.name ?? known.name) === known.name) return;
  const message = `${labelOf(certificate.subject)} is already here, as the CA ${known.name}`;
  const hint = `To add its index.txt or a renewed certificate, import that with --name ${known.name}.`;
  throw new CertctlError("ALREADY_EXISTS", message, { hint });
}

/** The root's key, if we make an intermediate below it. A key in a token signs everything itself, or it would protect nothing in use. */
function delegatingKey({ key, certificate, root }: Arrival) {
  return certificate === root && root.pathLength !== 0 ? key : undefined;
}

/** Stores a certificate that is new here: as the next intermediate of the CA `name`, or as a new CA. */
async function adopt(context: Context, name: string, arrival: Arrival, options: CaImportOptions) {
  const { certificate, root, requested, isExternal, entries, revoked } = arrival;
  const mayFollow =
    requested !== undefined || (isExternal && certificate !== root && options.name !== undefined);
  if (mayFollow && (await context.records.authorities.get(name))) return mergeInto(context, name, arrival);
  const key = delegatingKey(arrival);
  if (key) {
    const { data, secrets } = draftOf({ ...arrival, key }, options);
    const draft = await withNewIntermediate({ data: { ...data, revoked }, secrets }, arrival);
    return createAuthority(context, name, draft, entries);
  }
  const empty = { data: { root: root.pem, intermediates: [], revoked: [], crls: {} }, secrets: {} };
  return createAuthority(context, name, await withArrival(empty, arrival), entries);
}

function warnOfLimits(context: Context, ca: Authority, arrival: Arrival, { index }: CaImportOptions): void {
  const warn = (message: string, hint: string) => context.emit({ type: "warning", message, hint });
  const { root, requested, wasEncrypted } = arrival;
  if (index === undefined && requested === undefined)
    warn(
      "Without --index, what it has issued cannot be revoked here, and what it has revoked is valid again",
      "If it has an index.txt, run this again with --index.",
    );
  const label = labelOf(root.subject);
  const successor =
    "It works, but strict clients may refuse it. Plan a successor with `certctl ca init --name NEW`.";
  if (root.version < 3) warn(`${label} is a version ${root.version} certificate`, successor);
  if (root.hash === "sha1" || root.hash === "md5")
    warn(`${label} is signed with ${root.hash === "md5" ? "MD5" : "SHA-1"}`, successor);
  if (wasEncrypted && !delegatingKey(arrival))
    warn("Its key is stored without the passphrase, as it signs unattended", "Keep the store private.");
  for (const { message, hint } of authorityCaveats(ca)) warn(message, hint);
  const obstacle = crlObstacle(ca);
  const lacking = ca.certificates.find((each) => !ca.entry.data.crls[idOf(each)]);
  if (obstacle) warn(obstacle.message, obstacle.hint);
  else if (lacking)
    warn(
      `There is no CRL from ${labelOf(lacking.subject)}, without which --crl-file cannot work`,
      `Add one with: certctl ca crl --name ${ca.name} --add FILE`,
    );
}

/** The path from the certificate to a root. Refuses a CA that is unfit for use. */
function findPath({ certificate, signer: { publicKey: key }, pool: own }: Imported, above: Certificate[]) {
  const label = labelOf(certificate.subject);
  if (!actsAsCa(certificate)) {
    throw caRefused(`${label} is not a CA certificate`, "Give the certificate that signs the others.");
  }
  if (!isStrong(key))
    throw caRefused(
      `The key of ${label} is too weak (${describeKey(key)})`,
      "Make a new CA with `certctl ca init`.",
    );
  const path = buildChain(certificate, [...own, ...above]);
  const root = path.at(-1) ?? certificate;
  if (!isSelfSigned(root)) {
    throw caRefused(
      `${labelOf(root.subject)} was issued by ${labelOf(root.issuer)}, which is not given`,
      "Give the certificates up to the root with --chain.",
    );
  }
  const expired = path.find(({ notAfter }) => notAfter <= Date.now());
  if (expired) {
    const message = `${labelOf(expired.subject)} expired on ${describeTime(expired.notAfter)}`;
    throw new CertctlError("CA_EXPIRED", message, { hint: "Make a new CA with `certctl ca init`." });
  }
  return { chain: path.slice(1, -1), root };
}
