import type { ScannedSite, ScanOptions, ScanReport } from "../api/scan.ts";
import type { TargetType } from "../api/targets.ts";
import { type Context, serverLabel } from "../context.ts";
import { snapshotOf } from "../host/snapshot.ts";
import type { Adoption } from "../inventory/adoption.ts";
import { Adoptions } from "../inventory/adoption.ts";
import {
  commandToInstall,
  endingOf,
  isLoopbackName,
  isStale,
  lacksName,
  namesInLeaf,
  namesOf,
  whyUnrenewed,
} from "../inventory/advice.ts";
import type { HostServer, Unread } from "../inventory/servers.ts";
import {
  distinctServers,
  isSameServer,
  runningServers,
  serversIn,
  sortConfigs,
} from "../inventory/servers.ts";
import type { InventoryItem, Keeper } from "../inventory/sites.ts";
import { Inventory } from "../inventory/sites.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { type Standing, standingOf } from "../model/standing.ts";
import { toCertctlError } from "../system/failure.ts";
import { shellLine } from "../system/process.ts";
import { plural } from "../system/spelling.ts";
import { describeTime, iso } from "../system/time.ts";
import { printAdoptions } from "./apply-file.ts";

/** Root's home, which another user's scan cannot see into. */
const SYSTEM_HOME = "/var/lib/certctl";
const WORST_FIRST = [
  "expired",
  "not-yet-valid",
  "no-certificate",
  "wrong-name",
  "not-a-target",
  "expiring",
  "not-reloaded",
  "no-tls",
  undefined,
];

/** Reads the servers, and shakes hands with each site. `admitted` fails if our own records are out of reach. */
export async function scan(
  live: Context,
  { config = [], container = [] }: ScanOptions,
  admitted: Promise<void>,
): Promise<ScanReport> {
  const context = { ...live, host: snapshotOf(live.host) };
  const unread: Unread[] = [];
  const miss =
    (what: string) =>
    (cause: unknown): undefined => {
      const { message, hint } = toCertctlError(cause);
      unread.push({ message: `${what}: ${message}`, hint });
    };
  const standings = await admitted
    .then(() => readStandings(context, miss("A record of certctl's was not read")))
    .catch(miss("certctl's records were not read"));
  const isSure = standings !== undefined && unread.length === 0;
  const inventory = new Inventory(context, standings ?? new Map());
  const items: InventoryItem[] = [];
  for (const on of await findServers(context, config, [container].flat(), unread))
    items.push(...((await inventory.of(on).catch(miss(`${serverLabel(context, on)} was not read`))) ?? []));

  const hidden = new Set(
    items.filter((item) => item.keeper?.by === "nobody" && (!isSure || isOthers(context, item))),
  );
  if (hidden.size > 0 && isSure)
    unread.push({
      message: `This user may not read all that tells who renews ${plural(hidden.size, "site")}, such as ${SYSTEM_HOME} and other ACME clients' folders`,
      hint: "Run it with sudo.",
    });
  const adoptions = await (await Adoptions.prepare(context, standings)).of(
    items.filter((item) => !hidden.has(item)),
  );
  const sites = await Promise.all(
    items.map((item) => describe(context, item, adoptions.get(item), hidden.has(item))),
  );
  const rank = ({ problem }: ScannedSite) => WORST_FIRST.indexOf(problem?.code);
  const end = ({ certificate }: ScannedSite) => certificate?.notAfter ?? "~";
  sites.sort((one, other) => rank(one) - rank(other) || end(one).localeCompare(end(other)));
  return { sites, unread, applyFile: printAdoptions([...new Set(adoptions.values())], sites) };
}

async function findServers(
  context: Context,
  config: string | string[],
  containers: string[],
  unread: Unread[],
): Promise<HostServer[]> {
  if (config.length + containers.length === 0) {
    const running = await runningServers(context, true);
    unread.push(...running.unread);
    return running.servers;
  }
  const named = [...(await sortConfigs(context, config))];
  const { servers } = await runningServers(context);
  // A running HAProxy may have more files than the one that was named.
  const asItRuns = (given: HostServer) => servers.find((each) => isSameServer(context, each, given)) ?? given;
  const contained = await Promise.all(containers.map((name) => serversIn(context, name)));
  for (const name of containers.filter((_, index) => contained[index]?.length === 0))
    unread.push({ message: `No server runs in the container ${name}`, hint: "Start it." });
  return distinctServers(context, [
    ...named.flatMap(([type, paths]) => paths.map((path) => asItRuns({ type, server: { config: [path] } }))),
    ...contained.flat(),
  ]);
}

async function readStandings({ records }: Context, miss: (cause: unknown) => void) {
  const standings = new Map<string, Standing>();
  for (const name of await records.certificates.ids())
    try {
      const entry = await records.certificates.get(name);
      if (entry) standings.set(name, standingOf(entry, (await records.bindings.get(name))?.data));
    } catch (cause) {
      miss(cause);
    }
  return standings;
}

/** Whether its file is another user's, whose records we cannot see. */
function isOthers({ host }: Context, { file }: InventoryItem): boolean {
  const user = process.geteuid?.() ?? 0;
  return user !== 0 && file !== undefined && host.stat(file.path)?.uid !== user;
}

async function describe(
  context: Context,
  item: InventoryItem,
  adoption: Adoption | undefined,
  isHidden: boolean,
): Promise<ScannedSite> {
  const { on, site, file, presented, keeper } = item;
  const leaf = presented ?? item.stored;
  const problem = site.isCatchAll && keeper?.by !== "stray" ? undefined : problemOf(item, isHidden);
  return {
    names: namesOf(item),
    server: on.type as TargetType,
    container: on.server.container,
    config: on.server.config,
    place: site.place,
    tls: site.tls !== undefined,
    file: file?.path,
    certificate: leaf && {
      names: namesInLeaf(leaf),
      issuer: (leaf.issuer ?? "").split("\n").join(","),
      serial: leaf.serialNumber,
      notAfter: iso(Date.parse(leaf.validTo)),
      seenIn: presented ? "handshake" : "file",
    },
    renewedBy: isHidden ? "unknown" : keeper && renewerOf(keeper),
    name: keeper && "standing" in keeper ? keeper.standing.name : undefined,
    problem,
    ...(adoption
      ? { command: adoption.command, hint: adoption.obstacle }
      : problem && (await fixOf(context, item, problem))),
  };
}

function renewerOf(keeper: Keeper): ScannedSite["renewedBy"] {
  if (keeper.by === "other") return keeper.claim.renewer;
  const isManual = keeper.by === "certctl" && sourceOf(keeper.standing.request).isManual;
  return keeper.by === "stray" || isManual ? "nobody" : keeper.by;
}

function problemOf(item: InventoryItem, isHidden: boolean): ScannedSite["problem"] {
  const { site, file, keeper } = item;
  const leaf = item.presented ?? item.stored;
  if (!site.tls)
    return site.names.every(isLoopbackName) ? undefined : { code: "no-tls", message: "It has no TLS" };
  if (!leaf) {
    const isKnown = file && !isHidden && (process.geteuid?.() ?? 0) === 0;
    return isKnown ? { code: "no-certificate", message: `${file.path} holds no certificate` } : undefined;
  }
  const ending = endingOf(item);
  if (ending?.code === "expired") return ending;
  if (Date.parse(leaf.validFrom) > Date.now())
    return {
      code: "not-yet-valid",
      message: `Its certificate is not valid until ${describeTime(Date.parse(leaf.validFrom))}`,
    };
  const lacking = site.names.filter((name) => !isLoopbackName(name) && lacksName(leaf, name));
  if (lacking.length > 0)
    return { code: "wrong-name", message: `Its certificate is not for ${lacking.join(", ")}` };
  if (keeper?.by === "stray")
    return {
      code: "not-a-target",
      message: `It presents ${keeper.standing.name}, whose renewals do not reach it`,
    };
  if (ending || !isStale(item)) return ending;
  return { code: "not-reloaded", message: `It presents another certificate than ${file?.path} now holds` };
}

/** For a site that is not ours to adopt. */
async function fixOf(
  context: Context,
  item: InventoryItem,
  { code }: NonNullable<ScannedSite["problem"]>,
): Promise<Pick<ScannedSite, "command" | "hint">> {
  const { on, keeper } = item;
  if (keeper?.by === "stray") return { command: await commandToInstall(context, keeper.standing.name, item) };
  if (keeper?.by === "certctl") {
    const { name, request } = keeper.standing;
    if (code === "wrong-name")
      return { hint: `Run the \`certctl issue\` of ${name} again, with all of the site's names.` };
    return { command: shellLine("certctl", sourceOf(request).isManual ? "show" : "renew", name) };
  }
  if (isStale(item)) return { hint: `Reload ${serverLabel(context, on)}.` };
  if (keeper?.by === "other" && code === "wrong-name")
    return { hint: `Have ${keeper.claim.renewer} add those names.` };
  if (keeper?.by === "other" && keeper.claim.renew) return { command: keeper.claim.renew };
  return { hint: whyUnrenewed(context, item) };
}
