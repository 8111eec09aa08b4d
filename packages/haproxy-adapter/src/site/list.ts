import type { ConfiguredSite } from "@certctl/core/adapter";
import { serverNameFor } from "@certctl/core/x509";
import { claims, isStatusPage, isWeb, plainSockets } from "../config/frontends.ts";
import type { Bind } from "../config/model.ts";
import type { Inventory, Slot } from "../inventory.ts";
import { literalsOf } from "./literals.ts";

/** Each certificate that a bind loads, then the names that rules test for and that no certificate has. */
export function listSites(inventory: Inventory): ConfiguredSite[] {
  const byFile = new Map<string, ConfiguredSite>();
  for (const bind of inventory.config.binds.filter(({ ssl }) => ssl))
    for (const slot of inventory.slotsOf(bind.crts)) {
      const site = siteOf(inventory, bind, slot, inventory.serverNames(slot));
      const key = [slot.path, ...site.names].join(" ");
      const listeners = byFile.get(key)?.tls?.listeners;
      if (listeners) listeners.push(...(site.tls?.listeners ?? []));
      else byFile.set(key, site);
    }
  const certified = new Set([...byFile.values()].flatMap(({ names }) => names));
  const lacking = [...literalsOf(inventory.config).names].filter(
    (name) => name.includes(".") && !certified.has(name) && !certified.has(name.replace(/^[^.]+/, "*")),
  );
  return [...byFile.values(), ...lacking.flatMap((name) => withoutCertificate(inventory, name) ?? [])];
}

function siteOf(inventory: Inventory, bind: Bind, slot: Slot, names: string[]): ConfiguredSite {
  const serverName = names.map(serverNameFor).find(Boolean);
  const isReached = serverName !== undefined || inventory.slotsOf(bind.crts.slice(0, 1))[0] === slot;
  const ways = isReached ? inventory.relays.waysTo(bind, serverName) : [];
  const isCatchAll = slot.crt.filters.length === 0 && inventory.identity(slot)?.isPlaceholder === true;
  return {
    names: isCatchAll ? [] : names,
    place: slot.crt.at,
    isCatchAll,
    tls: {
      listeners: ways.map((way) => ({ ...way, serverName })),
      files: [{ path: slot.path, options: { pem: slot.path } }],
      renewsItself: slot.crt.acme !== undefined,
    },
  };
}

/** A name that a frontend routes. Over TLS it gets the bind's default certificate, if the bind has one. */
function withoutCertificate(inventory: Inventory, name: string): ConfiguredSite | undefined {
  const { config, relays } = inventory;
  const claiming = relays.sockets.filter(
    (socket) => isWeb(config, socket) && !isStatusPage(socket.proxy) && claims(socket.proxy, name),
  );
  const secure = claiming.find(({ tls }) => tls);
  const bind = config.binds.find(({ at }) => at === secure?.line.at);
  const [slot] = bind && !bind.strictSni ? inventory.slotsOf(bind.crts.slice(0, 1)) : [];
  const place = (secure ?? plainSockets(claiming)[0])?.line.at;
  if (!place || bind?.generates) return undefined;
  const tls = bind && slot && siteOf(inventory, bind, slot, [name]).tls;
  return { names: [name], place, ...(tls && { tls: { ...tls, isBorrowed: true } }) };
}
