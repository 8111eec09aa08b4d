import type { ExportOptions } from "../api/exports.ts";
import type { Context } from "../context.ts";
import { contentFor } from "../deploy/files/material.ts";
import { currentVersion } from "../model/certificate.ts";
import { type CertificateEntry, findCertificate, materialOf } from "../reconcile/certificates.ts";
import { invalidOption, messageOf } from "../system/failure.ts";
import { certificateFromPem } from "../x509/certificate.ts";
import { readKey } from "../x509/reader.ts";
import { checkFormat, pkcs12 } from "./export-format.ts";

/** A certificate's current version as the bytes of a file. Only `combined` and `p12` hold the key. */
export async function exportCertificate(
  context: Context,
  name: string,
  options: ExportOptions,
): Promise<Uint8Array> {
  checkFormat(options, ["pem", "der", "combined", "p12"]);
  const entry = await findCertificate(context, name);
  const { serial, notAfter, revokedAt } = currentVersion(entry.data);
  if (revokedAt) context.emit({ type: "warning", name: entry.id, message: "This certificate is revoked" });
  const bytes = await encode(context, entry, options);
  await options.save?.(bytes);
  await noteExport(context, entry.id, { serial, notAfter, hasKey: /combined|p12/.test(options.format) });
  const message = `Exported as ${options.format}`;
  context.emit({ type: "debug", kind: "exported", name: entry.id, serial, message });
  return bytes;
}

/** Renewals do not reach the copy, so `check` watches its end. */
async function noteExport(
  context: Context,
  name: string,
  version: { serial: string; notAfter: string; hasKey: boolean },
): Promise<void> {
  const { exports } = context.records;
  try {
    await exports.get(name).catch(() => exports.delete(name));
    // A copy without the key cannot take the place of one with it.
    await exports.update(name, (known) => (known?.hasKey && !version.hasKey ? undefined : version));
  } catch (error) {
    const message = `This export could not be noted, so nothing will warn before it ends: ${messageOf(error)}`;
    context.emit({ type: "warning", name, message });
  }
}

function encode(context: Context, entry: CertificateEntry, { format, password, legacy }: ExportOptions) {
  const material = materialOf(context, entry);
  if (format === "der") return certificateFromPem(material.certificate).der;
  if (format !== "p12")
    return Buffer.from(contentFor(format === "pem" ? "fullchain" : "combined", material) ?? "");
  if (!password)
    throw invalidOption("A PKCS#12 file with a key needs a password", "Give one with --password-file.");
  const certificates = [material.certificate, ...material.chain, material.root ?? []]
    .flat()
    .map(certificateFromPem);
  return pkcs12(
    context,
    { certificates, key: readKey(material.key, `The stored key of ${entry.id}`), alias: entry.id },
    password,
    legacy,
  );
}
