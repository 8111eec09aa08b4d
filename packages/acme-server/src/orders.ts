import { randomBytes } from "node:crypto";
import { type Context, mapLimited, type ServedOrder, takingTurns } from "@certctl/core/ca";
import { errnoOf, MINUTE, SECOND, steadyNow } from "@certctl/core/system";
import { LIMITS, tooMany } from "./limits.ts";
import { expiryOf, type Order, type OrderStore, openOrderStore } from "./order-store.ts";
import { notFound, Problem } from "./problem.ts";
import type { Account } from "./service.ts";

const CONFLICTS = 200;

/** RFC 8555 §7.1.6. Signing is done within the request, so none is ever "processing". */
export function statusOf({
  data: { authorizations, chain },
}: Order): "pending" | "ready" | "valid" | "invalid" {
  if (chain) return "valid";
  if (authorizations.every(({ status }) => status === "valid")) return "ready";
  return authorizations.every(({ status }) => status === "valid" || status === "pending")
    ? "pending"
    : "invalid";
}

/** The orders in the store. */
export class Orders {
  readonly #orders: OrderStore;
  readonly #inTurn = takingTurns();
  /** By account, the orders placed here that were pending when last seen. */
  readonly #pending = new Map<string, { ids: Set<string>; lookedAt: number }>();

  constructor(context: Context) {
    this.#orders = openOrderStore(context);
  }

  async create(account: Account, data: ServedOrder): Promise<Order> {
    const expiry = Math.floor((Date.now() + LIMITS.orderLifetime) / SECOND);
    const order = { id: `${account.id}-${expiry}-${randomBytes(12).toString("hex")}`, data, secrets: {} };
    if (statusOf(order) === "pending") await this.#admit(account, order.id);
    return this.#orders.save(order);
  }

  async get(account: Account, id = ""): Promise<Order> {
    if (!id.startsWith(`${account.id}-`))
      throw new Problem("unauthorized", "That belongs to another account");
    const order = expiryOf(id) > Date.now() ? await this.#orders.get(id) : undefined;
    if (order) return order;
    throw notFound();
  }

  async allOf(account: Account): Promise<Order[]> {
    const ids = (await this.#orders.ids()).filter(
      (id) => id.startsWith(`${account.id}-`) && expiryOf(id) > Date.now(),
    );
    const found = await mapLimited(ids.slice(-LIMITS.ordersListed), 8, (id) => this.#orders.get(id));
    return found.filter((each) => each !== undefined);
  }

  /** Applies a change to the order as it is stored, whatever else was written since `seen`. Undefined changes nothing. */
  change(seen: Order, change: (order: Order) => ServedOrder | undefined): Promise<Order> {
    return this.#inTurn(seen.id, async () => {
      for (let order: Order | undefined = seen, tries = 0; order; order = await this.#orders.get(seen.id)) {
        const data = change(order);
        try {
          const saved = data ? await this.#orders.save({ ...order, data }) : order;
          if (statusOf(saved) !== "pending") this.#forget(saved.id);
          return saved;
        } catch (error) {
          if (errnoOf(error) !== "STORE_CONFLICT" || ++tries > CONFLICTS) throw error;
        }
      }
      throw notFound();
    });
  }

  async sweep(): Promise<void> {
    const isExpired = (id: string) => expiryOf(id) <= Date.now();
    for (const { ids } of this.#pending.values()) for (const id of ids) if (isExpired(id)) this.#forget(id);
    await this.#orders.sweep();
  }

  async #admit(account: Account, id: string): Promise<void> {
    const pending = this.#pending.get(account.id) ?? { ids: new Set<string>(), lookedAt: -Infinity };
    // A peer may have finished some. A client that keeps asking must not make us look each time.
    if (pending.ids.size >= LIMITS.pendingOrders && steadyNow() - pending.lookedAt > SECOND) {
      await mapLimited([...pending.ids], 8, async (each) => {
        const order = await this.#orders.get(each);
        if (order && statusOf(order) !== "pending") pending.ids.delete(each);
      });
      if (pending.ids.size >= LIMITS.pendingOrders) pending.lookedAt = steadyNow();
    }
    if (pending.ids.size >= LIMITS.pendingOrders)
      throw tooMany(`pending orders (the limit is ${LIMITS.pendingOrders} for each account)`, MINUTE);
    pending.ids.add(id);
    this.#pending.set(account.id, pending);
  }

  #forget(id: string): void {
    const [account = ""] = id.split("-");
    const { ids } = this.#pending.get(account) ?? {};
    if (ids?.delete(id) && ids.size === 0) this.#pending.delete(account);
  }
}
