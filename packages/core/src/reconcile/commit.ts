import type { Context } from "../context.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { currentVersion, type Terms, termsOf, type Version } from "../model/certificate.ts";
import { lifetimeOf, wasRecalled } from "../model/policy.ts";
import type { Obtained } from "../seams/issuer.ts";
import { describeDuration, describeTime, iso } from "../system/time.ts";
import { keyToPem } from "../x509/keys.ts";
import type { CertificateEntry } from "./certificates.ts";
import type { Step } from "./job.ts";

const VERSIONS_KEPT = 4;

/** One write stores the certificate, its key and the intent that it meets. */
export async function commit(
  context: Context,
  name: string,
  terms: Terms,
  before: CertificateEntry | undefined,
  obtained: Obtained,
  action: "issued" | "renewed",
  met = terms,
): Promise<Step> {
  const { request, account } = met;
  const { certificate, chain, root, issuerName, dueAt } = obtained;
  const { serial } = certificate;
  const replaced = before && currentVersion(before.data);
  const version: Version = {
    serial,
    issuedAt: iso(Date.now()),
    notBefore: iso(certificate.notBefore),
    notAfter: iso(certificate.notAfter),
    issuerName,
    request,
    certificate: certificate.pem,
    chain: chain.map(({ pem }) => pem),
    root: root?.pem,
    advice:
      dueAt === undefined
        ? undefined
        : { askAgainAt: iso(dueAt), window: { start: iso(dueAt), end: iso(dueAt), renewAt: iso(dueAt) } },
    account,
    isFallback: met !== terms || undefined,
    followsRecall: (replaced && [replaced, met].every(isAdvised) && wasRecalled(replaced)) || undefined,
  };
  // The one that was current comes next, so that `rollback` returns to what was being served.
  const older =
    before && replaced ? [replaced, ...before.data.versions.filter((each) => each !== replaced)] : [];
  const versions = [version, ...older.filter((each) => each.serial !== serial)].slice(0, VERSIONS_KEPT);
  const secrets = Object.entries(before?.secrets ?? {}).filter(([owner]) =>
    versions.some((each) => each.serial === owner),
  );
  const record = {
    id: name,
    revision: before?.revision,
    data: { ...termsOf(terms), current: serial, versions },
    secrets: { ...Object.fromEntries(secrets), [serial]: keyToPem(obtained.key) },
  };
  const entry = await context.records.certificates.save(record);
  // If a pending order is left behind here, its `succeeds` field shows the next run that it is obsolete.
  await obtained.stored?.().catch(() => {});
  const how = sourceOf(request).credit ?? `${action === "issued" ? "Issued" : "Renewed"} by ${issuerName}`;
  const message = `${how}, valid until ${describeTime(certificate.notAfter)} (${describeDuration(lifetimeOf(version))})`;
  context.emit({ type: "done", name, serial, message, ...(!sourceOf(request).isManual && { kind: action }) });
  return { action, entry, error: obtained.lateFailure };
}

/** Only a CA's advice can be a recall. An imported certificate's date is our own. */
function isAdvised({ request }: Pick<Terms, "request">): boolean {
  return sourceOf(request).advises === true;
}
