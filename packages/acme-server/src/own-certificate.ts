import type { SecureContextOptions } from "node:tls";
import { type Authority, DAY, generateKey, idOf, keyToPem, parseIdentity, spkiOf } from "@certctl/core/ca";
import { issueLeaf } from "./leaf.ts";
import { revokedAt } from "./revocation.ts";
import type { Service } from "./service.ts";

const LIFETIME = 7 * DAY;

/** The server's TLS certificate. Its key is never written down, so each start makes a new one. */
export interface OwnCertificate {
  credentials: SecureContextOptions;
  isGood(ca: Authority): boolean;
}

export async function issueOwnCertificate(service: Service, ca: Authority): Promise<OwnCertificate> {
  const key = await generateKey("p256");
  const identity = parseIdentity({ names: [service.settings.outside.host] });
  const { leaf, chain } = await issueLeaf(service, ca, {
    ...identity,
    spki: spkiOf(key),
    lifetime: LIFETIME,
  });
  const issuer = idOf(ca.issuing[0]);
  const renewAt = (Date.now() + leaf.notAfter) / 2;
  return {
    credentials: { key: keyToPem(key), cert: chain },
    isGood: (now) =>
      leaf.notBefore <= Date.now() &&
      Date.now() < renewAt &&
      idOf(now.issuing[0]) === issuer &&
      revokedAt(now, { issuer, serial: leaf.serial }) === undefined,
  };
}
