import type { CaInfo, CaSelection, RootKeyAccess } from "../api/authorities.ts";
import type { AuthorityResult } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { caRefused } from "../system/failure.ts";
import { describeTime, YEAR } from "../system/time.ts";
import { type Certificate, labelOf } from "../x509/certificate.ts";
import { Authority, changeAuthority, idOf, loadAuthority } from "./authority.ts";
import { trySigner } from "./command-signer.ts";
import { staleIssuers, withCrl } from "./crls.ts";
import { endOf } from "./hierarchy.ts";
import { withNewIntermediate } from "./init.ts";

// Keeping a CA in date over the years.

/** Makes a new issuing intermediate. The old ones go on signing CRLs until they expire. */
export async function rotateAuthority(
  context: Context,
  options: CaSelection & RootKeyAccess,
): Promise<CaInfo> {
  const { name } = await loadAuthority(context, options.name);
  return changeAuthority(context, name, async (ca) => (await rotate(context, ca, options)).describe());
}

async function rotate(context: Context, ca: Authority, access: RootKeyAccess): Promise<Authority> {
  const hint = "Make its successor with `certctl ca init --name NEW`.";
  if (ca.root.pathLength === 0) {
    throw caRefused(`The root of the CA ${ca.name} allows no intermediate below it`, hint);
  }
  if (ca.root.notAfter <= Date.now())
    throw new CertctlError("CA_EXPIRED", `The root of the CA ${ca.name} has expired`, { hint });
  if (!ca.ownsRoot && access.rootKey === undefined) {
    throw new CertctlError("CA_ROOT_KEY_REQUIRED", `The root of the CA ${ca.name} is someone else's`, {
      hint: `Give its key with --root-key, or ask it for the next intermediate with: ${successorStep(ca)}`,
    });
  }
  const draft = await withNewIntermediate(ca.entry, {
    certificate: ca.root,
    signer: ca.signerFor(ca.root, access),
  });
  // An expired intermediate can sign nothing more, so its key is only a liability.
  for (const [old] of ca.intermediates) if (old.notAfter <= Date.now()) delete draft.secrets[idOf(old)];
  const rotated = new Authority(context, await context.records.authorities.save({ ...ca.entry, ...draft }));
  const [{ subject, notAfter, serial }] = rotated.issuing;
  context.emit({
    type: "done",
    message: `The CA ${ca.name} now issues from ${labelOf(subject)}, valid until ${describeTime(notAfter)}`,
  });
  context.emit({ type: "debug", kind: "ca-rotated", name: ca.name, serial, message: "Rotated the CA" });
  return rotated;
}

/** What every `renew` does for a CA: rotate and re-sign CRLs in good time, where the keys are at hand. */
export async function maintainAuthority(
  context: Context,
  seen: Authority,
): Promise<AuthorityResult["action"]> {
  if (!canRotateNow(seen) && signableCrls(seen).length === 0) return "unchanged";
  return changeAuthority(context, seen.name, async (fresh) => {
    const ca = canRotateNow(fresh) ? await rotate(context, fresh, {}) : fresh;
    const issuers = signableCrls(ca);
    if (issuers.length > 0) {
      let { data } = ca.entry;
      for (const certificate of issuers)
        data = await withCrl(data, { certificate, signer: ca.signerFor(certificate) });
      await context.records.authorities.save({ ...ca.entry, data });
      context.emit({ type: "done", message: `Signed a fresh CRL for the CA ${ca.name}` });
    }
    return ca !== fresh ? "rotated" : issuers.length > 0 ? "crl-signed" : "unchanged";
  });
}

function signableCrls(ca: Authority): Certificate[] {
  return staleIssuers(ca).filter((issuer) => ca.hasKey(issuer) && issuer.notAfter > Date.now());
}

function isInLastThird({ notBefore, notAfter }: Certificate): boolean {
  return notAfter - Date.now() < (notAfter - notBefore) / 3;
}

/** An intermediate that already expires with its root is kept, since a new one could last no longer. */
function wantsRotation({ issuing: [issuer], root }: Authority): boolean {
  return issuer.notAfter < root.notAfter && root.notAfter > Date.now() && isInLastThird(issuer);
}

function canRotateNow(ca: Authority): boolean {
  return wantsRotation(ca) && ca.hasKey(ca.root);
}

/** The command that starts this CA's next intermediate. */
export function successorStep(ca: Authority): string {
  if (!ca.ownsRoot) return `certctl ca request --name ${ca.name} --subject DN --out FILE`;
  const flags = { offline: " --root-key FILE", encrypted: " --passphrase-file FILE", stored: "", signer: "" };
  return `certctl ca rotate --name ${ca.name}${flags[ca.rootKeyState]}`;
}

/** What lets a certificate outlast the end of the CA's present path. */
export function stepPastEnd(ca: Authority): string {
  if (endOf(ca.issuing) >= ca.root.notAfter || ca.root.notAfter <= Date.now())
    return "Make the root's successor with `certctl ca init --name NEW`, have clients trust both, and issue the certificate again with `--ca NEW`.";
  const rest = ca.ownsRoot ? "" : ", and `certctl ca import` what the root signs";
  return `Start the next intermediate with \`${successorStep(ca)}\`${rest}.`;
}

/** What must happen first, if renewing a certificate that ends at `notAfter` would gain nothing. */
export function obstacleToRenewal(ca: Authority, notAfter: number): string | undefined {
  const end = endOf(ca.issuing);
  if (end > Math.max(notAfter, Date.now()) || canRotateNow(ca)) return undefined;
  const state = `${end > Date.now() ? "ends" : "ended"} on ${describeTime(end)}`;
  return `Renewing cannot help, as the CA ${ca.name} signs with a certificate that ${state}. ${stepPastEnd(ca)}`;
}

/** A warning about upkeep that needs a person, such as fetching the root's key. It starts up to a year ahead. */
export function warningFor(ca: Authority): string | undefined {
  const isNear = (certificate: Certificate) =>
    isInLastThird(certificate) && certificate.notAfter - Date.now() < YEAR;
  const ends = ({ notAfter }: Certificate) =>
    `${notAfter > Date.now() ? "ends" : "ended"} on ${describeTime(notAfter)}`;
  if (ca.revocationOf(ca.issuing[0]))
    return `The intermediate of the CA ${ca.name} is revoked, so it issues nothing. Run: ${successorStep(ca)}`;
  if (isNear(ca.root)) {
    return `The root of the CA ${ca.name} ${ends(ca.root)}. Make its successor with \`certctl ca init --name NEW\`, and have clients trust both.`;
  }
  if (wantsRotation(ca) && !canRotateNow(ca) && isNear(ca.issuing[0])) {
    const obstacle = ca.ownsRoot ? `its root key is ${ca.rootKeyState}` : "its root is someone else's";
    return `The intermediate of the CA ${ca.name} ${ends(ca.issuing[0])}, and ${obstacle}. Run: ${successorStep(ca)}`;
  }
  const foreign = staleIssuers(ca).find((issuer) => !ca.hasKey(issuer) && ca.entry.data.crls[idOf(issuer)]);
  return (
    foreign &&
    `The CRL from ${labelOf(foreign.subject)} runs out soon, and the CA ${ca.name} cannot sign it. Add a fresh one with: certctl ca crl --name ${ca.name} --add FILE`
  );
}

/** A token that is gone should show before a certificate or a CRL is due. */
export async function trySigners(ca: Authority): Promise<void> {
  for (const certificate of ca.certificates.filter((each) => ca.isExternal(each)))
    await trySigner(ca.signerFor(certificate));
}
