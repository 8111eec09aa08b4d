import { createPublicKey, type KeyObject } from "node:crypto";
import { CertctlError } from "../api/errors.ts";
import { whyUnfitKey } from "../ca/key-fitness.ts";
import { type Context, isShared } from "../context.ts";
import { sourceOf } from "../issuers/kinds.ts";
import type { Binding, Validation } from "../model/binding.ts";
import { currentVersion, type Request, type Terms } from "../model/certificate.ts";
import type { Task } from "../seams/issuer.ts";
import { generateKey } from "../x509/keys.ts";
import { readKey } from "../x509/reader.ts";
import { type CertificateEntry, materialOf } from "./certificates.ts";
import type { Job, Turn } from "./job.ts";
import { hookEnvironment } from "./live.ts";

/** How this host can answer challenges for it, if it can. */
export async function validationFor(
  context: Context,
  { id, data }: CertificateEntry,
): Promise<Validation | undefined> {
  if (!sourceOf(data.request).needsChallenges) return undefined;
  return (
    (await context.records.bindings.get(id))?.data.validation ??
    (data.fleet ? { solver: { type: "fleet" } } : undefined)
  );
}

/** The reason to leave a certificate to a person or another host, if any. Throws when there is no other host. */
export function whyNotHere(
  context: Context,
  name: string,
  request: Request,
  validation: Validation | undefined,
): string | undefined {
  if (sourceOf(request).isManual) return "it was imported and is renewed by hand";
  if (!sourceOf(request).needsChallenges || validation) return undefined;
  if (isShared(context)) return "it is renewed by the host that issued it";
  throw cannotValidate(name);
}

export function cannotValidate(name: string): CertctlError {
  return new CertctlError("SOLVER_FAILED", `This host does not know how to answer challenges for ${name}`, {
    hint: "Run its `certctl issue --acme` command here once, with --webroot, --standalone or a DNS option.",
  });
}

export function taskFor(
  { context, signal, hooks }: Turn,
  { name, force }: Job,
  { request, reuseKey, account }: Terms,
  entry: CertificateEntry | undefined,
  { validation, targets }: Partial<Binding> = {},
): Task {
  const previous = entry && currentVersion(entry.data);
  const keep = reuseKey && entry && !previous?.revokedAt && previous?.request.keyType === request.keyType;
  const key = async (isNew = false) =>
    (keep && !isNew && (await keptKey(context, entry))) || generateKey(request.keyType);
  return {
    name,
    request,
    validation,
    front: targets?.find(({ server }) => server.config.length > 0),
    previous,
    account,
    key,
    keepsKey: Boolean(keep),
    isForced: force,
    hookEnv: hookEnvironment(context, name, request.names),
    hooks,
    signal,
  };
}

/** The key of the current version. One that must not be certified again is replaced, since a renewal has to go on. */
async function keptKey(context: Context, entry: CertificateEntry): Promise<KeyObject | undefined> {
  const pem = materialOf(context, entry).key;
  const key = readKey(pem, `The stored key of ${entry.id}`);
  const isLeaked = entry.data.versions.some(
    ({ serial, isCompromised }) => isCompromised && entry.secrets[serial] === pem,
  );
  const flaw = isLeaked ? "was revoked as compromised" : await whyUnfitKey(context, createPublicKey(key));
  if (!flaw) return key;
  context.emit({
    type: "warning",
    name: entry.id,
    message: `Its key ${flaw}, so it gets a new one despite --reuse-key`,
  });
  return undefined;
}
