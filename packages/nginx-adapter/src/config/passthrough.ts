import { all, inherited } from "./directives.ts";
import { type ListenAddress, parseListen } from "./listens.ts";
import { isOn, type Layout, type Site, type Socket, siteFor } from "./sites.ts";
import { expand } from "./variables.ts";

// A `stream` block with `ssl_preread` shows no certificate itself, but chooses by SNI who does.

export function prereadSockets({ sockets }: Layout): Socket[] {
  return sockets.filter(
    ({ tls, defaultSite }) => !tls && !defaultSite.isHttp && isOn(defaultSite.scopes, "ssl_preread"),
  );
}

/** Those, and the `stream` sockets that hand every connection to an HTTPS socket of this nginx. */
export function frontSockets(layout: Layout): Socket[] {
  const preread = prereadSockets(layout);
  const passesAll = (socket: Socket) =>
    !socket.tls && !socket.defaultSite.isHttp && passedTo(layout, socket, "")?.defaultSite.isHttp;
  return layout.sockets.filter((socket) => preread.includes(socket) || passesAll(socket));
}

/** The TLS socket of this nginx to which a name is passed. Undefined if it could go anywhere else. */
export function passedTo(layout: Layout, front: Socket, serverName: string): Socket | undefined {
  const site = siteFor(front, serverName);
  const target = expand(
    layout,
    inherited(site.scopes, "proxy_pass", "pass")[0]?.args[0] ?? "",
    site,
    serverName,
  );
  if (!target || isOn(site.scopes, "proxy_ssl")) return undefined;
  const [only, second] = serversBehind(site, target);
  if (!only || second) return undefined;

  const on = (wanted: ListenAddress) =>
    layout.sockets.find(({ address }) => JSON.stringify(address) === JSON.stringify(wanted));
  const address = parseListen(only);
  const isLoopback = "host" in address && /^(127\.[\d.]+|localhost|::1)$/.test(address.host);
  const socket =
    on(address) ??
    (isLoopback ? on({ ...address, host: address.host === "::1" ? "::" : "0.0.0.0" }) : undefined);
  return socket?.tls ? socket : undefined;
}

/** The addresses that the target of a `proxy_pass` stands for: those of an `upstream`, or itself. */
export function serversBehind({ scopes: [outer] }: Site, target: string): string[] {
  const upstream = all(outer, "upstream").find(({ args }) => args[0] === target);
  return upstream ? all(upstream.block, "server").map(({ args }) => args[0] ?? "") : [target];
}
