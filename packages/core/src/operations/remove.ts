import { existsSync } from "node:fs";
import type { Context } from "../context.ts";
import { resolveName, withCertificateLock } from "../reconcile/certificates.ts";
import { removeLive } from "../reconcile/live.ts";
import { forgetBinding } from "../reconcile/watch.ts";

/** Deletes a certificate's record, keys and `live/` folder. It revokes nothing, and installed files stay. */
export async function remove(
  context: Context,
  given: string,
): Promise<{ name: string; filesLeft: string[] }> {
  const { certificates, bindings, orders, owedHooks } = context.records;
  const name = [...(await bindings.ids()), ...(await owedHooks.ids())].includes(given)
    ? given
    : await resolveName(context, given);
  return withCertificateLock(context, name, undefined, async () => {
    // A damaged record must be removable too, so nothing here depends on reading one.
    const binding = await bindings.get(name).catch(() => undefined);
    await forgetBinding(context, name);
    await bindings.delete(name);
    await context.records.exports.delete(name);
    await orders.delete(name);
    await owedHooks.delete(name);
    await removeLive(context, name);
    await certificates.delete(name);
    context.emit({ type: "debug", kind: "removed", name, message: "Deleted its records" });
    const paths = binding?.data.targets.flatMap(({ files }) => files.map(({ path }) => path)) ?? [];
    return { name, filesLeft: paths.filter((path) => existsSync(path)) };
  });
}
