import { CertctlError } from "../../api/errors.ts";
import type { FileRole } from "../../seams/adapter.ts";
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
