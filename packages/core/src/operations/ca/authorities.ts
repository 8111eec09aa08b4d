import type { CaInfo, CaInitOptions } from "../../api/authorities.ts";
import type { CaExportOptions } from "../../api/exports.ts";
import { checkNotLost, DEFAULT_CA, loadAuthorities, loadAuthority } from "../../ca/authority.ts";
import { authorityCaveats, constraintCaveats } from "../../ca/caveats.ts";
import { makeRoot } from "../../ca/hierarchy.ts";
import { checkCrlUrl, createAuthority, draftOf, withNewIntermediate } from "../../ca/init.ts";
import type { Context } from "../../context.ts";
import { checkRecordName } from "../../model/record-name.ts";
import { labelOf } from "../../x509/certificate.ts";
import { checkFormat, pkcs12 } from "../export-format.ts";

// The calls that make a CA or read one. None of them deploys anything.

/** Makes a new private CA: a root, and an intermediate that issues. */
export async function initAuthority(context: Context, options: CaInitOptions = {}): Promise<CaInfo> {
  const name = checkRecordName(options.name ?? DEFAULT_CA);
  const root = await makeRoot({ ...options, crlUrl: checkCrlUrl(options.crlUrl) });
  const draft = await withNewIntermediate(draftOf(root, options), root);
  const ca = await createAuthority(context, name, draft);
  const { serial } = root.certificate;
  context.emit({ type: "debug", kind: "ca-created", name, serial, message: `Created the CA ${name}` });
  for (const caveat of authorityCaveats(ca)) context.emit({ type: "warning", ...caveat });
  return ca.describe();
}

/** Every private CA in the store. */
export async function listAuthorities(context: Context): Promise<CaInfo[]> {
  const all = await loadAuthorities(context);
  if (all.length === 0) await checkNotLost(context, DEFAULT_CA);
  for (const caveat of all.flatMap(constraintCaveats)) context.emit({ type: "warning", ...caveat });
  return all.map((ca) => ca.describe());
}

/** A CA's root certificate, in a form that clients can add to their trust stores. */
export async function exportRoot(context: Context, options: CaExportOptions = {}): Promise<Uint8Array> {
  const { format = "pem", password = "changeit", legacy } = options;
  checkFormat({ ...options, format }, ["pem", "der", "p12"]);
  const { root } = await loadAuthority(context, options.name);
  if (format === "p12")
    return pkcs12(context, { certificates: [root], alias: labelOf(root.subject) }, password, legacy);
  return format === "der" ? root.der : Buffer.from(root.pem);
}
