import { isIP } from "node:net";
import type { Host } from "../../host/host.ts";
import { holdersOf, type ListeningSocket, localAddressTest } from "../../host/network.ts";
import type { Listener } from "../../seams/adapter.ts";
import { mapLimited } from "../../system/concurrency.ts";
import { parseCertificate, sharesKeyKind } from "../../x509/certificate.ts";
import { covers, kindOf } from "../../x509/names.ts";
import { describeListener } from "../listener.ts";
import type { Plan } from "../plan.ts";
import { type Answer, type Client, clientFor, probe } from "./probe.ts";

// A survey probes each of a certificate's names on each listener, as each kind of client. The configuration only
// says where to probe.

const PARALLEL_SPOTS = 4;

/** One socket, asked for one name. */
export interface Spot {
  listener: Listener;
  /** The name that a client here expects. Undefined when it is not one of the certificate's. */
  name: string | undefined;
  /** The configuration says that our file answers here. */
  isMeant: boolean;
}

export interface SurveyedSpot {
  spot: Spot;
  /** Only the default client's, where nothing answers in TLS. */
  answers: Map<Client, Answer>;
}

/** This host's sockets, read once for a whole batch. */
export class LocalSockets {
  readonly isLocal: (address: string) => boolean;
  readonly #host: Host;
  readonly #holders = new Map<string, string[]>();
  #byPort: Map<number, ListeningSocket[]> | undefined;

  constructor(host: Host) {
    this.#host = host;
    this.isLocal = localAddressTest(host);
  }

  socketsOn(port: number): ListeningSocket[] {
    if (!this.#byPort) {
      this.#byPort = new Map();
      for (const socket of this.#host.network.sockets())
        this.#byPort.set(socket.port, [...(this.#byPort.get(socket.port) ?? []), socket]);
    }
    return this.#byPort.get(port) ?? [];
  }

  /** The sockets among which the kernel shares out connections to this listener. */
  behind({ address }: Listener): ListeningSocket[] {
    if ("path" in address) return [];
    const onPort = this.socketsOn(address.port);
    const wildcards = isIP(address.host) === 6 ? ["::"] : ["0.0.0.0", "::"];
    const bound = [address.host, ...wildcards].find((each) => onPort.some(({ host }) => host === each));
    return onPort.filter(({ host }) => host === bound);
  }

  /** The programs that hold those sockets, if there are several. */
  sharers(listener: Listener): string[] {
    const key = describeListener(listener);
    if (!this.#holders.has(key)) {
      const sockets = this.behind(listener);
      const holders = sockets.length > 1 ? holdersOf(this.#host, sockets) : [];
      this.#holders.set(key, holders.length > 1 ? holders : []);
    }
    return this.#holders.get(key) ?? [];
  }
}

export function keyOf({ address, serverName }: Listener): string {
  return `${describeListener({ address })} ${serverName ?? ""}`;
}

/** Each name of the certificate, on each local socket of the ports where the server uses it. */
function spotsOf({ usage, outline: { names }, target }: Plan, sockets: LocalSockets): Spot[] {
  const spots = new Map<string, Spot>();
  const add = (listener: Listener, name: string | undefined, isMeant = false) => {
    if (!spots.has(keyOf(listener))) spots.set(keyOf(listener), { listener, name, isMeant });
  };
  const ownName = ({ serverName }: Listener) =>
    serverName && covers(names, serverName) ? serverName : undefined;
  for (const listener of usage.listeners) add(listener, ownName(listener), true);
  for (const listener of usage.neighbours ?? []) if (ownName(listener)) add(listener, ownName(listener));

  // The configuration that we read may not be all: another program can hold one address of the port.
  const addresses = new Map<string, Listener>();
  for (const { address, proxyProtocol } of [...usage.listeners, ...(usage.neighbours ?? [])])
    addresses.set(describeListener({ address }), { address, proxyProtocol });
  const ports = new Set(
    usage.listeners.flatMap(({ address }) => ("port" in address && !target.verify ? address.port : [])),
  );
  for (const { host, port } of [...ports].flatMap((port) => sockets.socketsOn(port))) {
    const listener = { address: { host, port } };
    if (sockets.isLocal(host) && !host.startsWith("fe80") && !addresses.has(describeListener(listener)))
      addresses.set(describeListener(listener), listener);
  }
  for (const name of names) {
    if (kindOf(name) === "dns" && !name.startsWith("*."))
      for (const socket of addresses.values()) add({ ...socket, serverName: name }, name);
    // A client that connects by address sends no name, and comes to that address alone.
    else if (isIP(name) && sockets.isLocal(name))
      for (const port of ports) add({ address: { host: name, port } }, name);
  }
  return [...spots.values()];
}

/** Shakes hands at one spot as each kind of client. */
async function surveySpot(spot: Spot, plan: Plan, seen?: Answer): Promise<SurveyedSpot> {
  const usual = seen ?? (await probe(spot.listener));
  const answers = new Map<Client, Answer>([["default", usual]]);
  if ("failure" in usual && !usual.spoke) return { spot, answers };
  // A server that shows our kind of key to a client with a choice shows the same to one that takes no other.
  const own = clientFor(plan.outline.keyType);
  if ("chain" in usual && hasOurKindOfKey(usual.chain[0], plan)) answers.set(own, usual);
  for (const client of ["TLS 1.2", "RSA-only", "ECDSA-only", own] as const)
    if (!answers.has(client)) answers.set(client, await probe(spot.listener, client));
  return { spot, answers };
}

function hasOurKindOfKey(leaf: Buffer | undefined, { expected: { chain }, old }: Plan): boolean {
  const [ours] = chain;
  if (!leaf || !ours) return false;
  return leaf.equals(ours) || (old?.der.equals(leaf) === true && sharesKeyKind(old, parseCertificate(ours)));
}

/** `seen` holds what the default client has just got, by `keyOf`, and need not be asked for again. */
export function survey(
  plan: Plan,
  sockets: LocalSockets,
  seen?: Map<string, Answer>,
): Promise<SurveyedSpot[]> {
  return mapLimited(spotsOf(plan, sockets), PARALLEL_SPOTS, (spot) =>
    surveySpot(spot, plan, seen?.get(keyOf(spot.listener))),
  );
}
