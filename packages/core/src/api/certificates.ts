import type { ErrorInfo } from "./errors.ts";
import type { HostInfo } from "./fleet.ts";
import type { KeyType } from "./key-type.ts";
import type { Problem } from "./operations.ts";
import type { Solver } from "./solver.ts";
import type { EditOptions, InstallOptions, TargetInfo, TargetType } from "./targets.ts";

export interface Abortable {
  signal?: AbortSignal;
}

export interface IssueOptions extends Abortable, EditOptions {
  /** DNS names and IP addresses; for a client also a plain word, an e-mail address or a URI. */
  names: string[];
  /** What certctl calls it. Default: the first name, made safe for a file. */
  name?: string;
  /** Default `p256`, or `rsa2048` where a server's ciphers need RSA. */
  keyType?: KeyType;
  /** Keep the key at each renewal. */
  reuseKey?: boolean;
  /** The private CA that signs it. Default: the one named `default`, or the only one. */
  ca?: string;
  /** For a server: the default, unless `client` is set. */
  server?: boolean;
  client?: boolean;
  /** `CN=a,O=b` or `/CN=a/O=b`. */
  subject?: string;
  /** Such as `12h` or `90d`. Default 90 days from a private CA, 365 self-signed. */
  lifetime?: string;
  selfSigned?: boolean;
  /** Get it from an ACME CA. `{}` means Let's Encrypt, standalone, port 80. */
  acme?: AcmeOptions;
  /** Servers to install it in. They are checked before anything is issued, and inherit `EditOptions`. */
  install?: InstallOptions[];
  /** Asked whether to add the other names that its site has, such as `www`. Without it, they get a warning. */
  addNames?: (names: string[]) => boolean | Promise<boolean>;
  /** A shell command to run once each new version is deployed. */
  deployHook?: string;
  /** Issue even if nothing changed, and allow a change of the issuer's kind. */
  force?: boolean;
  dryRun?: boolean;
}

export interface AcmeOptions {
  /** A URL, or an alias such as `letsencrypt` or `zerossl`. */
  directory?: string;
  /** Use that CA's staging directory. */
  staging?: boolean;
  /** A file with the roots that the directory's own TLS certificate chains to. Remembered. */
  directoryCa?: string;
  /** Needed for a new account. A function is asked, with the URL of the terms. */
  agreeTos?: boolean | ((termsUrl: string | undefined) => Promise<boolean>);
  email?: string;
  /** External account binding: the key's id, and a file that holds the key in base64url. */
  eab?: { kid: string; keyFile: string };
  /** A second CA, for when the first is failing and half of the time for renewing is gone. An empty string drops it. */
  fallbackDirectory?: string;
  /** As `directoryCa` and `eab`, for that CA. */
  fallbackDirectoryCa?: string;
  fallbackEab?: { kid: string; keyFile: string };
  profile?: string;
  /** The common name of the root that the chain should lead to. */
  preferredChain?: string;

  /** Answer HTTP-01 from our own listener. */
  standalone?: boolean;
  httpPort?: number;
  httpAddress?: string;
  /** Answer TLS-ALPN-01 from our own listener, on `tlsPort` (default 443). */
  tlsAlpn?: boolean;
  tlsPort?: number;
  /** Answer HTTP-01 with files under this folder, or under a folder for each name. */
  webroot?: string | Record<string, string>;
  /** Answer HTTP-01 through the daemons that share the store, so that any of their hosts can renew. */
  fleet?: boolean;
  /** Answer DNS-01 through a DNS host's API: a name such as `cloudflare`, or `acme.sh:NAME`. */
  dns?: string;
  /** The file with that host's credentials, as lego, acme.sh or certbot has it. Read at each renewal. */
  dnsCredentials?: string;
  /** Answer DNS-01 with this shell command. */
  dnsHook?: string;
  /** Answer DNS-01 by dynamic update, signed with the TSIG key in `keyFile`. */
  dnsRfc2136?: { server: string; keyFile: string; zone?: string };
  /** The DNS server (`IP` or `IP:PORT`) for our own look-ups, in place of the system's. */
  dnsResolver?: string;
  /** How long to wait for the authoritative servers to show a TXT record. Default `2m`. */
  dnsTimeout?: string;
  solver?: Solver;

  /** Shell commands around validation. The post-hook runs whenever the pre-hook was started. */
  preHook?: string;
  postHook?: string;
  /** Let unattended rehearsals run the pre-hook, although it may stop a server. */
  rehearseHooks?: boolean;
}

export type IssuerInfo =
  | { type: "ca"; name: string; ca: string }
  | { type: "self-signed"; name: string }
  | { type: "imported"; name: string }
  | { type: "acme"; name: string; directory: string; profile?: string };

/** Times are ISO 8601 in UTC. Serials are upper-case hex. */
export interface CertificateInfo {
  name: string;
  names: string[];
  subject: string;
  usages: ("server" | "client")[];
  keyType: KeyType;
  issuer: IssuerInfo;
  /** The ACME directory that is asked when the first keeps failing. */
  fallbackDirectory?: string;
  /** For ACME: how this host answers challenges. */
  solver?:
    | "standalone"
    | "tls-alpn"
    | "webroot"
    | "dns-hook"
    | "dns-rfc2136"
    | "dns-provider"
    | "fleet"
    | "library"
    | "none";
  status: "valid" | "due" | "expired" | "revoked";
  serial: string;
  issuedAt: string;
  notBefore: string;
  notAfter: string;
  /** Absent once it is revoked. */
  renewAt?: string;
  /** In `live/`, and always the current version. */
  paths: { cert: string; chain: string; fullchain: string; key: string; ca?: string };
  targets: TargetInfo[];
  /** The versions kept, newest first. */
  versions: { serial: string; notAfter: string; current: boolean }[];
  /** Present while renewal is failing. */
  failure?: { count: number; nextAttempt: string; error: ErrorInfo };
  rehearsal?: { at: string; ok: boolean; error?: ErrorInfo };
  /** What `check` would say of it, with its servers as the last pass saw them. */
  problems: Problem[];
}

export interface IssueResult extends CertificateInfo {
  action: "issued" | "renewed" | "unchanged";
  /** Whether a daemon, or what `schedule install` set up, is there to renew it. */
  scheduled: boolean;
}

export interface DryRunResult {
  action: "rehearsed";
  name: string;
  names: string[];
}

export interface Listing {
  certificates: CertificateInfo[];
  /** Records that could not be read. They never hide the others. */
  damaged: { name: string; error: ErrorInfo }[];
  /** With a shared store: every host that installs something or runs a daemon. */
  hosts: HostInfo[];
  /** What `check` would say, with the servers as the last pass saw them. */
  problems: Problem[];
}

export interface RenewOptions extends Abortable {
  /** Default: all. A certificate named here is tried even while it is backing off. */
  names?: string[];
  /** Renew although not due. */
  force?: boolean;
  /** Rehearse every renewal, due or not, and change nothing. */
  dryRun?: boolean;
  /** Afterwards run the weekly rehearsals that are due, or those of `names`, and store their results. */
  rehearse?: boolean;
}

export interface CertificateResult {
  name: string;
  /** False if anything about it failed, a deploy included; `error` then says what. */
  ok: boolean;
  /** `waiting`: due, but backing off. `skipped`: not ours to renew now; see `reason`. */
  action: "issued" | "renewed" | "unchanged" | "rehearsed" | "waiting" | "skipped" | "failed";
  serial?: string;
  notAfter?: string;
  renewAt?: string;
  /** It was imported, so `renewAt` is when a person should order the next. */
  byHand?: true;
  /** While it is backing off. */
  nextAttempt?: string;
  reason?: string;
  targets: TargetInfo[];
  error?: ErrorInfo;
}

export interface AuthorityResult {
  name: string;
  ok: boolean;
  /** `fetched`: a CA on another host, whose `name` is its directory's URL, had new certificates or CRLs. */
  action: "unchanged" | "crl-signed" | "rotated" | "fetched" | "failed";
  /** Something that needs a person in good time. */
  warning?: string;
  error?: ErrorInfo;
}

export interface RenewReport {
  /** False if anything failed in it, or is left failing. */
  ok: boolean;
  dryRun: boolean;
  certificates: CertificateResult[];
  authorities: AuthorityResult[];
  rehearsals: CertificateResult[];
  /** What `check` would say after this pass. Empty for a dry run. */
  problems: Problem[];
}

export type RevocationReason =
  | "unspecified"
  | "keyCompromise"
  | "cACompromise"
  | "affiliationChanged"
  | "superseded"
  | "cessationOfOperation"
  | "certificateHold";

export interface RevokeOptions extends Abortable {
  /** Revokes every unexpired certificate of this name, which is then no longer renewed. */
  name?: string;
  /** Revokes this one alone, which may be an intermediate. Hex, with or without colons. */
  serial?: string;
  /** The path of a certificate that a private CA here has signed, whether or not its ledger has it. */
  cert?: string;
  reason?: RevocationReason;
  /** Look in this private CA only. */
  ca?: string;
  /** ACME: sign the request with the certificate's key rather than the account's. */
  withKey?: boolean;
  /** For a certificate that a root signed itself: the passphrase of the root's key. */
  passphrase?: string;
  /** Likewise: the file with that key, if it is offline. */
  rootKey?: string;
}

export interface RevokeResult {
  /** Includes those that were revoked already. */
  serials: string[];
  /**
   * After a name: valid certificates that carry it too, but were left alone.
   * After an intermediate: those under it that certctl could not replace, and that no longer work.
   */
  left: { serial: string; name?: string; subject: string }[];
  /** The certificates through whose targets the new CRL was deployed. */
  deployed: CertificateResult[];
  /** For each server on this host that verifies the CA's clients, what shows that a revoked one is out. */
  proofs: RevocationProof[];
}

export interface RevocationProof {
  type: TargetType;
  /**
   * - `connection`: the server refused the revoked client, in a new connection and with any session that it had.
   * - `configuration`: its configuration checks the CRL, and every process that holds its sockets has loaded it.
   * - `none`: neither could be seen. `message` says why.
   */
  proof: "connection" | "configuration" | "none";
  message: string;
  hint?: string;
}
