// What an adapter is asked to add to a configuration, and what it proposes.

import type { ChallengeRoute, Placement } from "./adapter.ts";

export interface EditWishes {
  /** Add also what is merely missing, such as the redirect, although the server would work without. */
  eager: boolean;
  /** Redirect the certificate's names from HTTP to HTTPS. */
  redirect: boolean;
  httpsPort: number;
  /** A folder of ours for this kind of server, for a certificate that has no place in the configuration. */
  folder: string;
  /** Where the files that an edit adds to the configuration go, if not beside it. */
  includeFolder?: string;
  /** Set when HTTP-01 challenges must pass through this server: where to send them if nothing does yet. */
  challenges?: {
    /** Folders that could become the webroot, best first. */
    webroots: string[];
    /** A loopback port, for a server that cannot serve any of those. */
    port: number;
    /** A Unix socket to use in its place, since the server's loopback is not ours. */
    socket?: string;
    /** A trial has failed on the route that the configuration seems to have, so these names get one of ours. */
    unrouted?: string[];
  };
}

/** One configuration file. Its text has a character for each byte, so that no encoding is touched. */
export interface ConfigChange {
  /** With every link resolved. */
  path: string;
  /** Undefined for a file that is to be made. */
  before?: string;
  /** Undefined for a file that is to be deleted. */
  after?: string;
  /** It is mounted into a container, which would not see a new file at its path. */
  inPlace?: boolean;
}

export interface Proposal {
  /** What the configuration lacks, each as a sentence. */
  lacks: string[];
  /** What the edit leaves for the user to see to, each as a sentence. There may be these and no `changes`. */
  caveats?: string[];
  /** The error's code, should the edit not be allowed. */
  code: "CONFIG_UNCLEAR" | "PATH_CONFLICT";
  /** Where the certificate goes once the changes are made. */
  placement: Placement;
  /** The whole edit, in an order in which the configuration can be loaded after each change. */
  changes: ConfigChange[];
  /** Why certctl must not make the changes itself. */
  refusal?: string;
  /** Whether the edit adds a redirect from HTTP to HTTPS. */
  redirects?: boolean;
  /** Set when the edit adds a challenge route: an edit that adds it alone, since it is needed first. */
  routeChanges?: ConfigChange[];
  /** Where challenges go once either edit is made. Set whenever `wishes.challenges` is. */
  route?: ChallengeRoute;
  /** The addresses on which the server does not listen yet, and will. A wildcard is given as its loopback. */
  opens: { host: string; port: number }[];
}
