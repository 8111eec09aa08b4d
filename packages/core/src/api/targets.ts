import type { ErrorInfo } from "./errors.ts";

export type TargetType = "nginx" | "haproxy" | "files";

export interface EditOptions {
  /**
   * Allows certctl to add what the server's configuration lacks. A function is asked, with the patch, and only
   * if an edit is needed. Without consent the call fails, and the error's `patch` holds the edit.
   */
  editConfig?: boolean | ((patch: string) => Promise<boolean>);
  /** False leaves the redirect from HTTP to HTTPS out of the edit. */
  redirect?: boolean;
  /** The port of the TLS listeners that the edit adds. Default 443. */
  httpsPort?: number;
}

export interface UninstallOptions {
  /** Also take out of the server's configuration what `editConfig` added. */
  editConfig?: boolean;
  /** With `editConfig`, for lines that belong to no target any more: the server's configuration. */
  config?: string | string[];
}

/** Installing at the same path again keeps the settings that are left out. An empty string clears one. */
export interface InstallOptions extends EditOptions {
  type: TargetType;
  /** The server's configuration; for HAProxy, each `-f`. Default: the running server's, else the usual one. */
  config?: string | string[];
  /**
   * nginx and HAProxy: the Docker or Podman container, or Compose service, that it runs in. In a side-car, `pid:1`.
   * Paths may then be the container's or this host's.
   */
  container?: string;
  /** nginx and files: the folder to write to. Default for nginx: the paths in its configuration. */
  dir?: string;
  /** HAProxy: the file to write. Default: the one in its configuration. */
  pem?: string;
  /** HAProxy: the admin socket. Default: the one in its configuration. */
  socket?: string;
  /** A shell command that reloads the server, in place of our own way. */
  reloadCmd?: string;
  /** A shell command that fails if the server could not start with its files. It runs before each reload, and in `check`. */
  checkCmd?: string;
  /** `HOST:PORT` to shake hands with in place of the server's listeners, or false to skip the proof. */
  verify?: string | false;
  /** How long the server may take to show the new certificate. Default `6s`. */
  verifyTimeout?: string;
  owner?: string | number;
  group?: string | number;
  /** Such as `0o640` or `"640"`. Never readable by everyone. */
  mode?: number | string;
  /** Also keep the private CA's certificates in this file. */
  caFile?: string;
  /** Also keep the private CA's CRLs in this file. */
  crlFile?: string;
  /**
   * The CA, or several, for `caFile` and `crlFile`: a name, or the directory URL of a `certctl ca serve`.
   * Default: the certificate's own, else the default CA.
   */
  ca?: string | string[];
  /** A file with the root of a `ca` that is a URL. It is remembered. */
  directoryCa?: string;
  /** Rewrite each file in its own inode, for a container that mounts single files. Not atomic. */
  inPlace?: boolean;
  /** Replace a symbolic link at one of the paths with a file, keeping a backup. */
  replaceLinks?: boolean;
  /** Let a certificate from a staging CA take the place of a valid one. */
  force?: boolean;
}

/**
 * - `verified`: the server was seen serving the current certificate.
 * - `unverified`: the files are in place; `reason` says what could not be proved, or what else clients get.
 * - `pending`: the current certificate has yet to be deployed here.
 * - `failed`: the last deploy failed. The next `renew` tries again.
 */
export type TargetStatus = "verified" | "unverified" | "pending" | "failed";

export interface TargetInfo {
  type: TargetType;
  files: string[];
  /** The server's configuration files. */
  config: string[];
  container?: string;
  status: TargetStatus;
  /** The serial of the certificate last installed here. */
  serial?: string;
  /** When the certificate last seen in a handshake expires. */
  servedNotAfter?: string;
  reason?: string;
  /** The reason is that the server is not running. */
  stopped?: boolean;
  /** The reason is that nothing shows that the server loaded a new CA or CRL file. */
  unconfirmed?: boolean;
  error?: ErrorInfo;
  /** What else clients meet, or would after a restart. A critical one keeps the target from being verified. */
  findings?: TargetFinding[];
}

export interface TargetFinding {
  /** `watched`: another certificate answers for one of the names, and is sound for now. */
  severity: "critical" | "warning" | "watched";
  message: string;
  hint: string;
  /** The other certificate's file. */
  file?: string;
}
