import type { CertificateInfo, IssuerInfo, Listing } from "../api/certificates.ts";
import type { TargetInfo } from "../api/targets.ts";
import type { Context } from "../context.ts";
import { listHosts } from "../fleet/hosts.ts";
import type { Target } from "../records/binding.ts";
import { currentVersion, type Version } from "../records/certificate.ts";
import { toCertctlError } from "../system/failure.ts";
import { iso } from "../system/time.ts";
import { formatSubject } from "../x509/subject.ts";
import { type CertificateEntry, findCertificate, loadCertificate } from "./certificates.ts";
import { livePaths } from "./live.ts";
import { isDue, renewalTime } from "./policy.ts";

// Records as the library and `--json` show them. No secret and no command passes through here.

export async function describeCertificate(
  context: Context,
  { id: name, data }: CertificateEntry,
): Promise<CertificateInfo> {
  const version = currentVersion(data);
  const { request, serial, notBefore, notAfter, revokedAt } = version;
  const { targets = [], rehearsal, validation } = (await context.records.bindings.get(name))?.data ?? {};
  const { backoff } = data;
  return {
    name,
    names: request.names,
    subject: formatSubject(request.subject),
    usages: request.usages,
    keyType: request.keyType,
    issuer: describeIssuer(version),
    ...((validation || data.fleet) && { solver: validation?.solver.type ?? "fleet" }),
    status: revokedAt
      ? "revoked"
      : Date.parse(notAfter) <= Date.now()
        ? "expired"
        : isDue(version)
          ? "due"
          : "valid",
    serial,
    issuedAt: version.issuedAt,
    notBefore,
    notAfter,
    ...(!revokedAt && { renewAt: iso(renewalTime(version)) }),
    paths: livePaths(context, name, version.root !== undefined),
    targets: targets.map((target) => describeTarget(target, version)),
    versions: data.versions.map((each) => ({
      serial: each.serial,
      notAfter: each.notAfter,
      current: each === version,
    })),
    ...(backoff && {
      failure: { count: backoff.failures, nextAttempt: backoff.until, error: backoff.error },
    }),
    // A certificate issued since has shown more than any rehearsal could.
    ...(rehearsal &&
      (!rehearsal.error || rehearsal.at > version.issuedAt) && {
        rehearsal: { ...rehearsal, ok: !rehearsal.error },
      }),
  };
}

function describeIssuer({ request: { issuer }, issuerName: name }: Version): IssuerInfo {
  if (issuer.type === "ca") return { type: "ca", name, ca: issuer.ca };
  if (issuer.type === "self-signed") return { type: "self-signed", name };
  return {
    type: "acme",
    name,
    directory: issuer.directory,
    ...(issuer.profile && { profile: issuer.profile }),
  };
}

export function describeTarget({ type, files, server, state }: Target, version: Version): TargetInfo {
  const { digests: _, ...known } = state ?? {};
  const behind = !state || (state.status !== "failed" && state.serial !== version.serial);
  return {
    type,
    files: files.filter(({ role }) => role !== "root" || version.root).map(({ path }) => path),
    config: server.config,
    ...known,
    status: behind ? "pending" : state.status,
  };
}

/** Every certificate in the store, and every name that this host still has settings for. */
export async function allNames({ records }: Context): Promise<string[]> {
  const names = new Set(await records.certificates.ids());
  for (const name of await records.bindings.ids()) {
    if (names.has(name)) continue;
    // A binding that was never deployed is what a first `issue` leaves when it is cut off.
    const binding = await records.bindings.get(name).catch(() => undefined);
    if (binding?.data.targets.some(({ state }) => state)) names.add(name);
  }
  return [...names].sort();
}

export async function listCertificates(context: Context): Promise<Listing> {
  const listing: Listing = { certificates: [], damaged: [], hosts: await listHosts(context) };
  for (const name of await allNames(context)) {
    try {
      listing.certificates.push(await describeCertificate(context, await loadCertificate(context, name)));
    } catch (cause) {
      const error = toCertctlError(cause);
      if (error.code === "STORE_UNAVAILABLE") throw error;
      listing.damaged.push({ name, error: error.toJSON() });
    }
  }
  return listing;
}

export async function showCertificate(context: Context, name: string): Promise<CertificateInfo> {
  return describeCertificate(context, await findCertificate(context, name));
}
