import { caRefused } from "../system/failure.ts";
import { type Certificate, labelOf, namesAsIssuer } from "../x509/certificate.ts";
import { allows, allowsSubject, type Constraints, directoriesIn } from "../x509/constraints.ts";
import type { Identity } from "../x509/identity.ts";
import { kindOf } from "../x509/names.ts";
import { permittedBy } from "../x509/permit.ts";
import { attributeOf, formatSubject, type Subject, valuesOf } from "../x509/subject.ts";

// What a verifier will ask of a leaf and the CA certificates above it (RFC 5280 §6.1), asked before we sign.

/** Throws if `path`, from the issuer up to the root, would make a certificate for `leaf` invalid. */
export function checkPath(leaf: Identity, path: readonly Certificate[]): void {
  for (const [index, ca] of path.entries()) {
    checkAuthority(ca, path.slice(0, index));
    const usage = leaf.usages.find((each) => !ca.usages.includes(each));
    if (usage) {
      const [other] = ca.usages;
      throw caRefused(
        `The extended key usage of ${labelOf(ca.subject)} does not allow certificates for ${usage}s`,
        other ? `It is only for ${other}s: give --${other} alone, or use another CA.` : "Use another CA.",
      );
    }
    if (!ca.constraints) continue;
    checkNames(leaf, ca.constraints);
    checkSubject(leaf.subject, ca.constraints);
  }
}

/** Whether `ca` may stand above the CA certificates `below`. */
function checkAuthority(ca: Certificate, below: readonly Certificate[]): void {
  const label = labelOf(ca.subject);
  const hint =
    "No client would accept what this CA signs. Import a corrected CA certificate, or use another CA.";
  if (!ca.signsCertificates) throw caRefused(`${label} may not sign certificates`, hint);
  // A certificate that a CA issued to itself, for a new key, does not count (RFC 5280 §6.1.4).
  const counted = () => below.filter((each) => !namesAsIssuer(each, each));
  const { pathLength = Number.POSITIVE_INFINITY, constraints } = ca;
  if (below.length > pathLength && counted().length > pathLength) {
    throw caRefused(
      `The path length of ${label} allows ${pathLength} CAs below it, and this chain has ${counted().length}`,
      hint,
    );
  }
  if (!constraints) return;
  const stray = counted().find(
    ({ subject, subjectDer, names }) =>
      !allowsSubject(constraints, subject, subjectDer) ||
      [...names, ...valuesOf(subject, "emailAddress")].some((name) => !allows(constraints, name)),
  );
  if (stray)
    throw caRefused(
      `The name constraints of ${label} do not allow the CA ${formatSubject(stray.subject)}`,
      hint,
    );
}

function checkNames({ names, subject, usages }: Identity, constraints: Constraints): void {
  // Verifiers also check a subject's e-mail address, and a common name that looks like a host name.
  const hosts = valuesOf(subject, "CN").filter((name) => /^[\w*-]+(\.[\w-]+)+$/.test(name));
  const refused =
    [...names, ...hosts].find((name) => !allows(constraints, name)) ??
    valuesOf(subject, "emailAddress").find((name) => !allows(constraints, name, "email"));
  if (refused !== undefined) {
    const ofKind = permittedBy(constraints).filter(({ kind }) => kind === kindOf(refused));
    const permitted = (ofKind.length > 0 ? ofKind : permittedBy(constraints))
      .map(({ base }) => base)
      .join(", ");
    const asPerson =
      usages.includes("server") || kindOf(refused) !== "dns"
        ? ""
        : "A name with a dot is read as a host's; for a person, give an e-mail address. ";
    throw caRefused(
      `This CA's name constraints do not allow ${refused}`,
      `${asPerson}Use ${permitted ? `a name within ${permitted}` : "another name"}, or another CA.`,
    );
  }
  // Where no SAN is a DNS name, OpenSSL takes even `CN=10.0.0.9` for one.
  const address = hosts.find((name) => !allows(constraints, name, "dns"));
  if (address && !names.some((name) => kindOf(name) === "dns")) {
    throw caRefused(
      `This CA's name constraints do not allow ${address} as a common name, which OpenSSL reads as a domain`,
      `Leave it out of the subject. For a request, \`sign --san ${address}\` does that.`,
    );
  }
}

function checkSubject(subject: Subject, constraints: Constraints): void {
  if (allowsSubject(constraints, subject)) return;
  const [base] = directoriesIn(constraints.permitted);
  const commonName = attributeOf(subject, "CN");
  const example: Subject = [...(base ?? []), ["CN", commonName ?? "NAME"]];
  throw caRefused(
    `This CA's name constraints do not allow the subject ${formatSubject(subject)}`,
    base && allowsSubject(constraints, example)
      ? `It must begin with ${formatSubject(base)}. Give --subject '${formatSubject(example).replaceAll("'", "'\\''")}'`
      : "Give another with --subject, or use another CA.",
  );
}
