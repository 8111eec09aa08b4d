import type { KeyType } from "./key-type.ts";

/** Every call on a private CA takes its name. Default: the one named `default`, or the only one. */
export interface CaSelection {
  name?: string;
}

export interface CaInitOptions extends CaSelection {
  /** The root's subject. */
  subject?: string;
  keyType?: KeyType;
  /** The root's lifetime. Default `10y`. */
  lifetime?: string;
  /** Domains and CIDR networks. The CA can then vouch for no other host. */
  permit?: string[];
  /** Encrypts the root key. */
  passphrase?: string;
}

export interface CaCertificateInfo {
  subject: string;
  serial: string;
  notAfter: string;
  /** SHA-256, in hex. */
  fingerprint: string;
}

export interface CaInfo {
  name: string;
  root: CaCertificateInfo;
  rootKey: "stored" | "encrypted" | "offline";
  /** Newest first; the first one issues. Empty when an imported root issues directly. */
  intermediates: CaCertificateInfo[];
  permit: string[];
}
