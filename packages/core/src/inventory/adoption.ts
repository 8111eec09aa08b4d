import { isIP } from "node:net";
import { isKnownCa, isStaging, resolveDirectory } from "../acme/directories.ts";
import type { IssueOptions } from "../api/certificates.ts";
import type { InstallOptions } from "../api/targets.ts";
import { adapterFor, type Context } from "../context.ts";
import { acmeSettingsOf } from "../issuers/acme/kind.ts";
import { toRecordName } from "../model/record-name.ts";
import type { Standing } from "../model/standing.ts";
import { shellLine } from "../system/process.ts";
import { normalizeName } from "../x509/names.ts";
import { flagsOf, installOptionsFor, isLoopbackName, lacksName, namesOf } from "./advice.ts";
import type { HostServer } from "./servers.ts";
import { isSameServer } from "./servers.ts";
import type { InventoryItem } from "./sites.ts";

/** The endings under which no public CA issues, by standard or by custom. */
const PRIVATE_NAME =
  /^[^.]+$|\.(test|example|invalid|local|localhost|localdomain|internal|intranet|private|lan|home|corp|arpa)$/;

/** How certctl would take on the sites that share one certificate, or that have none. */
export interface Adoption {
  options: IssueOptions & { install: InstallOptions[] };
  items: InventoryItem[];
  /** Either the command that does it, or why a person has to choose. */
  command?: string;
  obstacle?: string;
}

/** Chooses an issuer for sites that nobody renews, following what this home does already. */
export class Adoptions {
  readonly #context: Context;
  readonly #taken: Set<string>;
  readonly #authority: string | undefined;
  /** The ACME CA that our certificates come from, if there is just one. */
  readonly #directory: string | undefined;
  readonly #facts = new Map<HostServer, Promise<ServerFacts>>();

  static async prepare(
    context: Context,
    standings: ReadonlyMap<string, Standing> | undefined,
  ): Promise<Adoptions> {
    const authorities = standings ? await context.records.authorities.ids() : [];
    return new Adoptions(
      context,
      standings ?? new Map(),
      authorities.find((name) => name === "default") ?? authorities[0],
    );
  }

  private constructor(
    context: Context,
    standings: ReadonlyMap<string, Standing>,
    authority: string | undefined,
  ) {
    this.#context = context;
    this.#taken = new Set(standings.keys());
    this.#authority = authority;
    const used = [...standings.values()].flatMap(({ request }) => acmeSettingsOf(request)?.directory ?? []);
    const [directory, another] = new Set(used.filter((url) => !isStaging(url)));
    this.#directory = another ? undefined : directory;
  }

  /** For each item that nobody renews, or that has no certificate of its own. */
  async of(items: readonly InventoryItem[]): Promise<Map<InventoryItem, Adoption>> {
    const groups = new Map<unknown, InventoryItem[]>();
    for (const item of items.filter(isUnkept)) {
      const key =
        item.file && !item.site.tls?.isBorrowed ? this.#context.host.realPath(item.file.path) : item;
      if (!groups.get(key)?.push(item)) groups.set(key, [item]);
    }
    const adoptions = new Map<InventoryItem, Adoption>();
    for (const group of groups.values()) {
      const adoption = await this.#adopt(group);
      if (adoption) for (const item of group) adoptions.set(item, adoption);
    }
    return adoptions;
  }

  async #adopt(items: InventoryItem[]): Promise<Adoption | undefined> {
    const [first] = items;
    const all = [...new Set(items.flatMap(namesOf))].filter(isValidName);
    if (!first || all.every(isLoopbackName)) return undefined;
    const open = all.filter((name) => !PRIVATE_NAME.test(name) && !isIP(name));
    const issuer = this.#issuerFor(first, open.length > 0);
    const names = issuer.acme ? (open.length > 0 ? open : all.filter((name) => !isLoopbackName(name))) : all;
    const install: InstallOptions[] = [];
    for (const item of new Map(items.map((each) => [each.on, each])).values())
      install.push(await this.#targetFor(item, issuer.acme && install.length === 0 ? names : undefined));
    const isTwin =
      (first.site.tls?.files.length ?? 0) > 1 && first.stored?.publicKey.asymmetricKeyType === "rsa";
    const options = {
      names,
      name: this.#freeName(names),
      ...(isTwin && { keyType: "rsa2048" as const }),
      ...issuer,
      install,
    };
    if (first.site.obstacle) return { options, items, obstacle: first.site.obstacle };
    if (!issuer.acme || !names.some((name) => name.startsWith("*.")))
      return { options, items, command: this.#commandFor(options) };
    const obstacle = `A wildcard needs DNS validation. Add --dns, --dns-hook or --dns-rfc2136 to: ${this.#commandFor(options)}`;
    return { options, items, obstacle };
  }

  #issuerFor(
    { site, stored }: InventoryItem,
    isPublic: boolean,
  ): Pick<IssueOptions, "acme" | "ca" | "selfSigned"> {
    const isKnown = this.#directory === undefined || this.#directory === resolveDirectory();
    const acme = { directory: isKnown ? undefined : this.#directory };
    if (isPublic) return { acme };
    if (this.#authority) return { ca: this.#authority };
    if (this.#directory && !isKnownCa(this.#directory)) return { acme };
    return stored && stored.issuer === stored.subject && !site.tls?.isBorrowed ? { selfSigned: true } : {};
  }

  /** `challenged` are the names whose challenges will pass through this server. */
  async #targetFor(item: InventoryItem, challenged: string[] | undefined): Promise<InstallOptions> {
    const { on, site, file } = item;
    const facts = this.#facts.get(on) ?? factsOf(this.#context, on);
    this.#facts.set(on, facts);
    const { isDefault, hasRoute } = await facts;
    const options = {
      ...installOptionsFor(this.#context.host, item),
      ...(isDefault && { config: undefined }),
    };
    if (!site.tls) return { ...options, editConfig: true };
    const needsEdit = site.tls.isBorrowed || !file || (challenged && !hasRoute(challenged));
    return needsEdit ? { ...options, editConfig: true, redirect: false } : options;
  }

  /** Undefined if the first name will do. */
  #freeName([first = ""]: string[]): string | undefined {
    const usual = toRecordName(first);
    let name = usual;
    for (let number = 2; this.#taken.has(name); number++) name = `${usual}-${number}`;
    this.#taken.add(name);
    return name === usual ? undefined : name;
  }

  #commandFor({
    names,
    name,
    keyType,
    acme,
    ca,
    selfSigned,
    install: [first, ...more],
  }: Adoption["options"]): string {
    const given = {
      name,
      keyType,
      directory: acme?.directory,
      selfSigned,
      ca: ca === "default" ? undefined : ca,
    };
    const issue = ["issue", ...(acme ? ["--acme"] : []), ...names, ...flagsOf(given)];
    const commands = [
      ...(acme || ca || selfSigned ? [] : [["ca", "init"]]),
      first ? [...issue, `--${first.type}`, ...flagsOf(first)] : issue,
      ...more.map((each) => ["install", name ?? toRecordName(names[0] ?? ""), each.type, ...flagsOf(each)]),
    ];
    return commands.map((words) => shellLine("certctl", ...words)).join(" && ");
  }
}

interface ServerFacts {
  /** It is the one that is meant without --config. */
  isDefault: boolean;
  hasRoute(names: string[]): boolean;
}

async function factsOf(context: Context, on: HostServer): Promise<ServerFacts> {
  const adapter = await adapterFor(context, on);
  const usual = await adapter.findServer?.([]).catch(() => undefined);
  const routes = await adapter.readRoutes?.(on.server).catch(() => undefined);
  return {
    isDefault: usual !== undefined && isSameServer(context, on, { ...on, server: usual }),
    hasRoute: (names) => succeeds(() => routes?.routeFor(names)),
  };
}

function isUnkept({ site, keeper, stored, presented }: InventoryItem): boolean {
  const leaf = presented ?? stored;
  if (site.isCatchAll) return false;
  if (site.tls?.isBorrowed && leaf && site.names.some((name) => lacksName(leaf, name))) return true;
  return !keeper || keeper.by === "nobody";
}

function isValidName(name: string): boolean {
  return succeeds(() => normalizeName(name));
}

function succeeds(attempt: () => unknown): boolean {
  try {
    return attempt() !== undefined;
  } catch {
    return false;
  }
}
