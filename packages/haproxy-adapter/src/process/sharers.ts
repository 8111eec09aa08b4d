import type { Host } from "@certctl/core/adapter";
import { formatAddress } from "@certctl/core/system";
import type { Config } from "../config/model.ts";
import { type Instance, listInstances, workersOf } from "./instance.ts";
import { listenersOf } from "./sockets.ts";

/** The addresses on which a HAProxy accepts connections. */
export function addressesOf(host: Host, instance: Instance, ports?: ReadonlySet<number>): Set<string> {
  const sockets = host.network.sockets().filter(({ port }) => ports?.has(port) ?? true);
  const addresses = new Map(sockets.map((socket) => [`socket:[${socket.inode}]`, formatAddress(socket)]));
  const held = [instance, ...workersOf(host, instance)].flatMap(({ pid }) => [
    ...(listenersOf(host, pid, addresses)?.values() ?? []),
  ]);
  return new Set(held.flatMap((socket) => addresses.get(socket) ?? []));
}

/** Says which HAProxy processes listen on one TLS address of this configuration, if several do. */
export function describeSharers({ host, binds }: Config): string | undefined {
  const instances = listInstances(host);
  if (instances.length < 2) return undefined;
  const endpoints = binds.flatMap(({ ssl, endpoints }) => (ssl ? endpoints : []));
  const ports = new Set(endpoints.flatMap((each) => ("port" in each ? each.port : [])));
  const holders = new Map<string, string[]>();
  for (const instance of instances) {
    const label = `process ${instance.pid} (${instance.config.join(", ")})`;
    for (const address of addressesOf(host, instance, ports))
      holders.set(address, [...(holders.get(address) ?? []), label]);
  }
  const [address, labels] = [...holders].find(([, each]) => each.length > 1) ?? [];
  return labels && `More than one HAProxy listens on ${address}: ${labels.join(" and ")}.`;
}
