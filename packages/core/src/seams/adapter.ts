import type { GenericSchema } from "valibot";
import type { KeyType } from "../api/key-type.ts";
import type { ServerConfigOptions } from "../api/server-config.ts";
import type { Host } from "../host/host.ts";
import type { ConfigChange, EditWishes, Proposal } from "./edit.ts";
import type { Gate } from "./gate.ts";
import type { ConfiguredSite, RunningServer } from "./site.ts";

/** A kind of target as it is registered: all that is needed before its code is loaded. */
export interface AdapterPlugin {
  /** Its name in commands and records. */
  type: string;
  /** Its name in messages. */
  label: string;
  /** The paths that `install` takes for it, each a flag and a library option. Only `config` may be repeated. */
  options: Record<string, { value: string; description: string }>;
  /** Where SELinux lets the server read certificates, if it may not read our home. */
  confinedFolder?: string;
  /** The configuration that a stopped container would run, given its command line. */
  configIn?(command: string[]): string[];
  /** What `locate` stores for finding the server again. */
  settings: GenericSchema<unknown, ServerSettings>;
  /** An adapter reaches the machine only through the host that it is made for. */
  load(): Promise<(host: Host) => Adapter>;
}

/**
 * Knows one kind of server: which files, how to check, how to activate and where to probe.
 * It writes no file and judges no handshake. Staging, verification and rollback belong to the transaction.
 */
export interface Adapter<
  Options extends LocateOptions = LocateOptions,
  Settings extends ServerSettings = ServerSettings,
> {
  /** Decides where a certificate goes. It runs once, at `install`, and the answer is stored. */
  locate(certificate: CertificateOutline, options: Options): Promise<Placement>;
  /** Reads the server's configuration as it is now. One `Server` lasts for one batch of deploys. */
  open(settings: Settings): Promise<Server>;
  /** Where the server's configuration sends these names' challenges. Throws CONFIG_UNCLEAR if nowhere usable. */
  findChallengeRoute?(names: string[], settings: Settings): Promise<ChallengeRoute>;
  /** Reads the configuration once, for all the orders whose challenges pass through this server. */
  readRoutes?(settings: Settings): Promise<Routes>;
  /**
   * The edit that adds what the configuration lacks. Undefined when `locate` and `findChallengeRoute` would
   * do as things are, unless `wishes.eager`; then only when there is nothing to add.
   */
  proposeEdit?(
    certificate: CertificateOutline,
    options: Options,
    wishes: EditWishes,
  ): Promise<Proposal | undefined>;
  /** The server that `config` names, or without one the server that runs here. */
  findServer?(config: string[]): Promise<ServerSettings>;
  /** Where this host writes a file that the user names for the server, if that is elsewhere. */
  placeOnHost?(path: string): string;
  /** Every server of this kind that runs here. */
  runningServers?(): Promise<RunningServer[]>;
  /** The changes that take out all that was added for this certificate, leaving the bytes from before. */
  withdrawEdit?(name: string, settings: Settings): Promise<ConfigChange[]>;
  /** The names of the certificates for which the configuration has lines of ours. */
  editedFor?(settings: Settings): Promise<string[]>;
  /** Whether a configuration that the user named is this server's. */
  recognises?(config: string): boolean;
  /** For a server that `certctl config` can print a configuration for. */
  template?: Template;
}

/** What one reading of a server's configuration says about challenges. */
export interface Routes {
  /** As `findChallengeRoute`. */
  routeFor(names: string[]): ChallengeRoute;
  /** For each name, every socket on which the CA's request could come in, whether or not the site is on it. */
  entrancesFor(names: string[]): Entrance[];
}

export interface Template {
  /** The option that says where a certificate goes. */
  option: "dir" | "pem";
  /** That option's value for a certificate that is kept under a folder of ours. */
  placeIn(folder: string, name: string): string;
  /** That option's value, given the certificate's own file. */
  placeOf(certificate: string): string;
  pathsAt(place: string): CertificatePaths;
  /** A server that cannot is always given a port for challenges. */
  servesFolders: boolean;
  /** Throws for an option that this server has no use for. */
  checkOptions(options: ServerConfigOptions): void;
  render(site: SiteConfig): string;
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
  /** Whether the running server says that it holds this leaf for the file. Asked when no listener can be reached. */
  holds?(path: string, leaf: Buffer): Promise<boolean>;
  /** The pids of its workers. One that was not among them before shows a reload. */
  workers?(): Promise<number[]>;
  /** The signal, as `kill` spells it, on which one of its processes finishes its connections and ends. */
  stopSignal?: string;
  /** Where it verifies clients. Undefined when its configuration is out of our sight. */
  gates?(): Gate[] | undefined;
  /** The folders whose files it gives to visitors. */
  servedFolders?(): string[];
  /** Why `activate` could not take these files in without a reload command, as far as that shows now. */
  whyUnreloadable?(files: readonly TargetFile[]): Promise<string | undefined>;
  /** Every site that it has, with or without TLS. */
  sites?(): ConfiguredSite[];
  /** Where its web sites are, so that they can be visited before and after an edit. */
  siteMap?(): SiteMap;
  /**
   * Every list of TLS 1.2 ciphers in the configuration. With `use`, only the lists that apply where those files
   * are a site's only certificate, and TLS 1.2 is on.
   */
  cipherLists?(use?: { certificate: CertificateOutline; files: readonly TargetFile[] }): CipherList[];
  /** The host names of the sites that have one of these names, except those with a certificate elsewhere. */
  aliasesOf?(names: readonly string[]): string[];
  /** Each configuration file. A deploy that failed is tried again when one of them has changed. */
  configFiles?(): { path: string | Buffer; text: string | Buffer }[];
  /** What the server has complained of since it was last activated. */
  complaints(): string | undefined;
}

export interface CipherList {
  /** In OpenSSL's syntax. */
  list: string;
  /** `file:line` */
  at: string;
}

export interface SiteMap {
  /** The host names that the configuration has sites or rules for, without wildcards and patterns. */
  names: string[];
  /** The HTTP and HTTPS sockets on which a visitor could ask for this name, whether or not it has a site there. */
  listenersFor(name: string): WebListener[];
  /** The literal paths that the configuration treats specially for this name, over either protocol. */
  pathsFor(name: string): string[];
  /**
   * What answers this page, such as a backend or a folder, in words that are the same wherever it does.
   * Undefined where the configuration does not show it, or the listener is not from this map.
   */
  handlerOf?(name: string, listener: WebListener, path: string): string | undefined;
}

export interface WebListener {
  /** A wildcard address is given as its loopback address. */
  address: { host: string; port: number };
  tls: boolean;
  proxyProtocol?: boolean;
  /** The name has a site of its own here, rather than getting the default one. */
  isNamed: boolean;
}

/** `reload` was seen to happen. `command` means only that the user's command succeeded. */
export type Activation = "reload" | "command" | "runtime-api" | "none";

/** What is known of a certificate even before it is issued. */
export interface CertificateOutline {
  /** certctl's name for it, safe as a file name. */
  name: string;
  /** Its DNS names, wildcards included, and IP addresses, normalised. */
  names: string[];
  keyType: KeyType;
  /** False for a certificate that only a client may use. */
  forServers: boolean;
  /** Set when certctl cannot issue it: a vendor does. */
  isBought?: boolean;
}

/** The user's words at `install`, which an adapter extends with its own options. Paths are absolute. */
export interface LocateOptions {
  config: string[];
  /** The user reloads the server, which may be out of our sight, as in a container. */
  hasReloadCommand: boolean;
  /** The user insists on a file that the server manages itself. */
  force?: boolean;
  /** The files in which this certificate is installed already. */
  installed?: string[];
}

export interface Placement {
  /** The certificate's file comes first. */
  files: TargetFile[];
  server: ServerSettings;
  /** They must be rewritten, and not replaced. */
  inPlace?: boolean;
}

/** All that `open` needs to find the server again. Targets with equal settings share one reload. */
export type ServerSettings = {
  /** Empty when the server's configuration is out of our sight. */
  config: string[];
  /** Set by core for a server in a container. `config` then has the container's paths. */
  container?: string;
  [own: string]: unknown;
};

/** `combined` is the certificate, its chain, then its key. `root` is the private CA's root alone. */
export type FileRole = "cert" | "chain" | "fullchain" | "key" | "combined" | "root" | "ca-bundle" | "crl";

export interface TargetFile {
  path: string;
  role: FileRole;
}

export interface FileChange {
  path: string;
  /** A `config` file has been edited, which only a reload takes in. It comes without its content. */
  role: FileRole | "config";
  /** PEM with LF and no blank lines. Undefined when a rollback has removed a file that was new. */
  content: string | undefined;
}

export interface ConfigProblem {
  /** What the server's own check printed. */
  output: string;
  /** The complaint is that a certificate, key, CA or CRL file does not exist. */
  missingFile: boolean;
}

/** How a server uses a certificate's files. Where `unverifiable` is set, the target is "not verified", for that reason. */
export type Usage = UsageDetails &
  (
    | /** Every one of the listeners must present the certificate. */
    { kind: "served"; listeners: Listener[]; unverifiable?: string }
    /** The listeners for the certificate's names would answer from other files. `hint` says which. */
    | { kind: "other-files"; listeners: Listener[]; unverifiable?: string; hint: string }
    /** The server may load the files, but no handshake can show it, as with a certificate for its backends. */
    | { kind: "unobservable"; listeners: []; unverifiable: string }
    /** No client is shown the files. `hint` says how to change that. With `isRefused` they are loaded, so no edit helps. */
    | { kind: "unused"; listeners: []; unverifiable: string; hint: string; isRefused?: boolean }
  );

export interface UsageDetails {
  /**
   * Where else a client could ask for one of the certificate's names: each name on each socket of the
   * listeners' ports. For a wildcard, the names under it that have a site or a file of their own.
   */
  neighbours?: Listener[];
  /** Other certificate files that answer for one of the names where no handshake of ours can go, as over QUIC. */
  unseen?: { name: string; file: string; where: string }[];
  /** By server name: how to have it answered from these files, where `--edit-config` would not do that. */
  nameHints?: Record<string, string>;
  /** Set when the files are loaded by another user than root. */
  reader?: Reader;
  /** Why the server would not serve these files after a restart, although its own check may pass. */
  restartFault?: { message: string; hint: string };
  /** The sites served from these files, each by its host names. Catch-all sites are left out. */
  sites: string[][];
  /** Whether the server presents these files to its clients, even where no handshake of ours can go. */
  isPresented?: boolean;
  /** Another file for the same site, whose kind of key the certificate has and the one now in our files has not. */
  twin?: string;
  /** Each a name of the certificate that two sites claim on one socket, in the server's own words. */
  conflicts?: string[];
}

export interface Listener {
  /** A wildcard address is given as its loopback address. */
  address: { host: string; port: number } | { path: string };
  serverName?: string;
  /** Whether it expects a PROXY header. Undefined when unknown, and then both ways are tried. */
  proxyProtocol?: boolean;
  /** The certificate files that the configuration would answer from here, as far as they are known. */
  files?: string[];
}

export interface Reader {
  uid: number;
  /** Its own group first. */
  gids: number[];
  /** Such as "nginx's workers". */
  label: string;
  /** It reaches files through these folders, and so need not enter those above. */
  below?: string[];
}

export type ChallengeRoute =
  /** For the names in `flat`, the folder holds the tokens itself, with no `.well-known/acme-challenge` in it. */
  | { type: "webroot"; webroots: Record<string, string>; flat?: string[]; hasNoLinks?: boolean }
  /** A Unix `socket` takes the place of the address. */
  | { type: "standalone"; address?: string; port: number; socket?: string };

/** One plain HTTP socket, as a request for one name meets it. */
export interface Entrance {
  name: string;
  /** The address that is bound: `0.0.0.0` or `::` for a wildcard. */
  bound: string;
  /** Where a connection from this host lands on it. */
  address: { host: string; port: number };
  /** The server's TLS ports, to which a redirect may be followed. */
  tlsPorts: number[];
  /** A site there claims the name, rather than taking it for lack of a better one. */
  isNamed: boolean;
  /** It admits visitors by their address, so what it tells us says nothing about what it tells the CA. */
  filtersVisitors: boolean;
  /** Set when the configuration itself shows why a challenge would not be answered here. */
  fault?: { cause: string; hint: string };
}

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
