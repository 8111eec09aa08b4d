import type { Listener } from "./adapter.ts";

/** A place where a server asks for a client's certificate. The adapter lists them, and core judges them. */
export interface Gate {
  /** Such as "the server block at FILE:LINE". */
  place: string;
  listeners: Listener[];
  /** Whether a request gets an HTTP reply. Undefined when that is not known. */
  speaksHttp?: boolean;
  /** The files with the CAs whose clients it is meant to admit. */
  caFiles: string[];
  /** Files that it trusts too, but which are there for another purpose, such as OCSP stapling. */
  otherCaFiles?: string[];
  crlFile?: string;
  /** The change to the configuration that makes it load this CRL file, as a sentence without its full stop. */
  howToLoad(crlFile: string): string;
  /** Set when TLS sessions outlive a reload. A resumed session is not checked against the CRL. */
  sessions?: LastingSessions;
  /** Set when a certificate that fails verification is not refused for that alone. */
  leniency?: string;
}

export interface LastingSessions {
  /** What keeps them, such as "its shared session cache". */
  cause: string;
  /** The change to the configuration that ends them, as a sentence without its full stop. */
  fix: string;
  /** A CA file whose subjects are part of each session's identity, so that a new subject in it ends them all. */
  endedBy?: string;
}
