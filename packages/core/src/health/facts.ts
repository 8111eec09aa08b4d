import type { Problem } from "../api/operations.ts";
import type { Context } from "../context.ts";
import type { Standing } from "../model/standing.ts";
import type { Mutes } from "./mutes.ts";
import type { Trouble } from "./troubles.ts";

export interface Evidence {
  /** Shake hands with every target now, and read every record. Otherwise each is taken as the last pass found it. */
  probe?: boolean;
  /** Certificates that the caller has just read. */
  standings?: ReadonlyMap<string, Standing>;
  /** The failures of the pass that has just ended, in case they could not be stored. */
  troubles?: Trouble[];
  /** A full pass is under way. */
  isPassing?: boolean;
  /** Assess this certificate alone. */
  only?: string;
}

/** What the rules assess, and the problems that earlier rules have found. */
export interface Facts extends Evidence {
  context: Context;
  names: string[];
  standings: Map<string, Standing>;
  /** The stored CAs and those that certificates name, so that one which is gone is missed. */
  authorities: Set<string>;
  mutes: Mutes;
  problems: Problem[];
}
