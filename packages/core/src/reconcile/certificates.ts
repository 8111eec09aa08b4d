import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import type { Material } from "../deploy/files/material.ts";
import { type CertificateRecord, currentVersion, type Request } from "../model/certificate.ts";
import { isRecordName, toRecordName } from "../model/record-name.ts";
import type { CertificateOutline } from "../seams/adapter.ts";
import type { Entry } from "../store/collection.ts";
import { closest } from "../system/spelling.ts";
import { isHostName, normalizeName } from "../x509/names.ts";

export type CertificateEntry = Entry<CertificateRecord>;

/** By certctl's name for it, or by the name that it was issued with, in any spelling. */
export async function resolveName(context: Context, given: string): Promise<string> {
  const known = await context.records.certificates.ids();
  const found = spellings(String(given)).find((name) => known.includes(name));
  if (found) return found;
  const guess = closest(String(given), known);
  throw new CertctlError(
    "NOT_FOUND",
    `There is no certificate named ${JSON.stringify(given)} in ${context.store.location}`,
    {
      hint: guess ? `Did you mean ${guess}?` : "`certctl list` shows the ones there are.",
    },
  );
}

/** The record names that a name, as a user typed it, may stand for. */
export function spellings(given: string): string[] {
  const own = isRecordName(given) ? [given] : [];
  try {
    return [...own, toRecordName(normalizeName(given))];
  } catch {
    return [...own, toRecordName(given)];
  }
}

export async function loadCertificate(
  context: Context,
  name: string,
  known?: CertificateEntry,
): Promise<CertificateEntry> {
  const entry = await context.records.certificates.get(name, known);
  if (entry) return entry;
  throw new CertctlError(
    "NOT_FOUND",
    `${context.store.describe("certificates", name)} is gone, but this host still uses it`,
    {
      hint: `Restore it or issue it again. To forget it, run: certctl remove ${name}`,
    },
  );
}

export async function findCertificate(context: Context, given: string): Promise<CertificateEntry> {
  return loadCertificate(context, await resolveName(context, given));
}

/** Whoever issues or changes a certificate holds this lock, on any host. */
export function withCertificateLock<T>(
  context: Context,
  name: string,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
  timeout?: number,
): Promise<T> {
  const onWait = () =>
    context.emit({ type: "progress", name, message: "Waiting for another certctl that is working on it" });
  return context.store.withLock(`certificate=${name}`, work, { signal, onWait, timeout });
}

export function outlineOf(name: string, { names, keyType, usages, issuer }: Request): CertificateOutline {
  return {
    name,
    names: names.filter(isHostName),
    keyType,
    forServers: usages.includes("server"),
    ...(issuer.type === "imported" && { isBought: true }),
  };
}

export function materialOf(context: Context, entry: CertificateEntry): Material {
  const { certificate, chain, root, serial } = currentVersion(entry.data);
  return { certificate, chain, root, key: context.records.certificates.secret(entry, serial) };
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
