import { isStaging, resolveDirectory } from "../acme/directories.ts";
import type { IssueOptions } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import { loadAuthority } from "../ca/authority.ts";
import { LEAF_LIFETIME, SELF_SIGNED_LIFETIME } from "../ca/issuers.ts";
import type { Context } from "../context.ts";
import type { CertificateRecord, Request } from "../records/certificate.ts";
import { checkRecordName, toRecordName } from "../records/record-name.ts";
import { invalidOption } from "../system/failure.ts";
import { parseDuration, SECOND } from "../system/time.ts";
import { identitiesOf } from "../x509/certificate.ts";
import { parseIdentity } from "../x509/identity.ts";
import { checkKeyType } from "../x509/keys.ts";
import { invalidName, isHostName } from "../x509/names.ts";
import { attributeOf } from "../x509/subject.ts";

const KINDS = { ca: "the private CA", "self-signed": "itself", acme: "an ACME CA" };

/** Checks the options of `issue`, and gives the request in the one form in which it is stored. */
export async function parseRequest(
  context: Context,
  options: IssueOptions,
): Promise<{ name: string; request: Request }> {
  const { acme, selfSigned, ca } = options;
  if ([acme, selfSigned, ca].filter(Boolean).length > 1) {
    throw invalidOption("A certificate has one issuer", "Give only one of --ca, --self-signed and --acme.");
  }
  if (acme) checkFitForAcme(options);
  const identity = parseIdentity(options);
  const keyType = checkKeyType(options.keyType);
  const first =
    options.client && !options.server && !identity.names.length
      ? attributeOf(identity.subject, "CN")
      : identity.names[0];
  const name = options.name === undefined ? toRecordName(first ?? "") : checkRecordName(options.name);

  if (acme) {
    const foreign = identity.names.find((each) => !isHostName(each));
    if (foreign)
      throw invalidName(foreign, "is not a host, which is all that ACME can validate", "Use the private CA.");
    const directory = resolveDirectory(acme.directory, acme.staging);
    const issuer = {
      type: "acme",
      directory,
      profile: acme.profile,
      preferredChain: acme.preferredChain,
    } as const;
    return { name, request: { ...identity, keyType, issuer } };
  }
  const lifetime =
    options.lifetime === undefined
      ? selfSigned
        ? SELF_SIGNED_LIFETIME
        : LEAF_LIFETIME
      : parseDuration(options.lifetime);
  const issuer = selfSigned
    ? ({ type: "self-signed" } as const)
    : ({ type: "ca", ca: (await loadAuthority(context, ca)).name } as const);
  return { name, request: { ...identity, keyType, lifetimeSeconds: lifetime / SECOND, issuer } };
}

function checkFitForAcme({ client, subject, lifetime }: IssueOptions): void {
  if (client) {
    throw invalidOption(
      "Public CAs no longer issue certificates for client authentication",
      "Use the private CA: `certctl ca init`, then issue with --client and without --acme.",
    );
  }
  if (subject !== undefined)
    throw invalidOption("An ACME CA chooses the subject itself", "Leave out --subject.");
  if (lifetime !== undefined)
    throw invalidOption(
      "An ACME CA chooses the lifetime itself",
      "Leave out --lifetime; a --profile may change it.",
    );
}

/** The changes that are more often a slip than a wish. */
export function checkReplacement(
  name: string,
  record: CertificateRecord,
  wanted: Request,
  nameWasGiven: boolean,
): void {
  const [from, to] = [record.request.issuer, wanted.issuer];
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
  if (from.type !== to.type) {
    throw new CertctlError(
      "FORCE_REQUIRED",
      `${name} is issued by ${KINDS[from.type]}, and this would have it issued by ${KINDS[to.type]}`,
      {
        hint: "If you mean that, add --force. To keep both, give another --name.",
      },
    );
  }
  if (from.type === "acme" && to.type === "acme" && isStaging(to.directory) && !isStaging(from.directory)) {
    throw new CertctlError(
      "FORCE_REQUIRED",
      `This would replace the trusted certificate ${name} with one from staging`,
      {
        hint: "To try things out, use --dry-run or another --name. If you mean it, add --force.",
      },
    );
  }
}
