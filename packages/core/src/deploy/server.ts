import * as v from "valibot";
import { CertctlError } from "../api/errors.ts";
import { adapterFor, type Context, pluginFor, serverLabel } from "../context.ts";
import type { Host } from "../host/host.ts";
import { localAddressTest } from "../host/network.ts";
import type { Target } from "../model/binding.ts";
import type { Activation, ConfigProblem, FileChange, Listener, Server } from "../seams/adapter.ts";
import { damaged } from "../store/complaints.ts";
import { deniedToUs, messageOf } from "../system/failure.ts";
import { runHook } from "../system/process.ts";
import { acceptsConnections } from "./listener.ts";

// A target's server: opening it, whether it runs, and having it take new files.

/**
 * A server whose process we cannot find still counts as running if its ports answer. A service that we know only
 * by its address is stopped if that is closed, so that its reload command does not start what someone has stopped.
 */
export async function isStopped(
  host: Host,
  server: Server,
  target: Target,
  listeners: readonly Listener[],
): Promise<boolean> {
  const isRunning = await server.isRunning();
  if (isRunning) return false;
  if (listeners.length === 0) return isRunning === false && target.reloadCmd === undefined;
  if (isRunning === undefined) {
    const isLocal = localAddressTest(host);
    const isHere = ({ address }: Listener) => "path" in address || isLocal(address.host);
    if (target.state?.serial === undefined || !listeners.every(isHere)) return false;
  }
  const distinct = new Map(listeners.map((listener) => [JSON.stringify(listener.address), listener]));
  return !(await Promise.all([...distinct.values()].map(acceptsConnections))).includes(true);
}

/** Whether a complaint could be about the very files that we are about to replace. */
export function couldBeFixed(host: Host, problem: ConfigProblem, targets: readonly Target[]): boolean {
  const paths = targets.flatMap(({ files }) => files.map(({ path }) => path));
  if (problem.missingFile && paths.some((path) => !host.stat(path))) return true;
  return paths.some((path) => problem.output.includes(path));
}

export function brokenConfig(context: Context, target: Target, { output }: ConfigProblem): CertctlError {
  const label = serverLabel(context, target);
  return (
    deniedToUs(label, output) ??
    new CertctlError("CONFIG_BROKEN", `${label}'s configuration fails its own check\n${output}`, {
      hint: "Nothing was changed. Fix the configuration and run this again.",
    })
  );
}

/** A server, opened once for all the targets on it, whose configuration is checked at most once. */
export interface OpenServer {
  server: Server;
  problem(): Promise<ConfigProblem | undefined>;
}

export async function openServer(context: Context, target: Target): Promise<OpenServer> {
  const plugin = pluginFor(context, target.type);
  const settings = v.safeParse(plugin.settings, target.server);
  if (!settings.success)
    throw damaged(`of the ${plugin.label} target ${target.files[0]?.path}`, settings.issues[0].message);
  const opened = await (await adapterFor(context, target)).open(settings.output);
  const server = target.checkCmd ? withCheckCommand(opened, target.checkCmd) : opened;
  let checked: Promise<ConfigProblem | undefined> | undefined;
  return { server, problem: () => (checked ??= server.check()) };
}

/** The user's command runs wherever the server's own check does, after it. */
function withCheckCommand(server: Server, command: string): Server {
  const own = server.check.bind(server);
  const run = () =>
    runHook("check command", command).then(
      () => undefined,
      // It cannot say whether it has failed only for lack of our files, so it is taken to, while they are missing.
      (error) => ({ output: messageOf(error), missingFile: true }),
    );
  return Object.assign(server, { check: async () => (await own()) ?? run() });
}

/** Has the server take changed files, by the user's command if there is one. */
export function activate(
  server: Server,
  { reloadCmd }: Target,
  changes: FileChange[],
  timeout?: number,
): Promise<Activation> {
  const unique = [...new Map(changes.map((change) => [change.path, change])).values()];
  const env = { CERTCTL_FILES: unique.map(({ path }) => path).join("\n") };
  const command = async () =>
    void (await runHook("reload command", reloadCmd ?? "", { env, ...(timeout && { timeout }) }));
  return server.activate(unique, reloadCmd === undefined ? undefined : command);
}

/** Equal for targets that one reload serves. */
export function serverKey({ type, server, reloadCmd, checkCmd }: Target): string {
  return JSON.stringify([type, Object.entries(server).sort(), reloadCmd, ...(checkCmd ? [checkCmd] : [])]);
}
