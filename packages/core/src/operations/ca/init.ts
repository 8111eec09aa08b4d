import type { CaInfo, CaInitOptions } from "../../api/authorities.ts";
import { DEFAULT_CA } from "../../ca/authority.ts";
import { authorityCaveats } from "../../ca/caveats.ts";
import { makeRoot } from "../../ca/hierarchy.ts";
import { createAuthority, draftOf, withNewIntermediate } from "../../ca/init.ts";
import type { Context } from "../../context.ts";
import { checkRecordName } from "../../model/record-name.ts";

/** Makes a new private CA: a root, and an intermediate that issues. */
export async function initAuthority(context: Context, options: CaInitOptions): Promise<CaInfo> {
  const name = checkRecordName(options.name ?? DEFAULT_CA);
  const root = await makeRoot(options);
  const draft = await withNewIntermediate(draftOf(root, options), root);
  const ca = await createAuthority(context, name, draft);
  const { serial } = root.certificate;
  context.emit({ type: "debug", kind: "ca-created", name, serial, message: `Created the CA ${name}` });
  for (const caveat of authorityCaveats(ca)) context.emit({ type: "warning", ...caveat });
  return ca.describe();
}
