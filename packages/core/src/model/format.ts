import type { AuthorityRecord } from "./authority.ts";
import { type Binding, casOf, isRemoteCa } from "./binding.ts";
import type { CertificateRecord } from "./certificate.ts";

// The format that a record needs, by what an earlier release would get wrong, since it drops the fields that it does not know.
// A field whose loss is harmless, such as a target's findings, is not listed and leaves the format alone.

const FIRST_SOLVERS = ["standalone", "webroot", "dns-hook", "dns-rfc2136", "fleet", "library"];

export const formatOfCertificate = (record: CertificateRecord) => (certificateNeedsFormat2(record) ? 2 : 1);
export const formatOfAuthority = (record: AuthorityRecord) => (authorityNeedsFormat2(record) ? 2 : 1);

export function formatOfBinding(binding: Binding): number {
  // It would take a container's configuration for this host's, and deploy without a check.
  if (binding.targets.some(({ server, checkCmd }) => server.container ?? checkCmd)) return 3;
  return bindingNeedsFormat2(binding) ? 2 : 1;
}

function certificateNeedsFormat2({ request, account, fallback, versions }: CertificateRecord): boolean {
  // It would order a client's certificate without its plain name, and without the profile.
  const requests = [request, ...versions.map((version) => version.request)];
  if (requests.some(({ issuer, usages }) => issuer.type === "acme" && usages.includes("client"))) return true;
  return (
    Boolean(account ?? fallback) ||
    versions.some(
      (version) => version.account ?? version.isFallback ?? version.request.issuer.type === "imported",
    )
  );
}

function bindingNeedsFormat2({ validation, targets }: Binding): boolean {
  if (targets.some((target) => target.moreCas || casOf(target).some(isRemoteCa))) return true;
  const solver = validation?.solver;
  return solver !== undefined && (!FIRST_SOLVERS.includes(solver.type) || "flat" in solver);
}

function authorityNeedsFormat2({ external, crlUrl, revoked }: AuthorityRecord): boolean {
  return Boolean(external ?? crlUrl) || revoked.some(({ isCa }) => isCa);
}
