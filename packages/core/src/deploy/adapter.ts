import type { KeyType } from "../api/key-type.ts";
import type { ServerConfigOptions } from "../api/server-config.ts";

/**
 * Knows one kind of server: which files, how to check, how to activate and where to probe.
 * It writes no file and judges no handshake. Staging, verification and rollback belong to the transaction.
 */
export interface Adapter {
  /** Decides where a certificate goes. It runs once, at `install`, and the answer is stored. */
  locate(certificate: CertificateOutline, options: LocateOptions): Promise<Placement>;
  /** Reads the server's configuration as it is now. One `Server` lasts for one batch of deploys. */
  open(settings: ServerSettings): Promise<Server>;
  /** For each name, the folder whose `.well-known/acme-challenge` it serves, or the port it routes that to. */
  findChallengeRoute?(names: string[], settings: ServerSettings): Promise<ChallengeRoute>;
  renderConfig?(site: SiteConfig): string;
}

export interface Server {
  /** Undefined when there is no way to tell. */
  isRunning(): Promise<boolean | undefined>;
  /** Has the server check its configuration, with the files that are on disk now. */
  check(): Promise<ConfigProblem | undefined>;
  /** How the server uses these files. */
  usage(certificate: CertificateOutline, files: readonly TargetFile[]): Usage;
  /**
   * Makes the running server use the changed files, which are already on disk, and returns once it no
   * longer accepts connections with the old ones. Throws RELOAD_FAILED, in the server's own words, when it
   * refuses. After a rollback it is called again with the old contents.
   */
  activate(changes: readonly FileChange[], reloadCommand?: () => Promise<void>): Promise<Activation>;
  /** What the server has complained of since it was last activated. */
  complaints(): string | undefined;
}

export type Activation = "reload" | "runtime-api" | "none";

/** What is known of a certificate even before it is issued. */
export interface CertificateOutline {
  /** certctl's name for it, safe as a file name. */
  name: string;
  /** Its DNS names, wildcards included, and IP addresses, normalised. */
  names: string[];
  keyType: KeyType;
  /** False for a certificate that only a client may use. */
  forServers: boolean;
}

/** The user's words at `install`. Paths are absolute. */
export interface LocateOptions {
  config: string[];
  dir?: string;
  pem?: string;
  socket?: string;
  /** The user reloads the server, which may be out of our sight, as in a container. */
  hasReloadCommand: boolean;
}

export interface Placement {
  /** The certificate's file comes first. */
  files: TargetFile[];
  server: ServerSettings;
}

/** All that `open` needs to find the server again. Targets with equal settings share one reload. */
export interface ServerSettings {
  /** Empty when the server's configuration is out of our sight. */
  config: string[];
  /** The folder against which the server resolves relative paths, when the configuration does not say. */
  prefix?: string;
  socket?: string;
}

/** `combined` is the certificate, its chain, then its key. `root` is the private CA's root alone. */
export type FileRole = "cert" | "chain" | "fullchain" | "key" | "combined" | "root" | "ca-bundle" | "crl";

export interface TargetFile {
  path: string;
  role: FileRole;
}

export interface FileChange extends TargetFile {
  /** PEM with LF and no blank lines. Undefined when a rollback has removed a file that was new. */
  content: string | undefined;
}

export interface ConfigProblem {
  /** The server's own words. */
  message: string;
  /** The complaint is that a certificate, key, CA or CRL file does not exist. */
  missingFile: boolean;
}

export interface Usage {
  /** Every one of them must present the certificate. */
  listeners: Listener[];
  /** The sites served from these files, each by its host names. Catch-all sites are left out. */
  sites: string[][];
  /** Why some or all of its use cannot be seen in a handshake. The target is then "not verified". */
  unverifiable?: string;
  /** Set when the listeners were found by name, because the sites name other files: it says which. */
  hint?: string;
}

export interface Listener {
  /** A wildcard address is given as its loopback address. */
  address: { host: string; port: number } | { path: string };
  serverName?: string;
  /** Whether it expects a PROXY header. Undefined when unknown, and then both ways are tried. */
  proxyProtocol?: boolean;
}

export type ChallengeRoute =
  | { type: "webroot"; webroots: Record<string, string> }
  | { type: "standalone"; address?: string; port: number };

/** `ServerConfigOptions` made ready to print: checked, with defaults, and with absolute paths. */
export interface SiteConfig
  extends Pick<
    ServerConfigOptions,
    "runDir" | "listen" | "sticky" | "healthPath" | "clientCa" | "clientCrl" | "grpc"
  > {
  name: string;
  /** DNS names, wildcards included, and IP addresses. */
  names: string[];
  files: CertificatePaths;
  httpPort: number;
  httpsPort: number;
  /** HAProxy cannot serve a folder, so it is always given a port. */
  challenge: { webroot: string } | { host: string; port: number };
  upstreams: { host: string; port: number }[];
  upstreamTls?: { ca: string; serverName: string; client?: CertificatePaths };
}

/** The two are equal when one file holds both. */
export interface CertificatePaths {
  certificate: string;
  key: string;
}
