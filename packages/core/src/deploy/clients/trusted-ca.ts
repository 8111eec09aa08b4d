import type { Target } from "../../model/binding.ts";
import type { RevokedClient } from "./attempts.ts";
import type { CaMaterial } from "./ca-files.ts";

/** A private CA, here or on another host, as the servers that verify its clients need it. */
export interface TrustedCa {
  /** Its name, or its ACME directory's URL. */
  name: string;
  /** PEM, the root first. */
  certificates: string[];
  /** How many certificates it has revoked, if it is in the store. */
  revocations?: number;
  /** Throws if they would take a revocation back. */
  crls(): string;
  refusal?: CaMaterial["refusal"];
  /** Keeps a copy of them in the home, as evidence against a store that is restored. */
  keep?(): Promise<void>;
  /** Whether it has revoked a certificate that a client could still use. */
  hasRevokedClients(): Promise<boolean>;
  /** A client with one of these serials, or else the one that was revoked last. Undefined unless we hold its key. */
  revokedClient(serials?: readonly string[]): Promise<RevokedClient | undefined>;
}

/** Reads each CA once, however many targets name it. */
export interface TrustedCas {
  get(name: string): Promise<TrustedCa>;
  /** The CAs in the store that have revoked a client. */
  revoking(): Promise<TrustedCa[]>;
  filesFor(target: Target): Promise<CaMaterial>;
}
