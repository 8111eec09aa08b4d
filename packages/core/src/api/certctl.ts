import type { AccountApi } from "./accounts.ts";
import type { EabApi, ServeOptions } from "./acme-server.ts";
import type { ApplyOptions, ApplyReport } from "./apply.ts";
import type {
  CaImportOptions,
  CaInfo,
  CaInitOptions,
  CaOfflineOptions,
  CaRequestOptions,
  CaSelection,
  IssuedFilter,
  IssuedInfo,
  RootKeyAccess,
  SignedCertificate,
  SignOptions,
  TrustOptions,
  TrustResult,
} from "./authorities.ts";
import type { CertificateImportOptions, RequestOptions } from "./bought.ts";
import type {
  Abortable,
  CertificateInfo,
  DryRunResult,
  IssueOptions,
  IssueResult,
  Listing,
  RenewOptions,
  RenewReport,
  RevokeOptions,
  RevokeResult,
} from "./certificates.ts";
import type { CertctlEvent, Logger } from "./events.ts";
import type { CaExportOptions, ExportOptions } from "./exports.ts";
import type { StoreApi } from "./fleet.ts";
import type { Inspection, InspectOptions } from "./inspection.ts";
import type {
  AlertsApi,
  CertbotImportOptions,
  CertbotImportReport,
  CheckReport,
  DaemonOptions,
  ScheduleApi,
} from "./operations.ts";
import type { ScanOptions, ScanReport } from "./scan.ts";
import type { ServerConfigOptions } from "./server-config.ts";
import type { Solver } from "./solver.ts";
import type { InstallOptions, TargetInfo, TargetType, UninstallOptions } from "./targets.ts";

export interface OpenOptions {
  /** Default: `CERTCTL_HOME`, else `/var/lib/certctl` for root and `$XDG_DATA_HOME/certctl` for others. */
  home?: string;
  /** A `postgres://` URL, for a store that hosts share. Default: `CERTCTL_STORE`, else the home alone. */
  store?: string;
  /** The file with that store's key. Default: `CERTCTL_STORE_KEY_FILE`. */
  storeKeyFile?: string;
  /** Told of progress and warnings. */
  onEvent?: (event: CertctlEvent) => void;
  /** Gets the same as log lines. Without either, the library is silent. */
  logger?: Logger;
  /** The solvers that certificates were issued with, so that they can be renewed. */
  solvers?: Solver[];
  /** How long an ACME server may take over one request. Default: `CERTCTL_ACME_TIMEOUT`, else `20s`. */
  acmeTimeout?: string;
}

/** Every call fails with a `CertctlError` and with nothing else. */
export interface Certctl {
  readonly home: string;
  readonly ca: CaApi;
  readonly account: AccountApi;
  readonly alerts: AlertsApi;
  readonly schedule: ScheduleApi;
  readonly store: StoreApi;

  /**
   * Makes sure that this certificate exists. Asking for the same thing again changes nothing.
   *
   * @example
   * const cert = await certctl.issue({ names: ["api.internal"] });
   */
  issue(options: IssueOptions & { dryRun?: false }): Promise<IssueResult>;
  issue(options: IssueOptions): Promise<IssueResult | DryRunResult>;

  /**
   * Deploys a certificate to a server, now and at every renewal. It resolves once the server is seen
   * serving it, or with a target whose status says why that could not be seen.
   *
   * @example
   * await certctl.install("api.internal", { type: "nginx", config: "/etc/nginx/nginx.conf" });
   */
  install(name: string, options: InstallOptions & Abortable): Promise<CertificateInfo>;
  /** Stops deploying to the targets of one type, or to all. Their files stay. */
  uninstall(name: string, type?: TargetType, options?: UninstallOptions): Promise<TargetInfo[]>;

  /**
   * Renews what is due and repairs what has drifted. One certificate's failure is in the report, not thrown.
   *
   * @example
   * const { ok, certificates } = await certctl.renew({ dryRun: true });
   */
  renew(options?: RenewOptions): Promise<RenewReport>;
  /** Goes back to the previous version and deploys it. */
  rollback(name: string, options?: Abortable): Promise<CertificateInfo>;
  /**
   * Revokes at the CA that issued it. For a private CA, it resolves once every target with a `crlFile` has the new CRL.
   *
   * @example
   * await certctl.revoke({ name: "alice", reason: "keyCompromise" });
   */
  revoke(options: RevokeOptions): Promise<RevokeResult>;
  /** Deletes a certificate and its keys. It is not revoked, and installed files stay. */
  remove(name: string): Promise<{ name: string; filesLeft: string[] }>;

  /** Signs a certificate request with the private CA. The result is in the ledger, but is not renewed. */
  sign(options: SignOptions): Promise<SignedCertificate>;
  export(name: string, options: ExportOptions): Promise<Uint8Array>;
  /** Explains a file, or what the server at `HOST:PORT` presents. */
  inspect(source: string, options?: InspectOptions): Promise<Inspection>;

  list(): Promise<Listing>;
  show(name: string): Promise<CertificateInfo>;
  /** The text of a server configuration for a certificate. */
  config(type: "nginx" | "haproxy", name: string, options?: ServerConfigOptions): Promise<string>;

  /**
   * What this host's servers present, and who renews it. It changes nothing, and needs no home.
   *
   * @example
   * const { sites } = await certctl.scan();
   * const orphans = sites.filter(({ renewedBy }) => renewedBy === "nobody");
   */
  scan(options?: ScanOptions): Promise<ScanReport>;
  /** Moves the challenge routes that release 1.0 wrote to a port on which only root can listen. */
  reroute(options?: Abortable): Promise<{ files: string[] }>;
  /** The health of everything, with a fresh look at each server. It changes nothing. */
  check(): Promise<CheckReport>;
  /**
   * Renews, rehearses and repairs until `signal` fires, then finishes the deploy in hand and resolves.
   *
   * @example
   * await certctl.daemon({ metrics: "9793", signal });
   */
  daemon(options?: DaemonOptions): Promise<void>;
  /** Makes this host match a YAML or JSON file. A fault in the file is thrown, before anything changes. */
  apply(file: string, options?: ApplyOptions): Promise<ApplyReport>;
  /** Today's state as the text of a file for `apply`. Default: YAML. */
  printState(options?: { format?: "yaml" | "json" }): Promise<string>;
  /** Keeps a new key, and resolves to the CSR with which to buy a certificate. */
  request(options: RequestOptions): Promise<string>;
  /** Stores a certificate from a vendor, and deploys it to the targets of the one that it replaces. */
  importCertificate(options: CertificateImportOptions): Promise<IssueResult>;
  /** Adopts certbot's certificates, accounts and settings. Without `takeOver` it only reads certbot's folder. */
  importCertbot(options?: CertbotImportOptions): Promise<CertbotImportReport>;

  close(): Promise<void>;
}

export interface CaApi {
  /**
   * Makes a root and an issuing intermediate. It never overwrites a CA.
   *
   * @example
   * await certctl.ca.init({ permit: ["corp.example", "10.0.0.0/8"] });
   */
  init(options?: CaInitOptions): Promise<CaInfo>;
  /** Adopts an OpenSSL, easy-rsa or mkcert CA. */
  import(options: CaImportOptions): Promise<CaInfo>;
  /** Makes an intermediate's key, and resolves to the CSR for another root to sign. `import` completes it. */
  request(options: CaRequestOptions): Promise<string>;
  list(): Promise<CaInfo[]>;
  /** The root certificate. */
  export(options?: CaExportOptions): Promise<Uint8Array>;
  /** The ledger, soonest expiry first. */
  issued(filter?: IssuedFilter): Promise<IssuedInfo[]>;
  /** The CRLs of the root and every intermediate, as PEM. `add` is a file with a CRL from a CA above ours,
   * or with our own from before a restore, which may need the root's key.
   * `dir` is a folder in which to write each as DER too, under the name that `crlUrl` expects. */
  crl(options?: CaSelection & RootKeyAccess & { add?: string; dir?: string }): Promise<string>;
  /** Makes a new intermediate, and deploys the new bundle and CRLs. */
  rotate(options?: CaSelection & RootKeyAccess): Promise<CaInfo>;
  /** Answers ACME clients from this CA until `signal` fires. */
  serve(options: ServeOptions): Promise<void>;
  eab: EabApi;
  /** Moves the root's key out of the store. */
  offline(options: CaOfflineOptions): Promise<CaInfo>;
  /** Adds the root to this machine's trust stores. */
  trust(options?: TrustOptions): Promise<TrustResult>;
  untrust(options?: TrustOptions): Promise<TrustResult>;
}
