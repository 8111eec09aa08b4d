import { CertctlError } from "../../api/errors.ts";
import type { Target } from "../../model/binding.ts";
import type { FileRole, TargetFile } from "../../seams/adapter.ts";
import { certificateFromPem, matchesKey } from "../../x509/certificate.ts";
import { readKey } from "../../x509/reader.ts";

/** The PEM from which every file is made. */
export interface Material {
  certificate: string;
  chain: readonly string[];
  key: string;
  root?: string;
  caBundle?: string;
  crls?: string;
}

const CONTENTS: Record<FileRole, (material: Material) => string | undefined> = {
  cert: ({ certificate }) => certificate,
  chain: ({ chain }) => chain.join(""),
  fullchain: ({ certificate, chain }) => certificate + chain.join(""),
  key: ({ key }) => key,
  combined: ({ certificate, chain, key }) => certificate + chain.join("") + key,
  root: ({ root }) => root,
  "ca-bundle": ({ caBundle }) => caBundle,
  crl: ({ crls }) => crls,
};

/** Undefined when this certificate has no such file, as one from a public CA has no `root`. */
export function contentFor(role: FileRole, material: Material): string | undefined {
  return CONTENTS[role](material);
}

export function holdsKey(role: FileRole): boolean {
  return role === "key" || role === "combined";
}

/** A CA's bundle and CRLs stand alone, and several certificates may name the same one. */
export function isCaFile(role: FileRole): boolean {
  return role === "ca-bundle" || role === "crl";
}

/** The CA files that have been installed. From then on they are kept up to date apart from the certificate. */
export function tendedFiles({ files, state }: Target): TargetFile[] {
  return files.filter(({ path, role }) => isCaFile(role) && state?.digests[path] !== undefined);
}

/** The CA files that are yet to be installed, which goes with the certificate. */
export function newCaFiles({ files, state }: Target): TargetFile[] {
  return files.filter(({ path, role }) => isCaFile(role) && state?.digests[path] === undefined);
}

/** A server's own check may pass a certificate beside a key of another type, and then fail every handshake. */
export function checkPair(name: string, material: Material): void {
  if (
    matchesKey(certificateFromPem(material.certificate), readKey(material.key, `The stored key of ${name}`))
  )
    return;
  throw new CertctlError("KEY_MISMATCH", `The stored key of ${name} does not match its certificate`, {
    hint: `Nothing was installed. Get a new pair with: certctl renew --force ${name}`,
  });
}
