import type { CertificateOutline, FileChange, Listener, TargetFile, Usage } from "@certctl/core/adapter";
import { covers, kindOf, serverNameFor } from "@certctl/core/x509";
import { overTcp } from "./config/address.ts";
import type { Bind } from "./config/model.ts";
import type { Inventory, Slot } from "./inventory.ts";
import { familyOf } from "./pem-file.ts";
import { Selection } from "./selection.ts";
import { findStrayKey } from "./stray-key.ts";

export function holdsCertificate({ role }: TargetFile | FileChange): boolean {
  return role === "combined" || role === "fullchain";
}

export function usageOf(
  inventory: Inventory,
  certificate: CertificateOutline,
  files: readonly TargetFile[],
): Usage {
  const path = files.find(holdsCertificate)?.path;
  const slots = path ? inventory.loading(path) : [];
  const listeners = new Map<string, Listener>();
  const unreachable: string[] = [];
  let hint: string | undefined;

  for (const slot of slots) {
    for (const bind of inventory.bindsOf(slot)) {
      const choice = chooseServerName(inventory, certificate, slot, bind);
      hint ??= choice.obstacle;
      const candidates = new Selection(inventory, bind, certificate, slots).candidates(choice.serverName);
      const ways = inventory.relays.waysTo(bind, choice.serverName);
      for (const way of ways) {
        const listener = { ...way, serverName: choice.serverName, files: candidates };
        listeners.set(JSON.stringify(listener), listener);
      }
      if (ways.length === 0 || bind.endpoints.length > 0)
        unreachable.push(...bind.unreachable.map((address) => `${address} (${bind.at})`));
    }
  }

  const twin = twinOf(inventory, certificate, slots);
  const details = {
    ...surroundingsOf(inventory, certificate, slots),
    ...(slots.some((slot) => inventory.bindsOf(slot).length > 0) && { isPresented: true }),
    ...(twin && { twin }),
    restartFault: keyFault(inventory, slots, files),
    sites: slots.map((slot) => inventory.serverNames(slot, [])).filter((names) => names.length > 0),
  };
  const closed = unreachable.length > 0 ? `certctl cannot connect to ${unreachable.join(", ")}` : undefined;
  if (listeners.size > 0) {
    const reached = { ...details, listeners: [...listeners.values()], unverifiable: closed };
    return hint ? { ...reached, kind: "other-files", hint } : { ...reached, kind: "served" };
  }
  const unverifiable = closed ?? whyUnseen(inventory, slots, path ?? "the certificate");
  if (path && slots.length === 0 && inventory.config.unresolved.length === 0) {
    hint = `Add "crt ${path}" to the site's bind line in place of its old file, and reload HAProxy.`;
    return { ...details, kind: "unused", listeners: [], unverifiable, hint };
  }
  return hint
    ? { ...details, kind: "other-files", listeners: [], unverifiable, hint }
    : { ...details, kind: "unobservable", listeners: [], unverifiable };
}

/** A bind keeps one certificate of each family for a name. A file is hidden when another has all of its names. */
function twinOf(
  inventory: Inventory,
  { keyType, names }: CertificateOutline,
  slots: Slot[],
): string | undefined {
  const isSameFamily = (slot: Slot) => inventory.identity(slot)?.family === familyOf(keyType);
  const isWithin = (some: string[], all: string[]) =>
    some.length > 0 && some.every((name) => all.includes(name));
  for (const slot of slots.filter((each) => !isSameFamily(each))) {
    const ours = inventory.serverNames(slot, names);
    const twin = inventory
      .bindsOf(slot)
      .flatMap((bind) => ours.flatMap((name) => inventory.byName(bind).get(name) ?? []))
      .filter(isSameFamily)
      .find((other) => {
        const theirs = inventory.selectors(other, inventory.identity(other));
        return isWithin(ours, theirs) || isWithin(theirs, ours);
      });
    if (twin) return twin.path;
  }
  return undefined;
}

/** Each of our names on each bind that loads our file or shares a port with one, and the files that win there. */
function surroundingsOf(
  inventory: Inventory,
  certificate: CertificateOutline,
  slots: Slot[],
): Pick<Usage, "neighbours" | "unseen" | "nameHints"> {
  const own = new Set(
    slots.length > 0 ? slots.flatMap((slot) => inventory.bindsOf(slot)) : bindsNaming(inventory, certificate),
  );
  const { relays } = inventory;
  const ports = new Set([...own].flatMap(({ endpoints }) => overTcp(endpoints)).map(({ port }) => port));
  const neighbours: Listener[] = [];
  const unseen: NonNullable<Usage["unseen"]> = [];

  const hints = new Map<string, string>();

  const near = inventory.config.binds
    .filter(({ ssl }) => ssl)
    .map((bind) => ({
      bind,
      addresses: bind.endpoints.filter((each) => ("port" in each ? ports.has(each.port) : own.has(bind))),
    }))
    .filter(
      ({ bind, addresses }) =>
        addresses.length > 0 ||
        (own.has(bind) && relays.isBehind(bind.at)) ||
        bind.quicPorts.some((port) => ports.has(port)),
    );
  const binds = near.map(({ bind }) => bind);
  const names = namesToAsk(inventory, binds, slots, certificate);

  for (const { bind, addresses } of near) {
    const selection = new Selection(inventory, bind, certificate, slots);
    const isQuic = addresses.length === 0 && bind.quicPorts.length > 0;
    for (const name of names) {
      const files = selection.candidates(name);
      const change = selection.filterChange(name);
      if (change && !hints.has(name)) hints.set(name, `${change}, and reload HAProxy.`);
      const ways = relays.waysTo({ ...bind, endpoints: addresses }, name);
      for (const way of ways) neighbours.push({ ...way, serverName: name, files });
      // A file that is on disk but not yet in memory shows in no handshake either.
      const where = `${isQuic ? "over QUIC" : "after a restart"} (${bind.at})`;
      for (const file of selection.rivals(name, { orDefault: isQuic })) unseen.push({ name, file, where });
    }
  }
  return { neighbours, unseen, nameHints: hints.size > 0 ? Object.fromEntries(hints) : undefined };
}

/** Where clients go while nothing loads our file: the binds that have another file for one of our names. */
function bindsNaming(inventory: Inventory, { names }: CertificateOutline): Bind[] {
  const overlaps = (theirs: string) => covers(names, theirs) || names.some((name) => covers([theirs], name));
  return inventory.config.binds.filter(
    (bind) => bind.ssl && [...inventory.byName(bind).keys()].some(overlaps),
  );
}

/** As SNIs. A wildcard stands for what selects a file on one of these binds: itself, or names under it. */
function namesToAsk(
  inventory: Inventory,
  binds: Bind[],
  slots: Slot[],
  { names }: CertificateOutline,
): string[] {
  const exact = names.filter((name) => !name.startsWith("*."));
  const selectors =
    exact.length === names.length
      ? []
      : [
          ...slots.flatMap((slot) => inventory.serverNames(slot, names)),
          ...binds.flatMap((bind) => [...inventory.byName(bind).keys()]),
        ];
  const asked = [...exact, ...selectors.filter((name) => covers(names, name))];
  return [...new Set(asked.flatMap((name) => serverNameFor(name) ?? []))];
}

/** The configuration may have changed since the install, so that the key is read from a file that we do not write. */
function keyFault({ host }: Inventory, slots: Slot[], files: readonly TargetFile[]): Usage["restartFault"] {
  const stray = findStrayKey(host, slots, files);
  if (!stray) return undefined;
  const { slot, keyPath } = stray;
  const source = keyPath ? `the key in ${keyPath}, which certctl does not write` : "no key";
  return {
    message: `After a restart HAProxy would load ${slot.path} with ${source} (${slot.crt.at})`,
    hint: "Install the certificate again, so that the key goes where the configuration now says.",
  };
}

/** An SNI that makes this bind present our file. When there is none, `obstacle` says what is in the way. */
function chooseServerName(
  inventory: Inventory,
  certificate: CertificateOutline,
  slot: Slot,
  bind: Bind,
): { serverName?: string; obstacle?: string } {
  const { before } = inventory.neighbours(slot, bind);
  const family = familyOf(certificate.keyType);
  const rivalFor = (name: string) =>
    before.find(
      (other) =>
        inventory.identity(other)?.family === family &&
        inventory.selectors(other, inventory.identity(other)).includes(name),
    );
  const dnsNames = certificate.names.filter((name) => kindOf(name) === "dns");
  const names = inventory.serverNames(slot, dnsNames);

  const free = names.find((name) => !rivalFor(name));
  if (free) return { serverName: serverNameFor(free) };
  const [name] = names;
  if (name) {
    const obstacle = `${bind.at} loads ${rivalFor(name)?.path} first, and that is for ${name} too.`;
    return { serverName: serverNameFor(name), obstacle };
  }
  if (bind.strictSni)
    return { obstacle: `${bind.at} has strict-sni, and no server name selects ${slot.path}.` };
  if (!before[0]) return {};
  return {
    obstacle: `No server name selects ${slot.path}, so ${bind.at} must load it before ${before[0].path}.`,
  };
}

function whyUnseen({ config }: Inventory, slots: Slot[], path: string): string {
  const backend = slots.find(({ crt }) => crt.towardsBackends);
  if (backend)
    return `HAProxy presents it only to backends (${backend.crt.at}), which no handshake of ours can show`;
  if (slots[0]) return `no enabled TLS listener over TCP uses it (${slots[0].crt.at})`;
  if (config.unresolved[0])
    return `there is no telling whether HAProxy loads ${path} (${config.unresolved[0]})`;
  return `HAProxy's configuration does not load ${path}; add "ssl crt ${path}" to a bind line`;
}
