import type { CertificateOutline, Host, Placement, TargetFile } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { deniedToUs, invalidOption } from "@certctl/core/system";
import { readLayout } from "./config/sites.ts";
import { filesIn, findFiles } from "./placement.ts";
import type { LocateOptions, ServerSettings } from "./plugin.ts";
import { type Binary, findBinary } from "./process/binary.ts";
import {
  check,
  defaultConfig,
  type Instance,
  loadInstance,
  masterOf,
  runningConfigs,
  settingsOf,
} from "./process/instance.ts";
import { UsageIndex } from "./usage.ts";

export async function locate(
  host: Host,
  certificate: CertificateOutline,
  options: LocateOptions,
): Promise<Placement> {
  const chosen = options.dir ? filesIn(options.dir) : undefined;
  const instance = await instanceFor(host, options);
  if (!instance) return { files: chosen ?? [], server: { config: [] } };
  const files =
    chosen ??
    (await unlessBroken(instance, () => findFiles(instance.layout, certificate, options.installed)));
  return { files, server: await settingsOf(instance) };
}

/** The nginx that the user means. Undefined when it is out of our sight, which takes --dir and --reload-cmd. */
export async function instanceFor(host: Host, options: LocateOptions): Promise<Instance | undefined> {
  const { config, dir, hasReloadCommand } = options;
  const binary = await findBinary(host);
  let known = config;
  if (dir && hasReloadCommand && config.length === 0) {
    // The command may well reload a container, and an nginx on this host be a bystander.
    known = await configsNaming(host, filesIn(dir), binary);
    if (known.length !== 1) return undefined;
  }
  const instance = await findInstance(host, { config: known }, binary);
  if (!binary && !hasReloadCommand && !(await masterOf(instance))) throw notFound("nginx is not installed");
  return instance;
}

/** The configuration that the settings name, else the one that nginx runs with. */
export async function findInstance(
  host: Host,
  { config, prefix }: ServerSettings,
  found?: Binary,
): Promise<Instance> {
  const binary = found ?? (await findBinary(host));
  if (config.length > 1) {
    throw invalidOption("nginx has one main configuration file", "Give --config once.");
  }
  const file = config[0] ?? (await defaultConfig(host, binary));
  if (!file) throw notFound(binary ? "Cannot find nginx's configuration" : "nginx is not installed");
  return loadInstance(host, file, prefix, binary);
}

/** A lost semicolon can hide a site. Then the fault to report is the one that nginx sees. */
export async function unlessBroken<T>(instance: Instance, search: () => T): Promise<T> {
  try {
    return search();
  } catch (cause) {
    const problem = await check(instance);
    if (!problem || problem.missingFile) throw cause;
    throw (
      deniedToUs("nginx", problem.output) ??
      new CertctlError("CONFIG_BROKEN", `nginx rejects its configuration as it is\n${problem.output}`, {
        hint: "Fix it until `nginx -t` passes, then run the command again.",
        cause,
      })
    );
  }
}

async function configsNaming(host: Host, files: TargetFile[], binary: Binary | undefined): Promise<string[]> {
  const candidates = new Set([...(await runningConfigs(host, binary)), await defaultConfig(host, binary)]);
  return [...candidates].flatMap((file) => {
    try {
      const index = file && host.once(`nginx usage ${file}`, () => new UsageIndex(readLayout(host, file)));
      return index && files.some(({ path }) => index.mentions(path)) ? [file] : [];
    } catch {
      return [];
    }
  });
}

function notFound(message: string): CertctlError {
  return new CertctlError("SERVER_NOT_FOUND", message, {
    hint: "Put nginx on the PATH and name its main file with --config. For one in a container, give --container NAME.",
  });
}
