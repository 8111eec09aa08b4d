import type { CertificateOutline, EditWishes } from "@certctl/core/adapter";
import type { CertctlError } from "@certctl/core/api";
import type { Socket } from "../config/frontends.ts";
import type { Bind } from "../config/model.ts";
import type { Inventory } from "../inventory.ts";
import type { Draft } from "./draft.ts";

/** What the steps of one edit share. Each step adds its lines to `draft` and its reasons to `lacks`. */
export interface Edit {
  certificate: CertificateOutline;
  wishes: EditWishes;
  inventory: Inventory;
  /** As the site's visitors meet them, without the TLS sockets that are there for something else. */
  sockets: Socket[];
  /** The TLS binds that are there for something else, such as a stats page. */
  aside: Bind[];
  /** The sockets that take the site's plain HTTP. Empty when there are none, or no telling which. */
  site: Socket[];
  /** The file that the user or the configuration names for the certificate, or why there is none. */
  chosen: string | CertctlError;
  /** The chosen file, or else a new one in our folder. */
  pem: string;
  draft: Draft;
  lacks: string[];
}

/** Where the site is served over TLS once the edit is made. */
export interface Https {
  sockets: Socket[];
  /** The binds had the file already. */
  wasLoaded: boolean;
  /** Those of the sockets that the edit adds. */
  opened: Socket[];
  /** The names that this edit sends to their own backend over HTTPS. */
  joined: string[];
}
