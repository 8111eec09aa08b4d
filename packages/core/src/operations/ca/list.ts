import type { CaInfo } from "../../api/authorities.ts";
import { checkNotLost, DEFAULT_CA, loadAuthorities } from "../../ca/authority.ts";
import { constraintCaveats } from "../../ca/caveats.ts";
import type { Context } from "../../context.ts";

/** Every private CA in the store. */
export async function listAuthorities(context: Context): Promise<CaInfo[]> {
  const all = await loadAuthorities(context);
  if (all.length === 0) await checkNotLost(context, DEFAULT_CA);
  for (const caveat of all.flatMap(constraintCaveats)) context.emit({ type: "warning", ...caveat });
  return all.map((ca) => ca.describe());
}
