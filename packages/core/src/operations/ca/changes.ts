import { resolve } from "node:path";
import type { CaImportOptions, CaInfo, CaSelection, RootKeyAccess } from "../../api/authorities.ts";
import { changeAuthority, loadAuthority, readableAuthorities } from "../../ca/authority.ts";
import { addForeignCrls, crlBundle, crlFiles } from "../../ca/crls.ts";
import { importAuthority } from "../../ca/import.ts";
import { maintainAuthority, rotateAuthority } from "../../ca/maintain.ts";
import { restoreRevocations } from "../../ca/restore.ts";
import type { Context } from "../../context.ts";
import { deployCaFiles, remindToPublish } from "../../reconcile/ca-changes.ts";
import { makeFolder, PUBLIC, replaceFile } from "../../store/durable.ts";
import { readInput } from "../../system/input.ts";
import { readContents } from "../../x509/reader.ts";
import { retireNewlyRevoked } from "./retire-intermediate.ts";

// The calls that change a CA's intermediates or CRLs, and then deploy the change to its servers.

/** Importing into a CA that is here may add revocations, which its servers must hear of. */
export async function importCa(context: Context, options: CaImportOptions): Promise<CaInfo> {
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
  const info = await rotateAuthority(context, options);
  await remindToPublish(context, [info.name]);
  await deployCaFiles(context, [info.name], "The new intermediate is stored");
  return info;
}

/** A CA's CRLs as PEM. Stale ones are signed again first, and any change is deployed to its servers. */
export async function crls(
  context: Context,
  { name: given, add, dir }: CaSelection & { add?: string; dir?: string } = {},
): Promise<string> {
  const before = await loadAuthority(context, given);
  const { name } = before;
  if (add !== undefined) {
    const added = readContents(readInput(add), add).crls;
    await changeAuthority(context, name, async (ca) => {
      if (!(await restoreRevocations(context, ca, added))) await addForeignCrls(context, ca, added, add);
    });
  }
  const failure = add === undefined ? undefined : await retireNewlyRevoked(context, before);
  const action = await maintainAuthority(context, await loadAuthority(context, name));
  if (add !== undefined || action !== "unchanged")
    await deployCaFiles(context, [name], "The new CRL is stored");
  if (failure) throw failure;
  const ca = await loadAuthority(context, name);
  const bundle = crlBundle(ca);
  if (dir === undefined) return bundle;
  await makeFolder(resolve(dir), 0o755);
  for (const [file, bytes] of crlFiles(ca)) await replaceFile(resolve(dir, file), bytes, PUBLIC);
  return bundle;
}
