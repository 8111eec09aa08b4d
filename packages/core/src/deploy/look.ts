import { isIP } from "node:net";
import type { Listener } from "../seams/adapter.ts";
import { mapLimited } from "../system/concurrency.ts";
import { holdersOf, type ListeningSocket, listSockets, localAddressTest } from "../system/sockets.ts";
import { parseCertificate, sharesKeyKind } from "../x509/certificate.ts";
import { covers, kindOf } from "../x509/names.ts";
import type { Plan } from "./plan.ts";
import { type Client, clientFor, describeListener, probe, type Sighting } from "./probe.ts";

// Looking at a server as its clients do. The configuration says where to look; it is never the proof.

const PARALLEL_SPOTS = 4;

/** One socket, asked for one name. */
export interface Spot {
  listener: Listener;
  /** The name that a client here expects. Undefined when it is not one of the certificate's. */
  name: string | undefined;
  /** The configuration says that our file answers here. */
  isMeant: boolean;
}

export interface View {
  spot: Spot;
  /** Only the default client's, where nothing answers in TLS. */
  sightings: Map<Client, Sighting>;
}

/** This host's sockets, read once for a whole batch. */
export class Surroundings {
  readonly isLocal = localAddressTest();
  readonly #holders = new Map<string, string[]>();
  #byPort: Map<number, ListeningSocket[]> | undefined;

  socketsOn(port: number): ListeningSocket[] {
    if (!this.#byPort) {
      this.#byPort = new Map();
      for (const socket of listSockets())
        this.#byPort.set(socket.port, [...(this.#byPort.get(socket.port) ?? []), socket]);
    }
    return this.#byPort.get(port) ?? [];
  }

  /** The programs among which the kernel shares out connections to this listener, if there are several. */
  sharers(listener: Listener): string[] {
    const { address } = listener;
    if ("path" in address) return [];
    const key = describeListener(listener);
    if (!this.#holders.has(key)) {
      const wildcard = isIP(address.host) === 6 ? "::" : "0.0.0.0";
      const onPort = this.socketsOn(address.port);
      const exact = onPort.filter(({ host }) => host === address.host);
      const sockets = exact.length > 0 ? exact : onPort.filter(({ host }) => host === wildcard);
      const holders = sockets.length > 1 ? holdersOf(sockets) : [];
      this.#holders.set(key, holders.length > 1 ? holders : []);
    }
    return this.#holders.get(key) ?? [];
  }
}

export function keyOf({ address, serverName }: Listener): string {
  return `${describeListener({ address })} ${serverName ?? ""}`;
}

/** Each name of the certificate, on each local socket of the ports where the server uses it. */
function spotsOf({ usage, outline: { names }, target }: Plan, surroundings: Surroundings): Spot[] {
  const spots = new Map<string, Spot>();
  const add = (listener: Listener, name: string | undefined, isMeant = false) => {
    if (!spots.has(keyOf(listener))) spots.set(keyOf(listener), { listener, name, isMeant });
  };
  const ownName = ({ serverName }: Listener) =>
    serverName && covers(names, serverName) ? serverName : undefined;
  for (const listener of usage.listeners) add(listener, ownName(listener), true);
  for (const listener of usage.neighbours ?? []) if (ownName(listener)) add(listener, ownName(listener));

  // The configuration that we read may not be all: another program can hold one address of the port.
  const sockets = new Map<string, Listener>();
  for (const { address, proxyProtocol } of [...usage.listeners, ...(usage.neighbours ?? [])])
    sockets.set(describeListener({ address }), { address, proxyProtocol });
  const ports = new Set(
    usage.listeners.flatMap(({ address }) => ("port" in address && !target.verify ? address.port : [])),
  );
  for (const { host, port } of [...ports].flatMap((port) => surroundings.socketsOn(port))) {
    const listener = { address: { host, port } };
    if (surroundings.isLocal(host) && !host.startsWith("fe80") && !sockets.has(describeListener(listener)))
      sockets.set(describeListener(listener), listener);
  }
  for (const name of names) {
    if (kindOf(name) === "dns" && !name.startsWith("*."))
      for (const socket of sockets.values()) add({ ...socket, serverName: name }, name);
    // A client that connects by address sends no name, and comes to that address alone.
    else if (isIP(name) && surroundings.isLocal(name))
      for (const port of ports) add({ address: { host: name, port } }, name);
  }
  return [...spots.values()];
}

/** Shakes hands at one spot as each kind of client. */
async function lookAt(spot: Spot, plan: Plan, seen?: Sighting): Promise<View> {
  const usual = seen ?? (await probe(spot.listener));
  const sightings = new Map<Client, Sighting>([["default", usual]]);
  if ("failure" in usual && !usual.spoke) return { spot, sightings };
  // A server that shows our kind of key to a client with a choice shows the same to one that takes no other.
  const own = clientFor(plan.outline.keyType);
  if ("chain" in usual && hasOurKindOfKey(usual.chain[0], plan)) sightings.set(own, usual);
  for (const client of ["TLS 1.2", "RSA-only", "ECDSA-only", own] as const)
    if (!sightings.has(client)) sightings.set(client, await probe(spot.listener, client));
  return { spot, sightings };
}

function hasOurKindOfKey(leaf: Buffer | undefined, { expected: { chain }, old }: Plan): boolean {
  const [ours] = chain;
  if (!leaf || !ours) return false;
  return leaf.equals(ours) || (old?.der.equals(leaf) === true && sharesKeyKind(old, parseCertificate(ours)));
}

/** `seen` holds what the default client has just got, by `keyOf`, and need not be asked for again. */
export function look(plan: Plan, surroundings: Surroundings, seen?: Map<string, Sighting>): Promise<View[]> {
  return mapLimited(spotsOf(plan, surroundings), PARALLEL_SPOTS, (spot) =>
    lookAt(spot, plan, seen?.get(keyOf(spot.listener))),
  );
}
