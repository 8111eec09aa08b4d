import type { Context, Entry, ServedAccount, takingTurns } from "@certctl/core/ca";
import type { newRates } from "./limits.ts";
import type { Nonces } from "./nonces.ts";
import type { Order } from "./order-store.ts";
import type { Orders } from "./orders.ts";
import type { Settings } from "./settings.ts";

export type Account = Entry<ServedAccount>;

/** All that one running server holds. What must outlive it, or be seen by its peers, is in the store. */
export interface Service {
  context: Context;
  /** The name of the CA. */
  ca: string;
  settings: Settings;
  nonces: Nonces;
  orders: Orders;
  rates: ReturnType<typeof newRates>;
  /** The validations under way, by authorization. */
  validating: Map<string, Promise<Order>>;
  /** Lets the requests that finalize one order take turns. */
  finalizing: ReturnType<typeof takingTurns>;
  /** Has this host's servers given the CA's new CRLs, in the background. */
  publishCrls(): void;
}

export interface Request {
  service: Service;
  /** `https://host:port`, as this client spells it. */
  origin: string;
  path: string;
  /** What the route's pattern captured. */
  parts: string[];
  address: string;
  body: Buffer;
}

export interface Reply {
  status?: number;
  headers?: Record<string, string>;
  /** An object is sent as JSON. */
  body?: object | string | Buffer;
}
