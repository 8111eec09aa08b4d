import { basename, dirname, extname, join } from "node:path";
import type { Host } from "@certctl/core/adapter";
import type { Bind, Config, Crt, KeyFileRule } from "./config/model.ts";
import { byBytes, filesIn, isTrustedFromDirectory } from "./config/paths.ts";
import { type Identity, identify, readPem } from "./pem-file.ts";
import { Relays } from "./site/relays.ts";

/** One certificate file, and the `crt` through which HAProxy comes to load it. */
export interface Slot {
  path: string;
  /** What HAProxy calls it. */
  name: string;
  crt: Crt;
}

/** The other files on a bind, split at the place of ours. */
export interface Neighbours {
  before: Slot[];
  after: Slot[];
}

const BUNDLE_EXTENSIONS = [".dsa", ".ecdsa", ".rsa"];

/** Whether HAProxy takes a file of this name in a `crt` directory for a certificate. */
function isLoadedFromDirectory(path: string): boolean {
  return !/^\.|\.(key|issuer|ocsp|sctl)$/.test(basename(path));
}

/** Which files a configuration loads and what they hold. Each is looked at once, however often we ask. */
export class Inventory {
  readonly config: Config;
  readonly host: Host;
  readonly #slots = new Map<Crt, Slot[]>();
  readonly #identities = new Map<string, Identity | undefined>();
  /** By every path that leads to the file, so that a link to ours counts as ours. */
  readonly #byPath = new Map<string, Slot[]>();
  readonly #directories = new Map<string, Crt[]>();
  readonly #bundles = new Map<string, Crt[]>();
  #trusted: Set<string> | undefined;
  #relays: Relays | undefined;
  readonly #byName = new Map<Bind, Map<string, Slot[]>>();

  constructor(config: Config) {
    this.config = config;
    this.host = config.host;
    for (const crt of config.crts) {
      const slots = slotsFor(this.host, crt);
      this.#slots.set(crt, slots);
      append(this.#directories, this.host.realPath(crt.path), crt);
      if (crt.isBundle) append(this.#bundles, this.host.entryOf(crt.path), crt);
      for (const slot of slots) {
        for (const path of new Set([this.host.entryOf(slot.path), this.host.realPath(slot.path)]))
          append(this.#byPath, path, slot);
      }
    }
  }

  get relays(): Relays {
    this.#relays ??= new Relays(this.config);
    return this.#relays;
  }

  slotsOf(crts: readonly Crt[]): Slot[] {
    return crts.flatMap((crt) => this.#slots.get(crt) ?? []);
  }

  /** Every way in which this file is loaded, or will be once it exists. */
  loading(path: string): Slot[] {
    const entry = this.host.entryOf(path);
    const present = this.#byPath.get(entry) ?? [];
    const directories = isLoadedFromDirectory(entry) ? (this.#directories.get(dirname(entry)) ?? []) : [];
    const extension = extname(entry);
    const bundles = BUNDLE_EXTENSIONS.includes(extension)
      ? (this.#bundles.get(entry.slice(0, -extension.length)) ?? [])
      : [];
    const coming = [
      ...directories.map((crt) => slotIn(crt, entry)),
      ...bundles.map((crt) => memberOf(crt, extension)),
    ];
    return [...present, ...coming.filter(({ crt }) => !present.some((slot) => slot.crt === crt))];
  }

  /** The files of a bundle that HAProxy would stop loading if there were a file at this path. */
  hiddenBy(path: string): Slot[] {
    return this.slotsOf(this.#bundles.get(this.host.entryOf(path)) ?? []).filter(
      (slot) => slot.path !== slot.crt.path,
    );
  }

  /** Whether this file is loaded as CA certificates or CRLs, or will be once it exists. */
  trusts(path: string): boolean {
    this.#trusted ??= new Set(
      [...new Set(this.config.caFiles.map((file) => file.path))]
        .flatMap((each) => [
          each,
          ...(this.host.stat(each)?.isDirectory()
            ? filesIn(this.host, each).filter(isTrustedFromDirectory)
            : []),
        ])
        .flatMap((each) => [this.host.entryOf(each), this.host.realPath(each)]),
    );
    const entry = this.host.entryOf(path);
    return this.#trusted.has(entry) || (isTrustedFromDirectory(entry) && this.#trusted.has(dirname(entry)));
  }

  /** How HAProxy looks for the key of this certificate file. */
  keyFilesFor(path: string): KeyFileRule {
    return this.loading(path)[0]?.crt.keyFiles ?? this.config.keyFiles;
  }

  /** The TLS listeners that load this slot. */
  bindsOf(slot: Slot): Bind[] {
    return this.config.binds.filter((bind) => bind.ssl && bind.crts.includes(slot.crt));
  }

  neighbours(slot: Slot, bind: Bind): Neighbours {
    const place = bind.crts.indexOf(slot.crt);
    const same = new Set(this.loading(slot.path));
    const siblings = this.slotsOf([slot.crt]);
    const split = siblings.findIndex(({ path }) => byBytes(path, slot.path) >= 0);
    const cut = split < 0 ? siblings.length : split;
    const before = [...this.slotsOf(bind.crts.slice(0, place)), ...siblings.slice(0, cut)];
    const after = [...siblings.slice(cut), ...this.slotsOf(bind.crts.slice(place + 1))];
    return {
      before: before.filter((each) => !same.has(each)),
      after: after.filter((each) => !same.has(each)),
    };
  }

  /** Every name that selects a slot while it holds this certificate. Without filters, the CN does too. */
  selectors(slot: Slot, identity: Identity | undefined): string[] {
    return [...new Set(this.serverNames(slot, [identity?.names ?? [], identity?.commonName ?? []].flat()))];
  }

  /** A bind's files by each name that selects them. */
  byName(bind: Bind): ReadonlyMap<string, Slot[]> {
    const known = this.#byName.get(bind);
    if (known) return known;
    const index = new Map<string, Slot[]>();
    for (const slot of this.slotsOf(bind.crts)) {
      for (const name of this.selectors(slot, this.identity(slot))) append(index, name, slot);
    }
    this.#byName.set(bind, index);
    return index;
  }

  /** No edit changes a certificate file, so what is parsed from it outlasts this reading of the configuration. */
  identity({ path }: Slot): Identity | undefined {
    const { unplanned } = this.host;
    const parse = () => identify(readPem(unplanned, path));
    if (!this.#identities.has(path)) this.#identities.set(path, unplanned.once(`haproxy pem ${path}`, parse));
    return this.#identities.get(path);
  }

  /** The server names for which HAProxy picks this slot: its filters, else the names in its certificate. */
  serverNames(slot: Slot, inCertificate?: readonly string[]): string[] {
    const { filters } = slot.crt;
    if (filters.length > 0) return filters.filter((filter) => !filter.startsWith("!") && filter !== "*");
    return [...(inCertificate ?? this.identity(slot)?.names ?? [])];
  }
}

function slotsFor(host: Host, crt: Crt): Slot[] {
  if (crt.isDirectory)
    return filesIn(host, crt.path)
      .filter(isLoadedFromDirectory)
      .map((path) => slotIn(crt, path));
  const members = (crt.isBundle ? BUNDLE_EXTENSIONS : [])
    .map((extension) => memberOf(crt, extension))
    .filter(({ path }) => host.stat(path));
  return members.length > 0 ? members : [{ path: crt.path, name: crt.name, crt }];
}

function memberOf(crt: Crt, extension: string): Slot {
  return { path: crt.path + extension, name: crt.name + extension, crt };
}

function slotIn(crt: Crt, file: string): Slot {
  return { path: join(crt.path, basename(file)), name: join(crt.name, basename(file)), crt };
}

function append<T>(map: Map<string, T[]>, key: string, value: T): void {
  const values = map.get(key);
  if (values) values.push(value);
  else map.set(key, [value]);
}
