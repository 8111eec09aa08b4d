import { DAY, der, findIssued, HOUR, iso, loadAuthority } from "@certctl/core/ca";
import { MINUTE, SECOND } from "@certctl/core/system";
import { notFound, Problem } from "./problem.ts";
import { revokedAt } from "./revocation.ts";
import type { Reply, Request } from "./service.ts";

// ACME Renewal Information (RFC 9773).

/** §4.1: the issuer's key id and the serial. */
const CERTIFICATE_ID = /^([\w-]{2,86})\.([\w-]{2,28})$/;

export async function renewalInfo({ service, parts: [id = ""] }: Request): Promise<Reply> {
  const [, ...parts] = CERTIFICATE_ID.exec(id) ?? [];
  const [issuer, serial] = parts.map((part) => Buffer.from(part, "base64url").toString("hex"));
  if (!serial) throw new Problem("malformed", "That is not a certificate's identifier");
  const ca = await loadAuthority(service.context, service.ca);
  const entry = await findIssued(service.context, ca, der.toHex(BigInt(`0x${serial}`)));
  if (!entry?.issuedAt || entry.issuer !== issuer) throw notFound();
  const issued = Date.parse(entry.issuedAt);
  const lifetime = Date.parse(entry.notAfter) - issued;
  // A short one is renewed sooner, to leave time for an outage. For a revoked one, a window in the past means "now".
  const due = issued + lifetime * (lifetime < 10 * DAY ? 0.45 : 0.62);
  const [start, end] =
    revokedAt(ca, entry) === undefined
      ? [due, due + Math.max(lifetime * 0.05, SECOND)]
      : [issued - HOUR, issued - MINUTE];
  const askAgain = Math.min(Math.max(lifetime / 12, MINUTE), 6 * HOUR);
  return {
    headers: { "retry-after": String(Math.round(askAgain / SECOND)) },
    body: { suggestedWindow: { start: iso(start), end: iso(end) } },
  };
}
