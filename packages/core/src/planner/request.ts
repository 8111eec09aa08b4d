import type { IssueOptions } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { chooseKind, sourceOf } from "../issuers/kinds.ts";
import type { CertificateRecord, Request } from "../model/certificate.ts";
import { checkRecordName, toRecordName } from "../model/record-name.ts";
import { identitiesOf } from "../x509/certificate.ts";
import { parseIdentity } from "../x509/identity.ts";
import { checkKeyType } from "../x509/keys.ts";
import { attributeOf } from "../x509/subject.ts";

/** Checks the options of `issue`, and gives the request in the one form in which it is stored. */
export async function parseRequest(
  context: Context,
  options: IssueOptions,
): Promise<{ name: string; request: Request }> {
  const kind = chooseKind(options);
  kind.checkOptions?.(options);
  const identity = parseIdentity(options);
  const keyType = checkKeyType(options.keyType);
  const first =
    options.client && !options.server && !identity.names.length
      ? attributeOf(identity.subject, "CN")
      : identity.names[0];
  const name = options.name === undefined ? toRecordName(first ?? "") : checkRecordName(options.name);

  return { name, request: { ...identity, keyType, ...(await kind.parse(context, options, identity.names)) } };
}

/** Changes to an existing certificate that are more often a mistake than intended. */
export function checkReplacement(
  name: string,
  record: CertificateRecord,
  wanted: Request,
  nameWasGiven: boolean,
): void {
  const [from, to] = [sourceOf(record.request), sourceOf(wanted)];
  const had = [...identitiesOf(record.request), attributeOf(record.request.subject, "CN")];
  if (!nameWasGiven && !identitiesOf(wanted).some((each) => had.includes(each))) {
    throw new CertctlError(
      "ALREADY_EXISTS",
      `The name ${name} is taken by a certificate for ${identitiesOf(record.request).join(", ")}`,
      {
        hint: "Choose another with --name, or replace that certificate with --force.",
      },
    );
  }
  if (from.noun !== to.noun) {
    throw new CertctlError(
      "FORCE_REQUIRED",
      `${name} is issued by ${from.noun}, and this would have it issued by ${to.noun}`,
      {
        hint: "If you mean that, add --force. To keep both, give another --name.",
      },
    );
  }
  if (to.isStaging && !from.isStaging) {
    throw new CertctlError(
      "FORCE_REQUIRED",
      `This would replace the trusted certificate ${name} with one from staging`,
      {
        hint: "To try things out, use --dry-run or another --name. If you mean it, add --force.",
      },
    );
  }
}
