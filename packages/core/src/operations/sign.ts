import type { SignedCertificate, SignOptions } from "../api/authorities.ts";
import { loadAuthority } from "../ca/authority.ts";
import { recordIssued } from "../ca/ledger.ts";
import { identityFor, omissionsOf } from "../ca/request-identity.ts";
import { LEAF_LIFETIME, signWith } from "../ca/sign-leaf.ts";
import type { Context } from "../context.ts";
import { caRefused } from "../system/failure.ts";
import { iso, parseDuration } from "../system/time.ts";
import { describeKey, isStrong } from "../x509/keys.ts";
import { readCsr } from "../x509/reader.ts";
import { formatSubject } from "../x509/subject.ts";

/** Signs someone else's key. Of the request, only the key, the subject and the names are used. */
export async function signRequest(context: Context, options: SignOptions): Promise<SignedCertificate> {
  const lifetime = options.lifetime === undefined ? LEAF_LIFETIME : parseDuration(options.lifetime);
  const csr = readCsr(options.csr, "The request file");
  if (csr.unsupportedAlgorithm) {
    throw caRefused(
      `The request is signed with ${csr.unsupportedAlgorithm}, which is unsupported`,
      "Make it again with an RSA or ECDSA key and SHA-256.",
    );
  }
  if (!csr.signatureIsValid || csr.hash === "md5") {
    throw caRefused(
      `The request ${csr.hash === "md5" ? "is signed with MD5" : "has a bad signature"}`,
      "Make it again, with SHA-256.",
    );
  }
  if (!isStrong(csr.publicKey)) {
    throw caRefused(
      `The request has a weak or unusual key (${describeKey(csr.publicKey)})`,
      "Make it again with P-256, or RSA of at least 2048 bits.",
    );
  }
  const identity = identityFor(csr, options);
  const ca = await loadAuthority(context, options.ca);
  const leaf = await signWith(context, ca, { ...identity, spki: csr.spki, lifetime });
  await recordIssued(context, ca, leaf);
  context.emit({ type: "debug", kind: "signed", serial: leaf.serial, message: `Signed ${leaf.serial}` });

  for (const omission of omissionsOf(csr, leaf)) context.emit({ type: "warning", ...omission });
  return {
    serial: leaf.serial,
    subject: formatSubject(leaf.subject),
    names: leaf.names,
    usages: leaf.usages,
    notAfter: iso(leaf.notAfter),
    fullchain: [leaf, ...ca.issuing.slice(0, -1)].map(({ pem }) => pem).join(""),
  };
}
