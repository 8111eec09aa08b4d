import type { Host } from "@certctl/core/adapter";
import type { Endpoint } from "./address.ts";
import type { WayTo } from "./bound.ts";
import type { Section } from "./lines.ts";

/** What a configuration says about certificates, and about reaching the HAProxy that runs it. */
export interface Config {
  /** The host on which it was read. */
  host: Host;
  /** The files that its `-f` arguments stand for, in order. */
  files: string[];
  sections: Section[];
  binds: Bind[];
  wayTo: WayTo;
  /** The words of each entry of a map or an ACL's pattern file. Undefined if it cannot be read. */
  entriesIn(file: string): string[][] | undefined;
  /** Every certificate that is loaded: by binds, by `server` lines, or only by a `crt-store`. */
  crts: Crt[];
  /** Every `ca-file` and `crl-file`. A `ca-file` may be a directory. */
  caFiles: FileReference[];
  /** Lines that may load a file, but which one we cannot tell. Each says where and why. */
  unresolved: string[];
  adminSockets: Endpoint[];
  pidFile: string | undefined;
  /** Whether any path depends on the folder that HAProxy starts in. */
  usesCwd: boolean;
  bufferSize: number;
  /** For a file that no line loads yet. */
  keyFiles: KeyFileRule;
}

/** `ssl-load-extra-files key` and `ssl-load-extra-del-ext`. */
export interface KeyFileRule {
  loaded: boolean;
  replacesExtension: boolean;
}

export interface FileReference {
  /** What HAProxy calls it, which may be relative. */
  name: string;
  path: string;
  at: string;
}

/** What one line says about clients' certificates. It has no field for an option that the line lacks. */
export interface ClientOptions {
  verify?: string;
  /** Each option's paths: none when we cannot tell which file it names. */
  "ca-file"?: string[];
  "ca-verify-file"?: string[];
  "crl-file"?: string[];
}

export interface Crt extends FileReference {
  isDirectory: boolean;
  /** There is no file of this name, so HAProxy loads those with `.dsa`, `.ecdsa` or `.rsa` appended. */
  isBundle?: boolean;
  /** As the global section had it at this line. */
  keyFiles: KeyFileRule;
  /** From a `crt-list`, in lower case. */
  filters: string[];
  /** The key's file, when a `key` option names one. It wins over a key in the certificate's file. */
  keyPath?: string;
  /** The `acme` section with which HAProxy renews it by itself. */
  acme?: string;
  /** An option of which we cannot say that a swap in memory gives what a restart would. */
  needsReload?: string;
  /** From a `crt-list` or `ssl-f-use` line. Each overrides that option of the bind. */
  clients?: ClientOptions;
  /** The words of such a line's options. */
  options?: string[];
  /** Named by `default-crt`. */
  isDefault?: boolean;
  /** Whether HAProxy presents it to backends. */
  towardsBackends?: boolean;
}

export interface Bind {
  at: string;
  ssl: boolean;
  endpoints: Endpoint[];
  /** Its addresses to which we cannot connect, as they were written. */
  unreachable: string[];
  /** The UDP ports of its QUIC addresses. */
  quicPorts: number[];
  /** Undefined when a rule decides, connection by connection. */
  proxyProtocol: boolean | undefined;
  /** The words of its options, after those that it inherits. */
  options: string[];
  strictSni: boolean;
  /** `generate-certificates`: a name that has no file gets a certificate that is made for it. */
  generates: boolean;
  clients: ClientOptions;
  /** It issues session tickets under keys from a file, which outlive a reload. */
  ticketKeys: boolean;
  /** The value of `crt-ignore-err`, if that lets a revoked certificate pass. */
  ignoredErrors?: string;
  speaksHttp: boolean;
  /** In the order of loading. The first certificate is the default. */
  crts: Crt[];
}
