import { dirname } from "node:path";
import type { CertificateOutline, EditWishes, Host, TargetFile } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { covers } from "@certctl/core/x509";
import { isStockPair } from "../catch-all.ts";
import { describeEnding, endingFor, requestFor, sitesFor, toRoute } from "../challenge/route.ts";
import { type Ending, URI } from "../challenge/trace.ts";
import { walk } from "../challenge/walk.ts";
import { sitesForNames } from "../config/match.ts";
import type { Layout } from "../config/sites.ts";
import { findFiles } from "../placement.ts";
import { UsageIndex } from "../usage.ts";
import { isAdded } from "./draft.ts";
import type { Destination } from "./lines.ts";

// What keeps a certificate from being validated and served, as the configuration stands.

/** The files that the configuration has for it, or why it needs its own. Throws where no edit would help. */
export function assessFiles(
  layout: Layout,
  onDisk: Layout,
  certificate: CertificateOutline,
  installed: string[] | undefined,
): TargetFile[] | CertctlError {
  let files: TargetFile[];
  try {
    files = findFiles(layout, certificate, installed);
  } catch (error) {
    const isPlain = sitesForNames(layout, certificate.names).every(
      ({ pairs }) => pairs.length <= 1 && pairs.every((pair) => pair.certificate.path && pair.key?.path),
    );
    if (error instanceof CertctlError && isPlain) return error;
    throw error;
  }
  const path = files[0]?.path ?? "";
  const conflict = (message: string) => new CertctlError("PATH_CONFLICT", message, { hint: "" });
  if (isStockPair(layout.host, path))
    return conflict(`${path} is the machine's stock certificate, which other services share`);
  // A site that a planned edit moves elsewhere counts too, since that edit may yet fail.
  const strangers = [...new Set([layout, onDisk])]
    .flatMap((each) => indexOf(each).of(certificate, files).sites)
    .filter((names) => !names.some((name) => covers(certificate.names, name)));
  if (strangers.length === 0) return files;
  return conflict(
    `${path} also serves ${[...new Set(strangers.flat())].slice(0, 20).join(", ")}, which this certificate does not cover`,
  );
}

const indexes = new WeakMap<Layout, UsageIndex>();

function indexOf(layout: Layout): UsageIndex {
  const index = indexes.get(layout) ?? new UsageIndex(layout);
  indexes.set(layout, index);
  return index;
}

export interface RouteNeeds {
  /** By name, where its challenges will go. */
  endings: Map<string, Ending>;
  /** By name, why it needs a route. */
  lacks: Map<string, string>;
  destination: Destination;
}

export function assessRoute(
  layout: Layout,
  names: string[],
  prefix: string,
  { webroots, port, socket, unrouted = [] }: NonNullable<EditWishes["challenges"]>,
  eager: boolean,
): RouteNeeds {
  const { host } = layout;
  // Where no port of ours is in reach, a webroot is the only way.
  const webroot = webroots.find((each) => socket || (isWritable(host, each) && isOpenToWorkers(host, each)));
  const destination = webroot ? { webroot } : { address: "127.0.0.1", port };
  const objectionTo = (name: string, ending: Ending): string | undefined => {
    if ("obstacle" in ending) return undefined;
    if ("webroot" in ending && !isWritable(host, ending.webroot))
      return `nginx looks for the challenge of ${name} under ${ending.webroot}, which cannot be written`;
    if ("port" in ending && socket)
      return `nginx hands the challenge of ${name} to ${describeEnding(ending)}, where certctl cannot listen`;
    if (unrouted.includes(name) && !hasOurRoute(layout, name))
      return `nginx does not answer the challenge of ${name} from ${describeEnding(ending)}`;
    if (
      "port" in ending &&
      ending.port !== port &&
      isApplications(host, ending, eager) &&
      !hasOurRoute(layout, name)
    )
      return `nginx hands the challenge of ${name} to the application on ${describeEnding(ending)}`;
    return undefined;
  };
  const endings = new Map(
    names.map((name): [string, Ending] => {
      const ending = endingFor(layout, name, prefix);
      const obstacle = objectionTo(name, ending);
      return [name, obstacle ? { obstacle } : ending];
    }),
  );
  const lacks = new Map<string, string>();
  for (const [name, ending] of toRoute(endings) ? [] : endings) {
    if (webroot && "webroot" in ending) continue;
    lacks.set(
      name,
      "obstacle" in ending
        ? ending.obstacle
        : `nginx routes the challenge of ${name} unlike the other names'`,
    );
    endings.set(name, destination);
  }
  return { endings, lacks, destination };
}

/**
 * An application may be down just now, and another certctl may be validating on its own port. So one sign that the
 * port is an application's is enough where an edit was asked for, and otherwise it takes both.
 */
function isApplications(
  host: Host,
  { port, isBroad = false }: Extract<Ending, { port: number }>,
  eager: boolean,
): boolean {
  const isInUse = () => host.network.sockets().some((socket) => socket.port === port);
  return eager ? isBroad || isInUse() : isBroad && isInUse();
}

/** Whether an earlier edit routes the name's challenges. A second route would change nothing. */
function hasOurRoute(layout: Layout, name: string): boolean {
  const request = requestFor(name);
  return sitesFor(layout, request).every((site) =>
    walk(site, request, URI).locations.some(({ block }) => block.some(({ span }) => isAdded(span))),
  );
}

function nearestExisting(host: Host, path: string): string {
  return host.stat(path) ? path : nearestExisting(host, dirname(path));
}

function isWritable(host: Host, folder: string): boolean {
  return host.mayWrite(nearestExisting(host, `${folder}/.well-known/acme-challenge`));
}

/** The workers run as a user of their own, who must be able to pass through every folder on the way. */
function isOpenToWorkers(host: Host, folder: string): boolean {
  const path = nearestExisting(host, folder);
  return (
    ((host.stat(path)?.mode ?? 0) & 0o001) !== 0 && (path === "/" || isOpenToWorkers(host, dirname(path)))
  );
}
