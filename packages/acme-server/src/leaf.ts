import { type Authority, type Identity, idOf, recordIssued, signWith } from "@certctl/core/ca";
import { formatAddress } from "@certctl/core/system";
import type { Service } from "./service.ts";

/** Signs a certificate and enters it in the ledger. `chain` is PEM, from the leaf up to below the root. */
export async function issueLeaf(
  service: Service,
  ca: Authority,
  wanted: Identity & { spki: Buffer; lifetime: number },
  account?: string,
) {
  const leaf = await signWith(service.context, ca, { ...wanted, crlUrl: crlUrlFor(service, ca) });
  await recordIssued(service.context, ca, leaf, undefined, account);
  return { leaf, chain: [leaf, ...ca.issuing.slice(0, -1)].map(({ pem }) => pem).join("") };
}

/** Plain HTTP, since a client that fetched a CRL over TLS would first need that very CRL (RFC 5280 §8). */
export function crlFolder({ outside }: Service["settings"]): string {
  return `http://${formatAddress(outside)}/crl`;
}

function crlUrlFor({ settings }: Service, { issuing: [issuer] }: Authority): string | undefined {
  return issuer.signsCrls ? `${crlFolder(settings)}/${idOf(issuer)}.crl` : undefined;
}
