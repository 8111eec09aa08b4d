import { resolve } from "node:path";
import type { CaImportOptions, CaInfo, CaSelection, RootKeyAccess } from "../../api/authorities.ts";
import { type Authority, changeAuthority, loadAuthority, readableAuthorities } from "../../ca/authority.ts";
import { addForeignCrls, crlBundle, crlFiles } from "../../ca/crls.ts";
import { importAuthority } from "../../ca/import.ts";
import { maintainAuthority, rotateAuthority } from "../../ca/maintain.ts";
import type { Context } from "../../context.ts";
import { remindToPublish } from "../../reconcile/ca-changes.ts";
import { deployCaFiles } from "../../reconcile/ca-files.ts";
import { recoverRevocations, takeBack } from "../../reconcile/lost-revocations.ts";
import { makeFolder, PUBLIC, replaceFile } from "../../store/durable.ts";
import { readInput } from "../../system/input.ts";
import { readContents } from "../../x509/reader.ts";
import { retireNewlyRevoked } from "./retire-intermediate.ts";

// The calls that change a CA's intermediates or CRLs, and then deploy the change to its servers.

/** Importing into a CA that is here may add revocations, which its servers must hear of. */
export async function importCa(context: Context, options: CaImportOptions): Promise<CaInfo> {
  await recoverRevocations(context);
  const earlier = await readableAuthorities(context);
  const info = await importAuthority(context, options);
  const before = earlier.find((ca) => ca.name === info.name);
  const failure = before && (await retireNewlyRevoked(context, before));
  await deployCaFiles(context, [info.name], "The import is stored");
  if (failure) throw failure;
  return info;
}

/** Servers must have the new intermediate's CRL before a client shows a certificate from it. */
export async function rotate(context: Context, options: CaSelection & RootKeyAccess = {}): Promise<CaInfo> {
  await recoverRevocations(context, options);
  const info = await rotateAuthority(context, options);
  await remindToPublish(context, [info.name]);
  await deployCaFiles(context, [info.name], "The new intermediate is stored");
  return info;
}

/** A CA's CRLs as PEM. Stale ones are signed again first, and any change is deployed to its servers. */
export async function crls(
  context: Context,
  { name: given, add, dir, ...access }: CaSelection & RootKeyAccess & { add?: string; dir?: string } = {},
): Promise<string> {
  const before = await loadAuthority(context, given);
  const { name } = before;
  if (add !== undefined) await addCrls(context, before, add, access);
  const isChanged = (await recoverRevocations(context, access)).includes(name) || add !== undefined;
  const failure = isChanged ? await retireNewlyRevoked(context, before) : undefined;
  const action = await maintainAuthority(context, await loadAuthority(context, name));
  if (isChanged || action !== "unchanged") await deployCaFiles(context, [name], "The new CRL is stored");
  if (failure) throw failure;
  const ca = await loadAuthority(context, name);
  const bundle = crlBundle(ca);
  if (dir === undefined) return bundle;
  await makeFolder(resolve(dir), 0o755);
  for (const [file, bytes] of crlFiles(ca)) await replaceFile(resolve(dir, file), bytes, PUBLIC);
  return bundle;
}

/** The file may hold the CA's own CRLs, from before a restore, or those of the CAs above it. */
async function addCrls(context: Context, ca: Authority, path: string, access: RootKeyAccess): Promise<void> {
  const added = readContents(readInput(path), path).crls;
  if (await takeBack(context, ca.name, added, path, access)) return;
  if (ca.ownsRoot && added.some((crl) => ca.certificates.some((issuer) => crl.isSignedBy(issuer))))
    context.emit({ type: "notice", message: `The CA ${ca.name} already has every revocation in ${path}` });
  else await changeAuthority(context, ca.name, (fresh) => addForeignCrls(context, fresh, added, path));
}
