import type { CaImportOptions, CaInfo } from "../../api/authorities.ts";
import { readableAuthorities } from "../../ca/authority.ts";
import { importAuthority } from "../../ca/import.ts";
import type { Context } from "../../context.ts";
import { deployCaFiles } from "../../reconcile/ca-changes.ts";
import { retireNewlyRevoked } from "./retire-intermediate.ts";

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
