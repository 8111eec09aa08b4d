import { rootCertificates } from "node:tls";
import { describeTime } from "../../system/time.ts";
import {
  buildChain,
  type Certificate,
  certificateFromPem,
  isIssuedBy,
  isSelfSigned,
  labelOf,
} from "../../x509/certificate.ts";
import { invalidFile } from "../../x509/invalid-file.ts";

/**
 * What a server has to send with `leaf`, from whatever came with it and from its predecessor's chain, since a
 * vendor often sends the intermediates only once. Roots are left out, as clients have their own.
 * `unknownIssuer` is set when the chain passes neither a public root nor one that was given.
 */
export function chainFor(
  leaf: Certificate,
  given: readonly Certificate[],
  earlier: readonly Certificate[],
): { chain: Certificate[]; unknownIssuer?: string } {
  // A root that is cross-signed by an older one comes first, for the clients that know only the older.
  const pool = [...given, ...earlier]
    .filter(({ notBefore, notAfter }) => notBefore <= Date.now() && Date.now() < notAfter)
    .sort(
      (one, other) =>
        Number(isSelfSigned(one)) - Number(isSelfSigned(other)) || other.notAfter - one.notAfter,
    );
  const [, ...path] = buildChain(leaf, pool);
  const top = path.at(-1) ?? leaf;
  const chain = path.filter((each) => !isSelfSigned(each));
  const roots = pool.filter((each) => each.isCa && isSelfSigned(each));
  const isAnchored = (each: Certificate) =>
    roots.some((root) => isIssuedBy(each, root)) || isPublicRootOf(each);
  if (isSelfSigned(top) || [leaf, ...path].some(isAnchored)) return { chain };

  const hint = "Give the vendor's current CA bundle with --chain.";
  const stale = given.find((each) => isIssuedBy(top, each) && !pool.includes(each));
  if (stale) {
    const dates = `${describeTime(stale.notBefore)} to ${describeTime(stale.notAfter)}`;
    throw invalidFile(`Its issuer ${labelOf(stale.subject)} is valid only from ${dates}`, hint);
  }
  // With no root in sight, the issuer that is missing may be one. With a root that it fails to reach, there is a gap.
  if (path.length > 0 && roots.length === 0) return { chain, unknownIssuer: labelOf(top.issuer) };
  throw invalidFile(
    `The certificate of ${labelOf(top.issuer)}, which issued ${labelOf(top.subject)}, is missing, and most clients would refuse it without`,
    hint,
  );
}

function isPublicRootOf(certificate: Certificate): boolean {
  return rootCertificates.some((pem) => {
    try {
      return isIssuedBy(certificate, certificateFromPem(pem));
    } catch {
      return false;
    }
  });
}
