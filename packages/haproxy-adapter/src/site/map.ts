import type { SiteMap, WebListener } from "@certctl/core/adapter";
import { backendsFor } from "../challenge/trace.ts";
import { overTcp } from "../config/address.ts";
import { claims, isStatusPage, isWeb, plainSockets, proxiesOf, type Socket } from "../config/frontends.ts";
import type { Bind } from "../config/model.ts";
import type { Inventory } from "../inventory.ts";
import { asNames, literalsOf } from "./literals.ts";

/** Where the sites are, for the visits before and after an edit. */
export function siteMapOf(inventory: Inventory): SiteMap {
  const { config, relays } = inventory;
  const { names, paths } = literalsOf(config);
  const binds = new Map(config.binds.map((bind) => [bind.at, bind]));
  for (const bind of config.binds)
    for (const name of asNames([...inventory.byName(bind).keys()])) names.add(name);

  const web = new Set(relays.sockets.filter((socket) => isWeb(config, socket)));
  const statusPages = proxiesOf([...web]).filter(isStatusPage);
  const plain = proxiesOf(plainSockets(relays.sockets));

  function carries({ proxy, tls }: Socket, bind: Bind, name: string): boolean {
    if (statusPages.includes(proxy)) return false;
    const isSite =
      claims(proxy, name) || (plain.includes(proxy) && !plain.some((each) => claims(each, name)));
    if (!tls) return isSite;
    const files = inventory.byName(bind);
    return files.has(name) || files.has(name.replace(/^[^.]*/, "*")) || (isSite && !bind.strictSni);
  }

  const sockets = new Map<WebListener, Socket>();
  function listenerOn(socket: Socket, name: string): WebListener[] {
    const { line, address, host, port } = socket.via ?? socket;
    const [outer, inner] = [binds.get(line.at), binds.get(socket.line.at)];
    const way = config.wayTo(address, { host, port }, line.words);
    const isOpen = overTcp(outer?.endpoints).some((each) => each.host === way?.host && each.port === port);
    if (!way || !isOpen || !inner) return [];
    const isNamed = carries(socket, inner, name);
    const listener = { address: way, tls: socket.tls, proxyProtocol: outer?.proxyProtocol, isNamed };
    sockets.set(listener, socket);
    return [listener];
  }

  const listeners = new Map<string, WebListener[]>();
  const listenersOf = (name: string) =>
    relays
      .socketsFor([name])
      .filter((socket) =>
        socket.via ? isWeb(config, socket) : web.has(socket) && !relays.isBehind(socket.line.at),
      )
      .flatMap((socket) => listenerOn(socket, name));
  return {
    names: [...names],
    pathsFor: (name) => [...new Set([...(paths.get(name) ?? []), ...(paths.get("") ?? [])])],
    handlerOf(name, listener, url) {
      const socket = sockets.get(listener);
      if (!socket) return undefined;
      const { proxy, tls, port } = socket;
      const [backend, rival] = backendsFor(proxy, { name, isChallenge: false, url, tls, port });
      const isSure = backend && !rival && !backend.includes("%") && backend !== proxy.name;
      return isSure ? `the backend ${backend}` : undefined;
    },
    listenersFor(name) {
      const found = listeners.get(name) ?? listenersOf(name);
      listeners.set(name, found);
      return found;
    },
  };
}
