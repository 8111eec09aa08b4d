import { isKnownCa, isStaging, resolveDirectory } from "../../acme/directories.ts";
import type { IssueOptions } from "../../api/certificates.ts";
import type { Request } from "../../model/certificate.ts";
import type { IssuerKind } from "../../seams/issuer.ts";
import { invalidOption } from "../../system/failure.ts";
import { isPlainWord } from "../../x509/identity.ts";
import { invalidName, isHostName, kindOf } from "../../x509/names.ts";

type AcmeSettings = Extract<Request["issuer"], { type: "acme" }>;

/** The ACME client, with its HTTP and JWS libraries, is loaded only when a CA is to be asked. */
export const acme: IssuerKind<AcmeSettings> = {
  checkOptions,
  async parse(_context, { acme: { directory, staging, profile, preferredChain } = {} }, names) {
    const foreign = names.find((each) => !isHostName(each) && kindOf(each) !== "email");
    if (foreign)
      throw invalidName(foreign, "is not a host, which is all that ACME can validate", "Use the private CA.");
    return {
      issuer: { type: "acme", directory: resolveDirectory(directory, staging), profile, preferredChain },
    };
  },
  source: ({ directory, profile, preferredChain }) => ({
    noun: "an ACME CA",
    aspects: { issuer: directory, profile, "preferred chain": preferredChain },
    needsChallenges: true,
    advises: true,
    isStaging: isStaging(directory),
    describe: (name) => ({ type: "acme", name, directory, ...(profile && { profile }) }),
    open: async (context, setup, signal) =>
      new (await import("./issuer.ts")).AcmeIssuer(context, directory, setup, signal),
    accountFor: async (context, setup, stored) =>
      (await import("./account.ts")).accountFor(context, directory, setup, stored),
    async checkTerms(context, account) {
      const { hasAgreed, termsNotAgreed } = await import("./account.ts");
      if (!(await hasAgreed(context, directory, account))) throw termsNotAgreed(directory);
    },
    async remember(context, { roots }) {
      if (roots) await (await import("./connections.ts")).rememberRoots(context, directory, roots);
    },
    revoke: async (...args) => (await import("./revoke.ts")).revokeAtCa(directory, ...args),
  }),
};

export function acmeSettingsOf({ issuer }: Request): AcmeSettings | undefined {
  return issuer.type === "acme" ? issuer : undefined;
}

function checkOptions({ names, client, server, subject, lifetime, acme = {} }: IssueOptions): void {
  const isPublic = (directory?: string) => isKnownCa(resolveDirectory(directory));
  if (client && (isPublic(acme.directory) || (acme.fallbackDirectory && isPublic(acme.fallbackDirectory)))) {
    throw invalidOption(
      "Public CAs no longer issue certificates for client authentication",
      "Use the private CA: `certctl ca init`, then issue with --client and without --acme.",
    );
  }
  // A plain name is ordered as a `dns` identifier, so any other spelling would be refused or come back changed.
  const isOdd = (name: string) => isPlainWord(name) && !/^[a-z0-9_-]+$/.test(name);
  const odd = client && !server ? names?.find(isOdd) : undefined;
  if (odd !== undefined)
    throw invalidName(
      odd,
      "cannot be ordered from an ACME CA",
      "Use an e-mail address, or one word of small letters, digits and hyphens.",
    );
  if (subject !== undefined)
    throw invalidOption("An ACME CA chooses the subject itself", "Leave out --subject.");
  if (lifetime !== undefined)
    throw invalidOption(
      "An ACME CA chooses the lifetime itself",
      "Leave out --lifetime; a --profile may change it.",
    );
}
