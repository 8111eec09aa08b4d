import { sourceOf } from "../issuers/kinds.ts";
import type { Request } from "../model/certificate.ts";
import { describeDuration, SECOND } from "../system/time.ts";
import { formatSubject } from "../x509/subject.ts";

function aspectsOf(request: Request): Record<string, string | undefined> {
  const { names, subject, usages, keyType, lifetimeSeconds } = request;
  return {
    names: names.toSorted().join(", "),
    subject: formatSubject(subject),
    use: usages.join(" and "),
    "key type": keyType,
    lifetime: lifetimeSeconds ? describeDuration(lifetimeSeconds * SECOND) : "the issuer's choice",
    ...sourceOf(request).aspects,
  };
}

/** `issue` states the whole request, so a flag that is left out changes it too. The user should see that. */
export function describeChanges(from: Request, to: Request): string[] {
  const [before, after] = [aspectsOf(from), aspectsOf(to)];
  return Object.keys({ ...before, ...after })
    .filter((aspect) => before[aspect] !== after[aspect])
    .map((aspect) => `Changing its ${aspect} from ${before[aspect] || "none"} to ${after[aspect] || "none"}`);
}
