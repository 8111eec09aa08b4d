import { CertctlError } from "../api/errors.ts";
import { loadAuthority } from "../ca/authority.ts";
import type { Context } from "../context.ts";
import { sourceOf } from "../issuers/kinds.ts";
import type { Target } from "../model/binding.ts";
import { currentVersion, type Version, withVersion } from "../model/certificate.ts";
import { shellQuote } from "../system/process.ts";
import { iso } from "../system/time.ts";
import { type Certificate, certificateFromPem, identitiesOf } from "../x509/certificate.ts";
import { readContents } from "../x509/reader.ts";
import { formatSubject } from "../x509/subject.ts";
import type { CertificateEntry } from "./certificates.ts";

// What a revocation means for the stored versions of a managed certificate.

/** Keeps a certificate from being renewed or rolled back to. The caller holds its lock. */
export async function markRevoked(
  context: Context,
  name: string,
  serials: readonly string[],
  isCompromised?: true,
): Promise<void> {
  const entry = await context.records.certificates.get(name);
  if (
    !entry?.data.versions.some(
      (each) => (!each.revokedAt || (isCompromised && !each.isCompromised)) && serials.includes(each.serial),
    )
  )
    return;
  const versions = entry.data.versions.map((each) =>
    serials.includes(each.serial) ? { revokedAt: iso(Date.now()), isCompromised, ...each } : each,
  );
  await context.records.certificates.save({ ...entry, data: { ...entry.data, versions } });
}

/** By key, as the intermediate's certificate may have been renewed since. */
export function isUnder(intermediate: Certificate, { chain: [issuer] }: Version): boolean {
  return issuer !== undefined && certificateFromPem(issuer).spki.equals(intermediate.spki);
}

/** When the intermediate above this version was revoked, if it was. */
export async function issuerRevokedAt(context: Context, version: Version): Promise<string | undefined> {
  const { authority } = sourceOf(version.request);
  if (authority === undefined) return undefined;
  const ca = await loadAuthority(context, authority).catch(() => undefined);
  const path = ca?.intermediates.find(([first]) => isUnder(first, version));
  return path && ca?.revocationOf(path[0])?.revokedAt;
}

/** Has every later pass try to renew a certificate that is under this intermediate. The caller holds its lock. */
export async function markDue(context: Context, name: string, intermediate: Certificate): Promise<void> {
  const { certificates } = context.records;
  const entry = await certificates.get(name);
  const version = entry && currentVersion(entry.data);
  if (!entry || !version || !isUnder(intermediate, version)) return;
  const now = iso(Date.now());
  const advice = { askAgainAt: now, window: { start: now, end: now, renewAt: now } };
  await certificates.save({ ...entry, data: withVersion(entry.data, { ...version, advice }) });
}

/** The first of these files that the current version must not replace, as it is revoked and the file's is not. */
export async function findSuccessor(
  context: Context,
  { data }: CertificateEntry,
  paths: readonly string[],
): Promise<string | undefined> {
  const version = currentVersion(data);
  // One of a private CA has `advice` only from `markDue`, so most are judged without loading their CA.
  if (!version.revokedAt && !(version.advice && (await issuerRevokedAt(context, version)))) return undefined;
  const revoked = data.versions.filter((each) => each === version || each.revokedAt);
  return paths.find((path) => {
    try {
      const found = readContents(context.host.read(path), path).certificates[0];
      return found !== undefined && !revoked.some(({ certificate }) => certificate === found.pem);
    } catch {
      return false;
    }
  });
}

/** After a restore, the server may have the certificate that replaced a compromised one. That one must stay. */
export async function refuseRevoked(
  context: Context,
  entry: CertificateEntry,
  targets: readonly Target[],
): Promise<void> {
  const paths = targets.flatMap(({ files }) =>
    files.flatMap(({ path, role }) => (["cert", "fullchain", "combined"].includes(role) ? path : [])),
  );
  const path = await findSuccessor(context, entry, paths);
  if (path === undefined) return;
  const version = currentVersion(entry.data);
  throw new CertctlError(
    "REVOKED",
    `The stored certificate (serial ${version.serial}) is revoked, and ${path} holds another\nIts servers keep the certificate that they have.`,
    { hint: version.revokedAt ? howToReissue(entry) : `Run: certctl renew ${shellQuote(entry.id)}` },
  );
}

function howToReissue({ id, data: { request, reuseKey } }: CertificateEntry): string {
  const { authority } = sourceOf(request);
  if (authority === undefined) return "Get a new one, with the `certctl issue` that made it.";
  const { subject, usages, keyType, lifetimeSeconds } = request;
  const words = [
    ...identitiesOf(request),
    ...["--name", id, "--ca", authority, "--key-type", keyType],
    ...(usages.includes("client") ? usages.map((usage) => `--${usage}`) : []),
    ...(subject.some(([type]) => type !== "CN") ? ["--subject", formatSubject(subject)] : []),
    ...(lifetimeSeconds ? ["--lifetime", `${lifetimeSeconds}s`] : []),
    ...(reuseKey ? ["--reuse-key"] : []),
  ];
  return `Get a new one: certctl issue ${words.map(shellQuote).join(" ")}`;
}
