import { basename, join } from "node:path";
import type { CertificateOutline } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { covers } from "@certctl/core/x509";
import type { Crt } from "./config/model.ts";
import { byBytes } from "./config/paths.ts";
import { isRetired } from "./edit/retired.ts";
import { conflict } from "./errors.ts";
import type { Inventory, Slot } from "./inventory.ts";
import { familyOf } from "./pem-file.ts";

const MAX_LISTED = 20;
const FIX = "Name the file with --pem FILE.";

/** The configuration has no place for a certificate, or several. */
export class UnclearPlace extends CertctlError {
  /** The places that it has, as the message lists them. */
  readonly places: string[];

  constructor(message: string, candidates: string[], hint: string) {
    const all = [...new Set(candidates)];
    const more = all.length > MAX_LISTED ? [`and ${all.length - MAX_LISTED} more`] : [];
    const places = [...all.slice(0, MAX_LISTED), ...more];
    super("CONFIG_UNCLEAR", [message, ...places].join("\n"), { hint });
    this.places = places;
  }
}

/** The file in which this configuration expects the certificate. It is never another site's. */
export function chooseFile(
  inventory: Inventory,
  certificate: CertificateOutline,
  installed: string[] = [],
  binds = inventory.config.binds,
): string {
  const { host, crts, unresolved } = inventory.config;
  const forBackends = crts.filter((crt) => crt.towardsBackends);
  const usable = certificate.forServers ? binds.flatMap((bind) => (bind.ssl ? bind.crts : [])) : forBackends;
  const slots = inventory.slotsOf(usable);
  const folders = usable.filter((crt) => crt.isDirectory);
  const directories = distinct(folders, host.realPath);
  const isOwn = ({ path }: Slot) => installed.some((each) => host.entryOf(each) === host.entryOf(path));
  const only = (candidates: Slot[]) => theOnly(inventory, certificate, candidates, isOwn);
  const having = (among: Slot[], test: (name: string) => boolean) =>
    among.filter((slot) => sitesOf(inventory, slot).some(test));
  const isOurs = (name: string) =>
    certificate.names.includes(name) || name === certificate.name.toLowerCase();

  // A wildcard takes over the files of the names below it only when there is no room for a new file.
  let matching = having(slots, isOurs);
  if (matching.length + directories.length === 0)
    matching = having(slots, (name) => covers(certificate.names, name));
  const sameFamily = matching.filter(
    (slot) => inventory.identity(slot)?.family === familyOf(certificate.keyType),
  );
  const isEmpty = ({ path }: Slot) => !host.stat(path)?.size && !host.isPlanned(path);
  const vacant = slots.filter((slot) => isEmpty(slot) && (matching.includes(slot) || isUnfiltered(slot)));
  const vacantForUs = vacant.filter((slot) => matching.includes(slot) || isNamedAfter(slot, certificate));

  // Among several it keeps its own, unless that is to gain a name which an earlier file would go on winning.
  const holdsAll = (slot: Slot) => certificate.names.every((name) => sitesOf(inventory, slot).includes(name));
  const kept = sameFamily.filter((slot, index) => isOwn(slot) && (index === 0 || holdsAll(slot)));

  const chosen =
    only(kept) ??
    only(sameFamily) ??
    only(vacantForUs) ??
    only(matching) ??
    only(having(inventory.slotsOf(forBackends), isOurs).filter(() => slots.length === 0));
  if (chosen) return chosen;

  // What is left rests on there being no better place, which holds only if we have seen every place.
  if (unresolved.length === 0) {
    const [directory, ...otherDirectories] = directories;
    const [sole, ...others] = distinct(slots, host.entryOf);
    const path =
      only(vacant) ?? (directory && !otherDirectories[0] && newFile(inventory, directory, certificate));
    if (path) return path;
    if (!directory && sole && !others[0] && isUnfiltered(sole) && inventory.identity(sole)?.isPlaceholder) {
      return sole.path;
    }
  }
  throw new UnclearPlace(
    `HAProxy's configuration has no clear place for ${certificate.name}`,
    [
      ...unresolved,
      ...directories.map((crt) => `${crt.at}: the directory ${crt.path}`),
      ...slots.map((slot) => describe(inventory, slot)),
    ],
    certificate.forServers
      ? "Add --edit-config to let certctl make a place, or name a file that a bind line loads with --pem FILE."
      : `${FIX} HAProxy loads it once a server line has "ssl crt FILE".`,
  );
}

/** The path that all the candidates share. Undefined when there are none, and an error when they differ. */
function theOnly(
  inventory: Inventory,
  certificate: CertificateOutline,
  candidates: Slot[],
  isOwn: (slot: Slot) => boolean,
): string | undefined {
  const files = distinct(candidates, inventory.host.entryOf);
  const [slot, ...others] = files;
  if (!slot) return undefined;
  if (others.length > 0) {
    const lines = files.map((each) => describe(inventory, each));
    throw new UnclearPlace(
      `More than one of HAProxy's files could be meant for ${certificate.name}`,
      lines,
      FIX,
    );
  }
  const lost = inventory
    .loading(slot.path)
    .filter((each) => inventory.bindsOf(each).length > 0)
    .flatMap((each) => inventory.serverNames(each))
    .filter((name) => !covers(certificate.names, name) && name !== "localhost")
    .filter((name) => !(isOwn(slot) && isRetired(inventory.config, name, certificate.names)));
  if (lost.length === 0) return slot.path;
  throw conflict(
    `${slot.path} (${slot.crt.at}) also serves ${[...new Set(lost)].join(", ")}, which ${certificate.name} does not cover`,
    "Issue the certificate for those names too. If they may lose HTTPS, name the file with --pem FILE.",
  );
}

/** The first file of a bind answers clients that send no known name, and a newcomer must not take that over. */
function newFile(inventory: Inventory, directory: Crt, { name }: CertificateOutline): string | undefined {
  const [first] = inventory.slotsOf([directory]);
  const isDefault = inventory
    .loading(first?.path ?? directory.path)
    .some((slot) =>
      inventory.bindsOf(slot).some((bind) => !bind.strictSni && inventory.slotsOf(bind.crts)[0] === slot),
    );
  const floor = first && isDefault ? basename(first.path) : ".";
  const file = [`${name}.pem`, `zz-${name}.pem`, `${floor}-${name}.pem`].find(
    (each) => byBytes(each, floor) >= 0,
  );
  const path = join(directory.path, file ?? "");
  return inventory.host.stat(path) ? undefined : path;
}

/** The names that a file is there for. An address or a plain CN counts only when it has no DNS name. */
function sitesOf(inventory: Inventory, slot: Slot): string[] {
  const names = inventory.serverNames(slot);
  const identity = inventory.identity(slot);
  if (names.length > 0 || !identity) return names;
  return [...identity.names, ...identity.addresses, identity.commonName ?? []].flat();
}

function isUnfiltered({ crt }: Slot): boolean {
  return crt.filters.every((filter) => filter.startsWith("!") || filter === "*");
}

function isNamedAfter({ path }: Slot, { name, names }: CertificateOutline): boolean {
  return [name, ...names].includes(basename(path).replace(/\.(pem|crt)$/, ""));
}

function distinct<T extends { path: string }>(items: T[], keyOf: (path: string) => string): T[] {
  return [...new Map(items.toReversed().map((item) => [keyOf(item.path), item])).values()].reverse();
}

function describe(inventory: Inventory, slot: Slot): string {
  const names = [...new Set(sitesOf(inventory, slot))].join(", ");
  return `${slot.crt.at}: ${slot.path} (${names || (inventory.host.stat(slot.path) ? "no names" : "missing")})`;
}
