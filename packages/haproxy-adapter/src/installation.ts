import { dirname } from "node:path";
import { type Host, type Reader, vouchesFor } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { Environment, type Variables } from "./config/environment.ts";
import type { Config } from "./config/model.ts";
import { readConfig } from "./config/read.ts";
import { valuesOf } from "./config/words.ts";
import { unclear } from "./errors.ts";
import { Inventory } from "./inventory.ts";
import type { ServerSettings } from "./plugin.ts";
import { type Instance, isTrusted, listInstances, runsConfig } from "./process/instance.ts";
import { readerOf, readerOfStopped } from "./process/reader.ts";
import { unitOf } from "./process/systemd.ts";

export const DEFAULT_CONFIG = "/etc/haproxy/haproxy.cfg";

/** A configuration as its HAProxy sees it: with that process's other files, folder and variables. */
export interface Installation {
  host: Host;
  /** The `-f` arguments. */
  paths: string[];
  cwd: string;
  variables: Variables;
  config: Config;
  /** Made on first use, since it looks at every certificate file. */
  inventory(): Inventory;
  program: string | undefined;
  instance: Instance | undefined;
  /** Who loads the files, when that is not root. */
  reader?: Reader;
  /** The process is another user's, and nothing shows that it is the real server. */
  isStranger?: boolean;
}

export function openInstallation(host: Host, settings: ServerSettings): Promise<Installation> {
  return host.once(`haproxy ${JSON.stringify(settings)}`, () => findInstallation(host, settings));
}

async function findInstallation(host: Host, settings: ServerSettings): Promise<Installation> {
  const candidates = listInstances(host).filter((instance) => runsConfig(host, instance, settings.config));
  // Whoever owns a configuration file already decides what `haproxy -c` runs.
  const owners = settings.config.map((path) => host.stat(path)?.uid);
  const trusted = candidates.filter((each) => isTrusted(each) || owners.includes(each.uid));
  if (trusted.length === 1) return read(host, settings, trusted[0]);

  const unaided = await read(host, settings, undefined);
  const recorded = pidIn(host, unaided.config.pidFile);
  const named = candidates.find(({ pid }) => pid === recorded);
  if (named && trusted.includes(named)) return read(host, settings, named);
  // Another user's process is asked to reload, but has no say in what we read or run.
  if (trusted.length === 0) return withOtherUser(settings, unaided, named ?? candidates[0]);

  const current = trusted.filter(({ pid, args, isMaster }) => {
    const [pidFile] = valuesOf(args, "-p");
    return pidFile?.startsWith("/") ? pidIn(host, pidFile) === pid : isMaster;
  });
  if (current.length <= 1) return read(host, settings, current[0] ?? trusted[0]);
  throw severalInstances(current, "Name all of the right one's files with --config, or give each a pidfile.");
}

/**
 * The reader is given access to private keys, and anyone can start a process called haproxy. So its user
 * counts only if systemd or the pid file vouches for the process.
 */
async function withOtherUser(settings: ServerSettings, unaided: Installation, instance?: Instance) {
  const { host, pidFile } = unaided.config;
  const isVouchedFor =
    instance &&
    ((pidFile && pidIn(host, pidFile) === instance.pid && vouchesFor(host, pidFile, instance.uid)) ||
      (await unitOf(host, instance.pid)));
  if (!isVouchedFor) {
    const isStranger = instance && readerOf(instance, unaided.config) !== undefined;
    return { ...unaided, instance, isStranger, reader: await readerOfStopped(host, settings.config) };
  }
  const installation = await read(host, settings, undefined, ownVariables(instance));
  return { ...installation, instance, reader: readerOf(instance, installation.config) };
}

/** What HAProxy puts into its own environment before it reads the configuration. */
function ownVariables(instance: Instance | undefined): [string, string][] {
  const peers = valuesOf(instance?.args ?? [], "-L").slice(-1);
  const variables = peers.map((peer): [string, string] => ["HAPROXY_LOCALPEER", peer]);
  return instance?.isMaster ? [...variables, ["HAPROXY_MWORKER", "1"]] : variables;
}

/** The configuration to use when the user names none. */
export function findConfig(host: Host): string[] {
  const instances = listInstances(host).filter(isTrusted);
  const [instance, ...others] = new Map(instances.map((each) => [each.config.join("\0"), each])).values();
  if (instance && others.length === 0) return instance.config;
  if (host.stat(DEFAULT_CONFIG)) return [DEFAULT_CONFIG];
  const hint = "Name its configuration with --config FILE.";
  if (instance) throw severalInstances([instance, ...others], hint);
  throw new CertctlError("SERVER_NOT_FOUND", `HAProxy is not running, and there is no ${DEFAULT_CONFIG}`, {
    hint: `${hint} For one in a container, give --container NAME.`,
  });
}

export function pidIn(host: Host, pidFile: string | undefined): number | undefined {
  if (!pidFile || !host.stat(pidFile)?.isFile()) return undefined;
  return Number.parseInt(host.read(pidFile, 1024 * 1024).toString(), 10) || undefined;
}

async function read(
  host: Host,
  settings: ServerSettings,
  instance: Instance | undefined,
  own = ownVariables(instance),
): Promise<Installation> {
  const paths = instance?.config ?? settings.config;
  const known = instance?.cwd ?? settings.prefix;
  const [first = "/"] = paths;
  const cwd = known ?? (host.stat(first)?.isDirectory() ? first : dirname(first));
  const environment = new Environment(host, instance?.environment, own);
  const program = host.findProgram("haproxy");
  const config = await readConfig(paths, { host, environment, cwd, cwdKnown: known !== undefined, program });
  const reader = instance && readerOf(instance, config);
  const variables = environment.mentioned();
  let made: Inventory | undefined;
  const inventory = () => (made ??= new Inventory(config));
  return { host, paths, cwd, variables, config, inventory, program, instance, reader };
}

function severalInstances(instances: Instance[], hint: string): CertctlError {
  const lines = instances.map(({ pid, config }) => `pid ${pid}: ${config.join(", ")}`);
  return unclear("More than one HAProxy is running", hint, lines);
}
