import { createPublicKey, type KeyObject } from "node:crypto";
import type { Context } from "../context.ts";
import type { Revocation } from "../model/authority.ts";
import { certificateFromPem } from "../x509/certificate.ts";
import type { Csr } from "../x509/csr.ts";
import { flawOf, keyHashOf, usualSpki } from "../x509/key-quality.ts";
import type { Authority } from "./authority.ts";
import { readableAuthorities } from "./authority.ts";
import { findIssued } from "./ledger.ts";

// The one check of a key that is to be certified, for `sign`, `ca serve` and `--reuse-key`.

/** Of the revocations that came without a key's hash, how many of the latest are looked up. */
const MOST_LOOKUPS = 100;

/** What is wrong with a request's signature or key, to follow "The request". */
export async function whyUnfitRequest(context: Context, csr: Csr): Promise<string | undefined> {
  if (csr.unsupportedAlgorithm) return `is signed with ${csr.unsupportedAlgorithm}, which is unsupported`;
  if (csr.hash === "md5") return "is signed with MD5";
  if (!csr.signatureIsValid) return "has a bad signature";
  const flaw = await whyUnfitKey(context, csr.publicKey);
  return flaw && `has a key that ${flaw}`;
}

/** Why a public key must get no certificate, to follow "The key". */
export async function whyUnfitKey(context: Context, key: KeyObject): Promise<string | undefined> {
  const flaw = flawOf(key);
  if (flaw) return flaw;
  const spki = usualSpki(key);
  const keyHash = keyHashOf(spki);
  for (const ca of await readableAuthorities(context)) {
    if (ca.certificates.some((each) => each.spki.equals(spki))) return `belongs to the CA ${ca.name} itself`;
    if (await isCompromised(context, ca, keyHash)) return "was revoked as compromised";
    if (await isServedAccount(context, ca, key)) return "is an ACME account's";
  }
  for (const id of await context.records.accounts.ids()) {
    const own = (await context.records.accounts.get(id).catch(() => undefined))?.secrets.key;
    if (own && usualSpki(createPublicKey(own)).equals(spki)) return "is an ACME account's";
  }
  return undefined;
}

async function isCompromised(context: Context, ca: Authority, keyHash: string): Promise<boolean> {
  const compromised = ca.entry.data.revoked.filter(
    ({ reason, keyHash }) => keyHash ?? reason === "keyCompromise",
  );
  if (compromised.some((each) => each.keyHash === keyHash)) return true;
  for (const each of compromised.filter((each) => !each.keyHash).slice(-MOST_LOOKUPS))
    if ((await lookUp(context, ca, each).catch(() => undefined)) === keyHash) return true;
  return false;
}

/** For a revocation from an earlier release or from a CRL. */
async function lookUp(
  context: Context,
  ca: Authority,
  { serial, name }: Revocation,
): Promise<string | undefined> {
  const record = name === undefined ? undefined : await context.records.certificates.get(name);
  const version = record?.data.versions.find((each) => each.serial === serial);
  return version
    ? keyHashOf(certificateFromPem(version.certificate).spki)
    : (await findIssued(context, ca, serial))?.keyHash;
}

async function isServedAccount({ records }: Context, ca: Authority, key: KeyObject): Promise<boolean> {
  const { calculateJwkThumbprint } = await import("jose");
  const thumbprint = await calculateJwkThumbprint(key.export({ format: "jwk" }) as Record<string, string>);
  return (await records.servedKeys.get(`${ca.name}=${thumbprint}`)) !== undefined;
}
