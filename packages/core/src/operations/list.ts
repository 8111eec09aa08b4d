import type { CertificateInfo, Listing } from "../api/certificates.ts";
import type { Problem } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { listHosts } from "../fleet/hosts.ts";
import { assess } from "../health/assess.ts";
import { describeCertificate, describeRecords } from "../health/describe.ts";
import { type Standing, standingOf } from "../model/standing.ts";
import { allNames, findCertificate, loadCertificate } from "../reconcile/certificates.ts";
import { toCertctlError } from "../system/failure.ts";

/** Describes every certificate. A damaged record is listed as such, and does not hide the others. */
export async function listCertificates(context: Context): Promise<Listing> {
  const described: Omit<CertificateInfo, "problems">[] = [];
  const damaged: Listing["damaged"] = [];
  const standings = new Map<string, Standing>();
  for (const name of await allNames(context)) {
    try {
      const [entry, binding] = [
        await loadCertificate(context, name),
        await context.records.bindings.get(name),
      ];
      described.push(describeRecords(context, entry, binding?.data));
      standings.set(name, standingOf(entry, binding?.data));
    } catch (cause) {
      const error = toCertctlError(cause);
      if (error.code === "STORE_UNAVAILABLE") throw error;
      damaged.push({ name, error: error.toJSON() });
    }
  }
  const { problems } = await assess(context, { standings });
  const byName = new Map<string | undefined, Problem[]>();
  for (const each of problems.filter(({ kind }) => !["ca", "host", "unmanaged"].includes(kind)))
    byName.set(each.name, [...(byName.get(each.name) ?? []), each]);
  const certificates = described.map((info) =>
    Object.assign(info, { problems: byName.get(info.name) ?? [] }),
  );
  return { certificates, damaged, hosts: await listHosts(context), problems };
}

/** Describes one certificate from its records, without contacting a server. */
export async function showCertificate(context: Context, name: string): Promise<CertificateInfo> {
  return describeCertificate(context, await findCertificate(context, name));
}
