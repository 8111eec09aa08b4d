import { type KeyObject, randomBytes } from "node:crypto";
import type { CaInitOptions } from "../api/authorities.ts";
import { CertctlError } from "../api/errors.ts";
import type { KeyType } from "../api/key-type.ts";
import type { Signer } from "../seams/signer.ts";
import { describeTime, parseDuration, YEAR } from "../system/time.ts";
import { type Certificate, keyIdOf, labelOf } from "../x509/certificate.ts";
import { directoriesIn } from "../x509/constraints.ts";
import { decode } from "../x509/der.ts";
import type { Identity } from "../x509/identity.ts";
import { checkKeyType, generateKey, spkiOf } from "../x509/keys.ts";
import { permitOnly, portable } from "../x509/permit.ts";
import { type SigningCa, signCertificate, signOwnCertificate } from "../x509/sign-certificate.ts";
import { keySigner } from "../x509/signer.ts";
import { parseSubject, type Subject, withCommonName } from "../x509/subject.ts";
import { crlUrlOf } from "./authority.ts";
import { checkPath } from "./path-rules.ts";

// A CA's certificates and the rules for signing with them. Nothing here is stored.

const INTERMEDIATE_LIFETIME = 5 * YEAR;

/** A CA certificate that was just made. Its `key` is here to be stored; signing goes through `signer`. */
export interface NewCa extends SigningCa {
  key: KeyObject;
}

const tag = () => randomBytes(3).toString("hex");

export async function makeRoot(options: CaInitOptions): Promise<NewCa> {
  const label = options.name && options.name !== "default" ? options.name.slice(0, 40) : "certctl";
  // The tag keeps two roots from sharing a name, which confuses trust stores.
  const subject: Subject = options.subject
    ? parseSubject(options.subject)
    : withCommonName([], `${label} root ${tag()}`);
  const notAfter = Date.now() + parseDuration(options.lifetime ?? "10y");
  const constraints = permitOnly(options.permit ?? []);
  const key = await generateKey(checkKeyType(options.keyType));
  const signer = keySigner(key);
  const spki = spkiOf(key);
  // It names its own CRL, as OpenSSL's -crl_check_all wants one for the root too.
  const crlUrl = crlUrlOf(options.crlUrl, { keyId: keyIdOf(decode(spki)) });
  const certificate = await signCertificate(
    { subject, spki, notAfter, crlUrl, profile: { isCa: true, constraints } },
    { signer },
  );
  return { certificate, signer, key };
}

/** Each intermediate has a name of its own, because servers find a CRL by its issuer's name. */
export async function makeIntermediate(root: SigningCa, keyType: KeyType, crlUrl?: string): Promise<NewCa> {
  const { subject, notAfter, constraints } = root.certificate;
  const stem = [...labelOf(subject).replace(/ root( CA| [0-9a-f]{6})?$/i, "")].slice(0, 40).join("");
  // A root that permits only certain subjects binds its intermediates too.
  const [organization = subject.filter(([type]) => type === "O" || type === "OU")] = directoriesIn(
    constraints?.permitted ?? [],
  );
  const key = await generateKey(keyType);
  const certificate = await signCertificate(
    {
      subject: [...organization, ["CN", `${stem} intermediate ${tag()}`]],
      spki: spkiOf(key),
      notAfter: Math.min(Date.now() + INTERMEDIATE_LIFETIME, notAfter),
      crlUrl,
      // Repeated here for the verifiers that ignore constraints on a root.
      profile: { isCa: true, pathLength: 0, constraints: constraints && portable(constraints) },
    },
    root,
  );
  return { certificate, signer: keySigner(key), key };
}

/** A self-signed leaf certificate. `lifetime` is in milliseconds. */
export function signSelf(
  { names, subject, usages }: Identity,
  lifetime: number,
  key: KeyObject,
): Certificate {
  return signOwnCertificate(
    {
      // It is its own issuer, and an issuer's name may not be empty.
      subject: subject.length > 0 ? subject : [["O", "certctl self-signed"]],
      spki: spkiOf(key),
      notAfter: Date.now() + lifetime,
      profile: { isCa: false, names, usages },
    },
    key,
  );
}

/** When a path of CA certificates stops being valid. */
export function endOf(path: readonly Certificate[]): number {
  return Math.min(...path.map((each) => each.notAfter));
}

/** Signs a leaf with `path[0]`, for no longer than the whole path up to the root lasts. */
export async function signLeaf(
  leaf: Identity & { spki: Buffer; lifetime: number; crlUrl?: string },
  path: readonly [Certificate, ...Certificate[]],
  signer: Signer,
): Promise<Certificate> {
  const [certificate] = path;
  if (endOf(path) <= Date.now()) {
    throw new CertctlError(
      "CA_EXPIRED",
      `${labelOf(certificate.subject)} expired on ${describeTime(endOf(path))}`,
      {
        hint: "Run `certctl ca rotate`. If the root has expired too, make a new CA with `certctl ca init --name`.",
      },
    );
  }
  checkPath(leaf, path);
  const { subject, spki, names, usages, crlUrl } = leaf;
  const notAfter = Math.min(Date.now() + leaf.lifetime, endOf(path));
  return signCertificate(
    { subject, spki, notAfter, crlUrl, profile: { isCa: false, names, usages } },
    { certificate, signer },
  );
}
