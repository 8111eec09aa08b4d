import type { Listener, ServerSettings } from "./adapter.ts";

/** A site as a server's configuration has it, whoever manages its certificate. */
export interface ConfiguredSite {
  /** Its host names, wildcards included. None where the configuration gives it none. */
  names: string[];
  /** `file:line` */
  place: string;
  /** It is only there for the clients that no other site takes. */
  isCatchAll?: boolean;
  /** Why an edit could not give it TLS, and what to do about that. */
  obstacle?: string;
  /** Absent for a site that is served in the clear alone. */
  tls?: {
    /** Where a handshake reaches it. */
    listeners: Listener[];
    /** The certificate files that it answers from, as far as they are known. */
    files: SiteFile[];
    /** The files are the default site's, as it has none of its own. */
    isBorrowed?: boolean;
    /** The server orders its certificate by itself. */
    renewsItself?: boolean;
  };
}

export interface SiteFile {
  path: string;
  /** The path options of `install` that choose this file. None if the certificate's names do. */
  options: Record<string, string>;
}

/** Another user's server has no `settings`: its process could name any file for us to read and have checked. */
export type RunningServer =
  { settings: ServerSettings } | { pid: number; why: "another user's" | "in a container" };
