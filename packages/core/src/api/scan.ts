import type { ErrorInfo } from "./errors.ts";
import type { TargetType } from "./targets.ts";

export interface ScanOptions {
  /** The configurations to read. Default: those of every nginx and HAProxy that runs here. */
  config?: string | string[];
  /** The containers to read, likewise. */
  container?: string | string[];
}

export type OtherRenewer = "certbot" | "acme.sh" | "lego" | "dehydrated";

export interface ScannedSite {
  /** None for a catch-all. */
  names: string[];
  server: TargetType;
  container?: string;
  /** The server's configuration, and the `file:line` of the site in it. */
  config: string[];
  place: string;
  tls: boolean;
  /** The certificate's file, where the configuration names one. */
  file?: string;
  /** What a handshake showed. Where none could be made, what the file holds. */
  certificate?: {
    names: string[];
    issuer: string;
    serial: string;
    notAfter: string;
    seenIn: "handshake" | "file";
  };
  /** `server` renews it by itself. `unknown`: this user may not read what would tell. Absent without TLS. */
  renewedBy?: "certctl" | OtherRenewer | "server" | "nobody" | "unknown";
  /** certctl's name for the certificate, if it is one of ours. */
  name?: string;
  problem?: {
    code:
      | "expired"
      | "expiring"
      | "not-yet-valid"
      | "wrong-name"
      | "not-a-target"
      | "not-reloaded"
      | "no-certificate"
      | "no-tls";
    message: string;
  };
  /** The shell command that solves the problem, or has certctl manage a site that nobody renews. */
  command?: string;
  /** What to do where no command can. */
  hint?: string;
}

export interface ScanReport {
  /** Problems first. */
  sites: ScannedSite[];
  /** The servers and files that could not be read. */
  unread: Pick<ErrorInfo, "message" | "hint">[];
  /** A file for `apply`, in YAML, with the sites that nobody renews. */
  applyFile: string;
}
