import { hostname } from "node:os";
import type { AcmeSetup } from "../acme/issuer.ts";
import type { CertificateResult } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import { type Context, isShared } from "../context.ts";
import type { Binding, Validation } from "../records/binding.ts";
import {
  type CertificateRecord,
  currentVersion,
  type Request,
  requestKey,
  type Version,
  withVersion,
} from "../records/certificate.ts";
import { amend, fromInfo, toCertctlError } from "../system/failure.ts";
import { describeDuration, describeTime, iso } from "../system/time.ts";
import { generateKey, keyToPem } from "../x509/keys.ts";
import { readKey } from "../x509/reader.ts";
import { type CertificateEntry, loadCertificate, materialOf, withCertificateLock } from "./certificates.ts";
import type { Obtained, Order } from "./issuer.ts";
import type { Issuers } from "./issuers.ts";
import { isDue, lifetimeOf, nextBackoff, wasRecalled } from "./policy.ts";
import { describeChanges } from "./request-changes.ts";

const VERSIONS_KEPT = 4;

/** What `issue` wants a certificate to be. It is recorded only together with a certificate that meets it. */
export interface Intent extends Pick<CertificateRecord, "request" | "reuseKey" | "fleet"> {
  acme?: AcmeSetup;
  /** Throws if this must not take the place of what is stored. */
  mayReplace(record: CertificateRecord): void;
  /** This host's side of the intent, merged into what it has. Undefined when there is nothing to record. */
  bind(binding: Binding | undefined): Binding | undefined;
}

export interface Job {
  name: string;
  intent?: Intent;
  force?: boolean;
  /** A person asked for this one, so our own back-off does not apply. */
  urgent?: boolean;
  /** Deploy what is stored, and ask no issuer. */
  deployOnly?: boolean;
}

export interface Run {
  context: Context;
  issuers: Issuers;
  signal?: AbortSignal;
}

export interface Step {
  action: CertificateResult["action"];
  entry: CertificateEntry;
  reason?: string;
  error?: CertctlError;
}

/** The first half of reconciling: is it due, and if so obtain and commit a version. */
export async function ensureVersion(run: Run, job: Job): Promise<Step> {
  const { context, signal } = run;
  const { name, intent } = job;
  if (intent) return withCertificateLock(context, name, signal, () => fulfil(run, job, intent));

  // Most passes have nothing to do, and find that out without a lock or a write.
  const seen = await loadCertificate(context, name);
  const version = currentVersion(seen.data);
  if (job.deployOnly || !(job.force || job.urgent || isDue(version) || wantsAdvice(version)))
    return { action: "unchanged", entry: seen };
  return withCertificateLock(context, name, signal, async () =>
    renew(run, job, await loadCertificate(context, name)),
  );
}

async function fulfil(run: Run, job: Job, intent: Intent): Promise<Step> {
  const { certificates, bindings } = run.context.records;
  const { request, reuseKey, fleet } = intent;
  let entry = await certificates.get(job.name);
  if (entry) intent.mayReplace(entry.data);
  const binding = intent.bind((await bindings.get(job.name))?.data);
  const bind = async () => binding && bindings.update(job.name, intent.bind);

  const current = entry && currentVersion(entry.data);
  if (
    entry &&
    current &&
    !job.force &&
    !current.revokedAt &&
    requestKey(current.request) === requestKey(request)
  ) {
    await bind();
    const { data } = entry;
    if (
      data.reuseKey !== reuseKey ||
      data.fleet !== fleet ||
      requestKey(data.request) !== requestKey(request)
    ) {
      entry = await certificates.save({ ...entry, data: { ...data, request, reuseKey, fleet } });
    }
    return isDue(current) ? renew(run, job, entry) : { action: "unchanged", entry };
  }
  for (const change of current ? describeChanges(current.request, request) : []) {
    run.context.emit({ type: "notice", name: job.name, message: change });
  }
  const issuer = await run.issuers.of(request, intent.acme);
  const obtained = await issuer.obtain(orderFor(run, job.name, intent, entry, binding?.validation));
  // The binding goes first: without its record it is harmless, whereas a record without it cannot be renewed.
  await bind();
  return commit(run.context, job.name, intent, entry, obtained, "issued");
}

async function renew(run: Run, job: Job, stored: CertificateEntry): Promise<Step> {
  const { context, issuers, signal } = run;
  const { certificates } = context.records;
  let entry = stored;
  let version = currentVersion(entry.data);
  if (version.revokedAt)
    return { action: "skipped", entry, reason: "it is revoked; only `certctl issue` makes a new one" };

  if (!job.force && wantsAdvice(version)) {
    version = { ...version, advice: await (await issuers.of(version.request)).advise?.(version, signal) };
    entry = await certificates.save({ ...entry, data: withVersion(entry.data, version) });
  }
  if (!job.force && !isDue(version)) return { action: "unchanged", entry };

  const { backoff, request } = entry.data;
  // Backing off spares the CA. Our own disk needs no sparing, and whoever has mended it expects results.
  const isOurOwn = backoff?.error.code === "IO";
  if (backoff && Date.parse(backoff.until) > Date.now() && !job.force && !job.urgent && !isOurOwn) {
    const next = `The next attempt is at ${describeTime(Date.parse(backoff.until))}${backoff.error.retryAt ? "" : `; for one now, run: certctl renew ${job.name}`}`;
    return { action: "waiting", entry, error: amend(fromInfo(backoff.error), [next]) };
  }
  const validation = await validationFor(context, entry);
  if (request.issuer.type === "acme" && !validation) {
    if (!isShared(context)) throw cannotValidate(job.name);
    return { action: "skipped", entry, reason: "it is renewed by the host that issued it" };
  }
  try {
    const issuer = await issuers.of(request, job.intent?.acme);
    const reason = job.force ? undefined : await issuer.futility?.(version);
    if (reason) return { action: "skipped", entry, reason };
    const obtained = await issuer.obtain(orderFor(run, job.name, entry.data, entry, validation));
    return await commit(context, job.name, entry.data, entry, obtained, "renewed");
  } catch (cause) {
    const error = toCertctlError(cause);
    if (error.code === "ABORTED") throw error;
    // A forced renewal that fails leaves a good certificate, which is no reason to raise alarms later.
    if (!isDue(version)) return { action: "failed", entry, error };
    const data = {
      ...entry.data,
      backoff: nextBackoff(entry.data, version, isShared(context) ? fitToShare(error) : error),
    };
    return { action: "failed", error, entry: await certificates.save({ ...entry, data }).catch(() => entry) };
  }
}

/** A hook's output or a path belongs to this host, and must not reach a database in the clear. */
function fitToShare(error: CertctlError): CertctlError {
  if (/^(ACME|CA)_/.test(error.code) && !error.message.includes("post-hook")) return error;
  return new CertctlError(error.code, `Renewal failed on ${hostname()}`, { hint: "Its log says why." });
}

function wantsAdvice({ request, advice, revokedAt, notAfter }: Version): boolean {
  if (request.issuer.type !== "acme" || revokedAt || Date.parse(notAfter) <= Date.now()) return false;
  return !advice || Date.parse(advice.askAgainAt) <= Date.now();
}

/** How this host can answer challenges for it, if it can. */
export async function validationFor(
  context: Context,
  { id, data }: CertificateEntry,
): Promise<Validation | undefined> {
  if (data.request.issuer.type !== "acme") return undefined;
  return (
    (await context.records.bindings.get(id))?.data.validation ??
    (data.fleet ? { solver: { type: "fleet" } } : undefined)
  );
}

export function cannotValidate(name: string): CertctlError {
  return new CertctlError("SOLVER_FAILED", `This host does not know how to answer challenges for ${name}`, {
    hint: "Run its `certctl issue --acme` command here once, with --webroot, --standalone or a DNS option.",
  });
}

export function orderFor(
  { context, signal }: Run,
  name: string,
  { request, reuseKey }: { request: Request; reuseKey?: boolean },
  entry: CertificateEntry | undefined,
  validation: Validation | undefined,
): Order {
  const previous = entry && currentVersion(entry.data);
  const keep = reuseKey && entry && !previous?.revokedAt && previous?.request.keyType === request.keyType;
  const key = async () =>
    keep
      ? readKey(materialOf(context, entry).key, `The stored key of ${name}`)
      : generateKey(request.keyType);
  return { name, request, validation, previous, key, signal };
}

/** One write stores the certificate, its key and the intent that it meets. */
async function commit(
  context: Context,
  name: string,
  { request, reuseKey, fleet }: Pick<Intent, "request" | "reuseKey" | "fleet">,
  before: CertificateEntry | undefined,
  obtained: Obtained,
  action: "issued" | "renewed",
): Promise<Step> {
  const { certificate, chain, root, issuerName } = obtained;
  const { serial } = certificate;
  const replaced = before && currentVersion(before.data);
  const version: Version = {
    serial,
    issuedAt: iso(Date.now()),
    notBefore: iso(certificate.notBefore),
    notAfter: iso(certificate.notAfter),
    issuerName,
    request,
    certificate: certificate.pem,
    chain: chain.map(({ pem }) => pem),
    root: root?.pem,
    followsRecall: (replaced && wasRecalled(replaced)) || undefined,
  };
  // The one that was current comes next, so that `rollback` returns to what was being served.
  const older =
    before && replaced ? [replaced, ...before.data.versions.filter((each) => each !== replaced)] : [];
  const versions = [version, ...older.filter((each) => each.serial !== serial)].slice(0, VERSIONS_KEPT);
  const secrets = Object.entries(before?.secrets ?? {}).filter(([owner]) =>
    versions.some((each) => each.serial === owner),
  );
  const entry = await context.records.certificates.save({
    id: name,
    revision: before?.revision,
    data: { request, reuseKey, fleet, current: serial, versions },
    secrets: { ...Object.fromEntries(secrets), [serial]: keyToPem(obtained.key) },
  });
  // A pending order that outlives this is recognised as spent by its `succeeds`.
  await obtained.stored?.().catch(() => {});
  const how =
    request.issuer.type === "self-signed"
      ? "Self-signed"
      : `${action === "issued" ? "Issued" : "Renewed"} by ${issuerName}`;
  const message = `${how}, valid until ${describeTime(certificate.notAfter)} (${describeDuration(lifetimeOf(version))})`;
  context.emit({ type: "done", name, message });
  return { action, entry, error: obtained.lateFailure };
}
