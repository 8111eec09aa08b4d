import type { SignedCertificate, SignOptions } from "../api/authorities.ts";
import { loadAuthority } from "../ca/authority.ts";
import { whyUnfitRequest } from "../ca/key-fitness.ts";
import { recordIssued } from "../ca/ledger.ts";
import { identityFor, omissionsOf } from "../ca/request-identity.ts";
import { LEAF_LIFETIME, signWith } from "../ca/sign-leaf.ts";
import type { Context } from "../context.ts";
import { caRefused } from "../system/failure.ts";
import { iso, parseDuration } from "../system/time.ts";
import { usualSpki } from "../x509/key-quality.ts";
import { readCsr } from "../x509/reader.ts";
import { formatSubject } from "../x509/subject.ts";

/** Signs someone else's key. Of the request, only the key, the subject and the names are used. */
export async function signRequest(context: Context, options: SignOptions): Promise<SignedCertificate> {
  const lifetime = options.lifetime === undefined ? LEAF_LIFETIME : parseDuration(options.lifetime);
  const csr = readCsr(options.csr, "The request file");
  const fault = await whyUnfitRequest(context, csr);
  if (fault)
    throw caRefused(
      `The request ${fault}`,
      "Make it again with SHA-256 and a new key: P-256, or RSA of at least 2048 bits.",
    );
  const identity = identityFor(csr, options);
  const ca = await loadAuthority(context, options.ca);
  const leaf = await signWith(context, ca, { ...identity, spki: usualSpki(csr.publicKey), lifetime });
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
