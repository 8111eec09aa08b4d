import type { Context } from "../context.ts";
import { labelOf } from "../x509/certificate.ts";
import { changeAuthority, loadAuthority } from "./authority.ts";
import { successorStep } from "./maintain.ts";

/**
 * Records where `ca serve` publishes the CRLs, so that each later intermediate names the root's CRL there.
 * Says so if the issuing one names none.
 */
export async function noteServedCrls(context: Context, name: string, servedCrlUrl: string): Promise<void> {
  const ca = await loadAuthority(context, name);
  if (!ca.ownsRoot || !ca.root.signsCrls || ca.root.pathLength === 0) return;
  if (ca.entry.data.servedCrlUrl !== servedCrlUrl)
    await changeAuthority(context, name, ({ entry }) =>
      context.records.authorities.save({ ...entry, data: { ...entry.data, servedCrlUrl } }),
    );
  const [issuer] = ca.issuing;
  if (issuer === ca.root || issuer.namesCrl) return;
  context.emit({
    type: "notice",
    message: `${labelOf(issuer.subject)} names no CRL address, so a client that fetches a CRL for the whole chain refuses its certificates. For an intermediate that names one, run: ${successorStep(ca)}`,
  });
}
