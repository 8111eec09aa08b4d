import { lookup, Resolver } from "node:dns/promises";
import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { errnoOf, SECOND } from "@certctl/core/system";
import { Problem } from "../problem.ts";
import type { ValidationSettings } from "../settings.ts";
import { mayVisit } from "./guard.ts";

const ADDRESSES_TRIED = 3;
const CONNECT_TIME = 3 * SECOND;
const NO_RECORD = ["ENOTFOUND", "ENODATA"];

/** What a client has to show for one name (RFC 8555 §8.1). */
export interface Challenge {
  name: string;
  token: string;
  keyAuthorization: string;
}

/**
 * One validation's only way to the network. A name is resolved once, and the connection goes to the very address
 * that the guard passed, so an answer that changes in between gains nothing.
 */
export class Reach {
  readonly settings: ValidationSettings;
  readonly #addresses = new Map<string, Promise<string[]>>();
  readonly #sockets: Socket[] = [];
  #resolver?: Resolver;
  #isClosed = false;

  constructor(settings: ValidationSettings) {
    this.settings = settings;
  }

  /** `label` stands for the host in messages. A redirect's target was read from a peer, and is not to be echoed. */
  async connect(host: string, port: number, label = host): Promise<Socket> {
    const resolving = this.#addresses.get(host) ?? this.#resolve(host);
    this.#addresses.set(host, resolving);
    const found = await resolving.catch(() =>
      Promise.reject(new Problem("dns", `The look-up of ${label} failed`)),
    );
    if (found.length === 0) throw new Problem("dns", `The CA finds no address for ${label}`);
    const open = found.filter((address) => mayVisit(address, this.settings.opened));
    if (open.length === 0)
      throw new Problem(
        "connection",
        `The address of ${label} is loopback, link-local or the like. The CA visits those only with --allow-address`,
      );
    for (const address of open.slice(0, ADDRESSES_TRIED)) {
      if (this.#isClosed) break;
      const socket = connect({ host: address, port, timeout: CONNECT_TIME }).on("error", () => {});
      socket.once("timeout", () => socket.destroy(new Error("No answer")));
      this.#sockets.push(socket);
      if (await once(socket, "connect").then(Boolean, () => false)) return socket.setTimeout(0);
    }
    throw new Problem("connection", `The CA cannot connect to ${label} on port ${port}`);
  }

  /** Follows CNAMEs. */
  async texts(name: string): Promise<string[]> {
    const records = await orNone(this.#dns().resolveTxt(name)).catch(() =>
      Promise.reject(new Problem("dns", `The look-up of TXT records at ${name} failed`)),
    );
    return records.map((strings) => strings.join(""));
  }

  close(): void {
    this.#isClosed = true;
    this.#resolver?.cancel();
    for (const socket of this.#sockets) socket.destroy();
  }

  /** IPv4 first. The system's resolver is asked as programs ask it, so that /etc/hosts counts. */
  async #resolve(host: string): Promise<string[]> {
    if (isIP(host)) return [host];
    if (!this.settings.resolver)
      return (await orNone(lookup(host, { all: true })))
        .sort((one, other) => one.family - other.family)
        .map(({ address }) => address);
    const answers = await Promise.allSettled([
      orNone(this.#dns().resolve4(host)),
      orNone(this.#dns().resolve6(host)),
    ]);
    const found = answers.flatMap((each) => (each.status === "fulfilled" ? each.value : []));
    const failed = answers.find((each) => each.status === "rejected");
    if (failed && found.length === 0) throw failed.reason;
    return found;
  }

  /** One for each validation, so that no answer is remembered from an earlier one. */
  #dns(): Resolver {
    if (this.#resolver) return this.#resolver;
    this.#resolver = new Resolver({ timeout: 2 * SECOND, tries: 2 });
    if (this.settings.resolver) this.#resolver.setServers([this.settings.resolver]);
    return this.#resolver;
  }
}

function orNone<T>(records: Promise<T[]>): Promise<T[]> {
  return records.catch((error) => (NO_RECORD.includes(errnoOf(error) ?? "") ? [] : Promise.reject(error)));
}
