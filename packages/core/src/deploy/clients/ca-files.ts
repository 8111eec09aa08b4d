import { CertctlError } from "../../api/errors.ts";
import { signSelf } from "../../ca/hierarchy.ts";
import { shellQuote } from "../../system/process.ts";
import { decodeText } from "../../system/text.ts";
import { YEAR } from "../../system/time.ts";
import { type Certificate, labelOf, namesAsIssuer } from "../../x509/certificate.ts";
import { type Crl, type CrlHead, parseCrlHead } from "../../x509/crl.ts";
import { generateKey } from "../../x509/keys.ts";
import { toPem } from "../../x509/pem.ts";
import { type Contents, contentsOf, findBlocks, readCertificates, readContents } from "../../x509/reader.ts";
import { formatSubject } from "../../x509/subject.ts";
import { digestOf, type InstalledFile } from "../files/installed-file.ts";

// What a CA bundle or a CRL file is to hold. Ours comes first. Whatever others have put there follows a heading,
// so that the file itself says whose each part is.

const HEADING = "# The rest is not managed by certctl, and is kept.\n";
const MARKER = "certctl session marker";

export interface CaMaterial {
  caBundle?: string;
  crls?: string;
  /** Why these CRLs, found at this path, must stay. It knows the CAs in the store, and so what would mend them. */
  refusal?(path: string, found: Crl[]): CertctlError | undefined;
}

/** `written` is the digest of what we last wrote there. A `marker` takes the place of the one in a bundle. */
export function caFileContent(
  file: InstalledFile,
  material: CaMaterial,
  written?: string,
  marker?: string,
): string {
  const { caBundle = "", crls = "" } = material;
  const ours = file.role === "crl" ? crls : caBundle;
  const old = file.old?.content ?? Buffer.alloc(0);
  const [head = "", ...tail] = decodeText(old).split(HEADING);
  // Above the heading, a file that is as we left it has nothing of others. So a CA that we drop is gone.
  const isOurs = head === ours || digestOf(old) === written;
  const { certificates, crls: found } = contentsIn(isOurs ? tail.join("") : old);
  const isNew = ({ pem }: { pem: string }) => !ours.includes(pem);
  const kept =
    file.role === "crl"
      ? othersCrls(file.path, found.filter(isNew), material)
      : certificates.filter((each) => isNew(each) && !isMarker(each));
  const rest = [...new Set(kept.map(({ pem }) => pem))].join("");
  const mark = file.role === "crl" ? "" : (marker ?? markerIn(file)?.pem ?? "");
  return ours + mark + (rest && HEADING + rest);
}

/** A server cannot load a file that is damaged, so such a file has let nobody in and has nothing to keep. */
export function contentsIn(input: Buffer | string): Pick<Contents, "certificates" | "crls"> {
  const found: Pick<Contents, "certificates" | "crls"> = { certificates: [], crls: [] };
  try {
    for (const block of findBlocks(input)) {
      const { certificates, crls } = contentsOf([block], "The CA file");
      // OpenSSL's own form carries limits on what the CA is trusted for.
      const pem = block.label === "TRUSTED CERTIFICATE" ? toPem(block.label, block.der) : undefined;
      found.certificates.push(...certificates.map((each) => ({ ...each, pem: pem ?? each.pem })));
      found.crls.push(...crls);
    }
  } catch (error) {
    if (!(error instanceof CertctlError)) throw error;
  }
  return found;
}

export function crlHeadsIn(input: Buffer | string): CrlHead[] {
  try {
    return findBlocks(input).flatMap(({ label, der }) => (label === "X509 CRL" ? parseCrlHead(der) : []));
  } catch (error) {
    if (error instanceof CertctlError) return [];
    throw error;
  }
}

/** Servers find a CRL by its issuer's name, so ours replaces any other of that name, unless that one knows more. */
function othersCrls(path: string, found: Crl[], { crls = "", caBundle = "", refusal }: CaMaterial): Crl[] {
  if (found.length === 0) return [];
  const issuers = readCertificates(caBundle, "The CA bundle");
  const current = readContents(crls, "The CRLs").crls;
  return found.filter((old) => {
    const successors = current.filter(({ issuer }) => formatSubject(issuer) === formatSubject(old.issuer));
    const issuer = successors.length > 0 ? issuers.find((each) => old.isSignedBy(each)) : undefined;
    const next = issuer && successors.find((each) => each.isSignedBy(issuer));
    if (!issuer || !next) return true;
    // The CA above an imported intermediate may drop what has expired from a later CRL.
    const isAbove = issuers.some((each) => each !== issuer && namesAsIssuer(each, issuer));
    const listed = new Set(next.entries.map(({ serial }) => serial));
    const lost = old.entries.find(({ serial }) => !listed.has(serial));
    if (!lost || (isAbove && next.thisUpdate > old.thisUpdate)) return false;
    throw (
      refusal?.(path, [old]) ??
      new CertctlError(
        "STORE_CONFLICT",
        `The CRL of ${labelOf(issuer.subject)} would undo the revocation of ${lost.serial}, which ${path} lists`,
        {
          hint: `The server keeps its files. Where that CA is kept, run: certctl ca crl --add ${shellQuote(path)}`,
        },
      )
    );
  });
}

export function isMarker({ subject }: Certificate): boolean {
  return labelOf(subject).startsWith(MARKER);
}

function markerIn({ old }: InstalledFile): Certificate | undefined {
  return contentsIn(old?.content ?? "").certificates.find(isMarker);
}

/**
 * nginx resumes a session only under the list of CA names that it was made with. So a certificate that is named
 * after the CRLs ends every session when they change. It is no CA, and its key is never stored.
 */
export async function markerFor(bundle: InstalledFile, crls: string): Promise<string> {
  const name = `${MARKER} ${digestOf(crls).slice(0, 16)}`;
  const old = markerIn(bundle);
  return old && labelOf(old.subject) === name ? old.pem : (await throwaway(name)).certificate.pem;
}

/** A self-signed client certificate, which no server has reason to trust. */
export async function throwaway(name: string) {
  const key = await generateKey("p256");
  return {
    key,
    certificate: signSelf({ names: [], subject: [["CN", name]], usages: ["client"] }, 20 * YEAR, key),
  };
}
