import { randomBytes } from "node:crypto";
import { statSync } from "node:fs";
import { isIP } from "node:net";
import { networkInterfaces } from "node:os";
import { dirname } from "node:path";
import type { Solver } from "../../api/solver.ts";
import { localAddresses } from "../../dns/local-names.ts";
import { Lookup } from "../../dns/lookup.ts";
import { isSpecialUse } from "../../dns/spelling.ts";
import type { Validation } from "../../model/binding.ts";
import type { Entrance } from "../../seams/adapter.ts";
import { formatAddress } from "../../system/address.ts";
import { mapLimited } from "../../system/concurrency.ts";
import { throwIfAborted } from "../../system/failure.ts";
import { SECOND } from "../../system/time.ts";
import { CHALLENGE_PATH } from "../solvers/challenge-server.ts";
import type { Finding } from "./finding.ts";
import { describeAnswer, portOf, type Visit, visit } from "./visit.ts";

// Before an order, a token of our own is fetched through the running server, as the CA's would be.

const PARALLEL_NAMES = 8;
const LOOKUP_TIMEOUT = 2 * SECOND;

export interface Mishap extends Finding {
  /** True when the CA's request would fail in the same way. Otherwise perhaps only ours is blocked. */
  isCertain: boolean;
  /** Nothing suggests that the CA will come this way, so it is worth telling only if the validation fails. */
  isRemote?: boolean;
  /** The name, when the configuration shows no reason for the failure. */
  unrouted?: string;
}

export interface Trial {
  solver: Solver;
  validation: Validation;
  entrances: Entrance[];
  /** The server's name for messages. */
  label: string;
  signal?: AbortSignal;
}

/** What went wrong, for each name and socket. The solver is open. */
export async function runTrial(trial: Trial): Promise<Mishap[]> {
  const names = [...new Set(trial.entrances.map(({ name }) => name))];
  return (await mapLimited(names, PARALLEL_NAMES, (name) => tryName(trial, name))).flat();
}

async function tryName(trial: Trial, name: string): Promise<Mishap[]> {
  const { solver, validation, signal } = trial;
  const entrances = trial.entrances.filter((each) => each.name === name);
  const random = () => randomBytes(32).toString("base64url");
  const challenge = { identifier: name, token: random(), value: `${random()}.${random()}` };
  const ask = async (entrance: Entrance) => {
    const { host, port } = entrance.address;
    const url = new URL(`http://${formatAddress({ host: name, port })}${CHALLENGE_PATH}${challenge.token}`);
    return { entrance, seen: await visit(host, url, challenge, signal, entrance.tlsPorts) };
  };
  let results: Awaited<ReturnType<typeof ask>>[];
  try {
    await solver.present(challenge, signal);
    results = await Promise.all(entrances.map(ask));
  } finally {
    await solver.cleanUp(challenge);
  }

  const bad = results.filter(({ seen }) => seen.end !== "answered");
  const isIpv6 = ({ bound }: Entrance) => isIP(bound) === 6;
  const hasIpv6 = entrances.some(isIpv6);
  if (bad.length === 0 && hasIpv6) return [];
  const addresses = await addressesOf(name, validation, signal);
  const refusals = bad.filter(({ entrance, seen }) => isRefusal(seen, entrance));
  // With a solver that the user chose, this server may have nothing to do with the site's plain HTTP.
  const noWayIn =
    refusals.length === results.length && (validation.traced || entrances.some(({ isNamed }) => isNamed));
  const visited = addresses.filter(isLocal).map((address) => entranceAt(address, entrances));
  const mayLeadTo = ({ bound }: Entrance) =>
    addresses.length === 0 || addresses.some((address) => isIP(address) === isIP(bound) && !isLocal(address));
  // Debian's default site listens on IPv6, where a site need not be unless its name has an AAAA record.
  const ipv4Suffices =
    addresses.length === 0 &&
    results.some(({ entrance, seen }) => !isIpv6(entrance) && seen.end === "answered");
  const mishaps = bad
    // The CA visits only the name's addresses, so a fault on any other socket is left out.
    .filter(({ entrance }) => noWayIn || mayLeadTo(entrance) || visited.includes(entrance))
    .map((result) => ({
      ...explain(trial, result.entrance, result.seen),
      isCertain: refusals.includes(result) && (noWayIn || visited.includes(result.entrance)),
      isRemote: ipv4Suffices && isIpv6(result.entrance),
      unrouted: result.entrance.fault ? undefined : name,
    }));
  const ipv6 = addresses.find((address) => isIP(address) === 6 && isLocal(address));
  if (!ipv6 || hasIpv6) return mishaps;
  // Let's Encrypt falls back to IPv4 when it cannot connect, so this alone stops nothing.
  const cause = `${name} has the AAAA record ${ipv6}, but ${trial.label} takes no plain HTTP on IPv6`;
  const hint = `Have the site listen on [::]:${entrances[0]?.address.port} too, or remove that record.`;
  return [...mishaps, { cause, hint, isCertain: false }];
}

/** Whether the server itself gave an answer that no visitor could use. */
function isRefusal(seen: Visit, { filtersVisitors }: Entrance): boolean {
  if (filtersVisitors || seen.end === "elsewhere") return false;
  return seen.end !== "unreachable" || (seen.code === "ECONNRESET" && seen.url.protocol === "http:");
}

function explain(
  { label, validation: { solver, traced } }: Trial,
  { name, address, fault }: Entrance,
  seen: Visit,
): Finding {
  const where = `${label} on ${formatAddress(address)}`;
  if (seen.end === "unreachable" && !fault) {
    const port = Number(portOf(seen.url));
    if (port !== address.port) {
      const target = formatAddress({ host: seen.address, port });
      return {
        cause: `${where} redirects a trial challenge for ${name} to ${seen.url.origin}, and it could not be fetched from ${target} (${seen.code})`,
        hint: `Check that ${label} listens on ${target} and was reloaded after its last change, or serve ${CHALLENGE_PATH} without a redirect.`,
      };
    }
    return {
      cause: `A trial challenge for ${name} could not be fetched from ${where} (${seen.code})`,
      hint: `Check that ${label} is running, and was reloaded after its last change.`,
    };
  }
  const cause = `${where} answers a trial challenge for ${name} with ${describeAnswer(seen)}`;
  if (fault) return { cause: `${cause}\n${fault.cause}`, hint: fault.hint };
  if (seen.end === "wrong" && seen.status >= 500) {
    return { cause, hint: `Look for the reason in the error log of ${label}, fix it, and run this again.` };
  }
  const webroot = solver.type === "webroot" ? solver.webroots[name] : undefined;
  if (webroot && seen.end === "wrong" && seen.status === 403 && !isOpenToAll(webroot)) {
    return {
      cause: `${cause}\nIts workers may not enter ${webroot}`,
      hint: "Let them pass through every folder of that path (chmod o+x), and run this again.",
    };
  }
  return {
    cause: `${cause}\nIts configuration files seem to have a route, so a rule is in the way, or it has not been reloaded since they changed`,
    hint: `Reload ${label}, and run this again.${traced ? " If that does not help, run its `certctl issue` command with --edit-config, which adds a route." : ""}`,
  };
}

function isOpenToAll(folder: string): boolean {
  const mode = statSync(folder, { throwIfNoEntry: false })?.mode ?? 0o001;
  return (mode & 0o001) !== 0 && (folder === "/" || isOpenToAll(dirname(folder)));
}

/** The addresses that the CA will probably visit. Empty when the look-up fails or is slow. */
async function addressesOf(name: string, validation: Validation, signal?: AbortSignal): Promise<string[]> {
  if (isIP(name)) return [name];
  const limit = AbortSignal.timeout(LOOKUP_TIMEOUT);
  // A public CA never sees /etc/hosts, so it counts only for a name that no public CA can validate.
  const lookup =
    isSpecialUse(name) && !validation.dnsResolver
      ? localAddresses(name, limit)
      : new Lookup(validation, limit).addresses(name);
  const addresses = await lookup.catch(() => []);
  throwIfAborted(signal);
  return addresses;
}

function isLocal(address: string): boolean {
  const own = Object.values(networkInterfaces()).flatMap((entries) => entries ?? []);
  return address.startsWith("127.") || own.some((entry) => entry.address === address);
}

function entranceAt(address: string, entrances: Entrance[]): Entrance | undefined {
  const wildcard = isIP(address) === 6 ? "::" : "0.0.0.0";
  return (
    entrances.find(({ bound }) => bound === address) ?? entrances.find(({ bound }) => bound === wildcard)
  );
}
