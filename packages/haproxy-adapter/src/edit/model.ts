import type { CertificateOutline, EditWishes } from "@certctl/core/adapter";
import type { CertctlError } from "@certctl/core/api";
import type { Socket } from "../config/frontends.ts";
import type { Inventory } from "../inventory.ts";
import type { Draft } from "./draft.ts";

/** What the steps of one edit share. Each step adds its lines to `draft` and its reasons to `lacks`. */
export interface Edit {
  certificate: CertificateOutline;
  wishes: EditWishes;
  inventory: Inventory;
  sockets: Socket[];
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
  /** `loaded`: the binds had the file already. `added`: the edit gives it to them. `opened`: the edit adds them. */
  how: "loaded" | "added" | "opened";
  /** The names that this edit sends to their own backend over HTTPS. */
  joined: string[];
}
