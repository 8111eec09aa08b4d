import type { RevokeOptions } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import { type Authority, loadAuthorities } from "../ca/authority.ts";
import { entryFor } from "../ca/ledger.ts";
import type { Context } from "../context.ts";
import type { LedgerEntry } from "../model/authority.ts";
import { spellings } from "../reconcile/certificates.ts";
import { invalidOption } from "../system/failure.ts";
import { readInput } from "../system/input.ts";
import { actsAsCa, type Certificate, isIssuedBy, isSelfSigned, labelOf } from "../x509/certificate.ts";
import { toHex } from "../x509/der.ts";
import { invalidFile } from "../x509/invalid-file.ts";
import { readCertificates } from "../x509/reader.ts";

/** What `revoke` was asked to revoke: the certificates of one name, or one certificate. */
export interface Selection {
  isMeant(
    certificate: { serial: string; notAfter: string; certificate?: string },
    name: string | undefined,
  ): boolean;
  /** Set unless a name was given. */
  serial?: string;
  /** The certificate from `--cert`, with the private CA that signed it, if one did. */
  given?: { certificate: Certificate; signed?: { ca: string; entry: LedgerEntry } };
}

export async function select(context: Context, options: RevokeOptions): Promise<Selection> {
  const { name, serial, cert } = options;
  if ([name, serial, cert].filter((each) => each !== undefined).length !== 1)
    throw invalidOption(
      "Say what to revoke",
      "Give either a name, --serial or --cert; in the library, { name }, { serial } or { cert }.",
    );
  if (name !== undefined) {
    const names = spellings(name);
    return {
      isMeant: ({ notAfter }, owner) =>
        owner !== undefined && names.includes(owner) && Date.parse(notAfter) > Date.now(),
    };
  }
  if (cert === undefined) {
    const wanted = parseSerial(serial ?? "");
    return { serial: wanted, isMeant: (each) => each.serial === wanted };
  }
  const certificate = readOne(cert);
  return {
    serial: certificate.serial,
    isMeant: (each) =>
      each.serial === certificate.serial && (each.certificate ?? certificate.pem) === certificate.pem,
    given: { certificate, signed: findSigner(await loadAuthorities(context, options.ca), certificate) },
  };
}

function parseSerial(serial: string): string {
  const digits = serial.replace(/^(serial=|0x)|[:\s]/gi, "");
  if (/^[0-9a-f]{1,80}$/i.test(digits)) return toHex(BigInt(`0x${digits}`));
  throw invalidOption(`"${serial}" is not a serial`, "Give it in hex, as `certctl ca issued` shows it.");
}

/** The one leaf in a file, whatever chain comes with it. An intermediate counts only when it is there alone. */
function readOne(path: string): Certificate {
  const all = [...new Map(readCertificates(readInput(path), path).map((each) => [each.pem, each])).values()];
  const leaves = all.filter((each) => !actsAsCa(each));
  const [first, second] = leaves.length > 0 ? leaves : all;
  if (!first || second)
    throw invalidFile(
      `${path} holds ${leaves.length > 0 ? `${leaves.length} leaf certificates` : "only CA certificates"}`,
      "Give a file with just the one that you mean.",
    );
  if (actsAsCa(first) && isSelfSigned(first))
    throw new CertctlError("CA_REFUSED", `${labelOf(first.subject)} is a root, so no CA can revoke it`, {
      hint: "Take it out of the trust of those who rely on it.",
    });
  return first;
}

/** By signature. A name and a serial prove nothing, as anyone can put them in a certificate. */
function findSigner(authorities: readonly Authority[], certificate: Certificate) {
  for (const ca of authorities) {
    const own = [...ca.intermediates.map(([first]) => first), ...(ca.ownsRoot ? [ca.root] : [])];
    const issuer = own.find((each) => isIssuedBy(certificate, each));
    if (issuer) return { ca: ca.name, entry: entryFor(certificate, issuer) };
  }
  return undefined;
}
