import type { Request } from "../records/certificate.ts";
import { describeDuration, SECOND } from "../system/time.ts";
import { formatSubject } from "../x509/subject.ts";

const ASPECTS: Record<string, (request: Request) => string | undefined> = {
  names: ({ names }) => names.toSorted().join(", "),
  subject: ({ subject }) => formatSubject(subject),
  use: ({ usages }) => usages.join(" and "),
  "key type": ({ keyType }) => keyType,
  lifetime: ({ lifetimeSeconds }) =>
    lifetimeSeconds ? describeDuration(lifetimeSeconds * SECOND) : undefined,
  issuer: ({ issuer }) =>
    issuer.type === "ca" ? `CA ${issuer.ca}` : issuer.type === "acme" ? issuer.directory : issuer.type,
  profile: ({ issuer }) => (issuer.type === "acme" ? issuer.profile : undefined),
  "preferred chain": ({ issuer }) => (issuer.type === "acme" ? issuer.preferredChain : undefined),
};

/** `issue` states the whole request, so a flag that is left out changes it too. The user should see that. */
export function describeChanges(from: Request, to: Request): string[] {
  return Object.entries(ASPECTS)
    .filter(([, read]) => read(from) !== read(to))
    .map(([aspect, read]) => `Changing its ${aspect} from ${read(from) || "none"} to ${read(to) || "none"}`);
}
