import type { CertificateOutline } from "@certctl/core/adapter";
import type { Bind, Crt } from "./config/model.ts";
import { byBytes } from "./config/paths.ts";
import type { Inventory, Slot } from "./inventory.ts";
import { familyOf } from "./pem-file.ts";

/** HAProxy 3 has more defaults than a bind's first certificate. */
export function isDeclaredDefault({ isDefault, filters }: Crt): boolean {
  return isDefault || filters.includes("*");
}

/** How a bind picks a file for a server name, once our certificate is in its slots. */
export class Selection {
  readonly #inventory: Inventory;
  readonly #certificate: CertificateOutline;
  readonly #ours: Slot[];
  readonly #bind: Bind;

  constructor(inventory: Inventory, bind: Bind, certificate: CertificateOutline, slots: Slot[]) {
    this.#inventory = inventory;
    this.#certificate = certificate;
    this.#bind = bind;
    this.#ours = slots.filter(({ crt }) => bind.crts.includes(crt));
  }

  /** Every file that could answer: those with the name, those with its wildcard, then the defaults. */
  candidates(name: string | undefined): string[] {
    const slots = [...(name ? this.#named(name) : []), ...this.#defaults()];
    return [...new Set(slots.map(({ path }) => path))];
  }

  /**
   * The other files that win the name for some client. Of each kind of key the first wins, and the exact name
   * comes before the wildcard. So a wildcard still answers the clients that want its kind of key.
   */
  rivals(name: string, { orDefault }: { orDefault: boolean }): string[] {
    const named = this.#named(name);
    const best = named.length === 0 && orDefault ? this.#defaults() : named;
    const firsts = new Map(best.toReversed().map((slot) => [this.#familyOf(slot), slot]));
    return [...firsts.values()].filter((slot) => !this.#ours.includes(slot)).map(({ path }) => path);
  }

  /** What to change in a `crt-list` whose filters keep this name from our file. Undefined if they do not. */
  filterChange(name: string): string | undefined {
    const [own] = this.#ours;
    if (!own) return undefined;
    const named = this.#named(name);
    const isOurs = (slot: Slot) => this.#ours.includes(slot);
    const claimant = named.find((slot) => !isOurs(slot) && slot.crt.filters.includes(name));
    const changes = [
      claimant && `take ${name} off the crt-list line at ${claimant.crt.at}`,
      own.crt.filters.length > 0 &&
        !this.#having(name).some(isOurs) &&
        !(named[0] && isOurs(named[0])) &&
        `add ${name} to the names on the crt-list line at ${own.crt.at}`,
    ].filter(Boolean);
    return changes.join(", then ").replace(/^./, (first) => first.toUpperCase()) || undefined;
  }

  #familyOf(slot: Slot) {
    return this.#ours.includes(slot)
      ? familyOf(this.#certificate.keyType)
      : this.#inventory.identity(slot)?.family;
  }

  /** A negative filter takes a name out of a wildcard, and has no other effect. */
  #named(name: string): Slot[] {
    const admits = ({ crt }: Slot) => !crt.filters.includes(`!${name}`);
    return [...this.#having(name), ...this.#having(name.replace(/^[^.]*/, "*")).filter(admits)];
  }

  #having(pattern: string): Slot[] {
    const inventory = this.#inventory;
    const others = (inventory.byName(this.#bind).get(pattern) ?? []).filter(
      (slot) => !this.#ours.includes(slot),
    );
    const ours = this.#ours.filter((slot) =>
      inventory.serverNames(slot, this.#certificate.names).includes(pattern),
    );
    return this.#inOrder([...others, ...ours]);
  }

  #defaults(): Slot[] {
    const { crts, strictSni, generates } = this.#bind;
    if (strictSni || generates) return [];
    const first = this.#inventory.slotsOf(crts.slice(0, 1)).slice(0, 1);
    const declared = crts.filter(isDeclaredDefault);
    return [...this.#inOrder([...first, ...this.#ours]).slice(0, 1), ...this.#inventory.slotsOf(declared)];
  }

  #inOrder(slots: Slot[]): Slot[] {
    const { crts } = this.#bind;
    return slots.sort((a, b) => crts.indexOf(a.crt) - crts.indexOf(b.crt) || byBytes(a.path, b.path));
  }
}
