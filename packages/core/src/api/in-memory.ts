import type { CaInitOptions } from "./authorities.ts";
import type { IssueOptions } from "./certificates.ts";

/** Both as PEM. */
export interface CertificateAndKey {
  cert: string;
  key: string;
}

export type CreateCaOptions = Pick<CaInitOptions, "subject" | "keyType" | "lifetime" | "permit">;

export interface CreatedCa {
  root: CertificateAndKey;
  intermediate: CertificateAndKey;
}

export interface CreateCertificateOptions
  extends Pick<IssueOptions, "names" | "keyType" | "server" | "client" | "subject" | "lifetime"> {
  /** Without one, the certificate is self-signed. */
  issuer?: CertificateAndKey;
}

export interface CreatedCertificate extends CertificateAndKey {
  /** The certificate, then its issuer's. */
  fullchain: string;
}
