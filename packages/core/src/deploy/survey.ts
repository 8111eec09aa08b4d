import { existsSync } from "node:fs";
import * as v from "valibot";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { pluginFor, serverLabel } from "../context.ts";
import type { Target } from "../model/binding.ts";
import type { Activation, ConfigProblem, FileChange, Listener, Server, Usage } from "../seams/adapter.ts";
import { damaged } from "../store/complaints.ts";
import { deniedToUs } from "../system/failure.ts";
import { findProgram, runHook } from "../system/process.ts";
import { covers } from "../x509/names.ts";
import { checkWritable, examine } from "./installed-file.ts";
import { certificateIn, checkSites, type Destination, usageOf } from "./plan.ts";
import { acceptsConnections } from "./probe.ts";
import { readableBy } from "./readable.ts";

// What can be learnt about a server without changing anything.

/** A server whose process we cannot find still counts as running if its ports answer. */
export async function isStopped(
  server: Server,
  target: Target,
  listeners: readonly Listener[],
): Promise<boolean> {
  if ((await server.isRunning()) !== false) return false;
  if (listeners.length === 0) return target.reloadCmd === undefined;
  const distinct = new Map(listeners.map((listener) => [JSON.stringify(listener.address), listener]));
  return !(await Promise.all([...distinct.values()].map(acceptsConnections))).includes(true);
}

/** Whether a complaint could be about the very files that we are about to replace. */
export function couldBeMended(problem: ConfigProblem, targets: readonly Target[]): boolean {
  const paths = targets.flatMap(({ files }) => files.map(({ path }) => path));
  if (problem.missingFile && paths.some((path) => !existsSync(path))) return true;
  return paths.some((path) => problem.message.includes(path));
}

export function brokenConfig(context: Context, target: Target, { message }: ConfigProblem): CertctlError {
  const label = serverLabel(context, target);
  return (
    deniedToUs(label, message) ??
    new CertctlError("CONFIG_BROKEN", `${label}'s configuration was broken before certctl came\n${message}`, {
      hint: "Nothing was changed. Mend the configuration and run this again.",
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
  const server = await (await plugin.load()).open(settings.output);
  let checked: Promise<ConfigProblem | undefined> | undefined;
  return { server, problem: () => (checked ??= server.check()) };
}

/** Has the server take changed files, by the user's command if there is one. */
export function activate(server: Server, { reloadCmd }: Target, changes: FileChange[]): Promise<Activation> {
  const unique = [...new Map(changes.map((change) => [change.path, change])).values()];
  const env = { CERTCTL_FILES: unique.map(({ path }) => path).join("\n") };
  const command = async () => void (await runHook("reload command", reloadCmd ?? "", { env }));
  return server.activate(unique, reloadCmd === undefined ? undefined : command);
}

/** Equal for targets that one reload serves. */
export function serverKey({ type, server, reloadCmd }: Target): string {
  return JSON.stringify([type, Object.entries(server).sort(), reloadCmd]);
}

export interface Survey {
  stopped: boolean;
  /** The configuration names certificate files that do not exist, so it cannot be loaded. */
  lacksFiles: boolean;
  usage: Usage;
}

/** Checks that a target could be written and its server reloaded. With `othersMayMend`, a missing file is the caller's to judge. */
export async function rehearseTarget(
  context: Context,
  destination: Destination,
  { server, problem }: OpenServer,
  isNew: boolean,
  othersMayMend = false,
): Promise<Survey> {
  const { target, outline } = destination;
  const usage = usageOf(destination, server);
  const files = target.files.map((file) => readableBy(usage.reader, examine(file, target), target));
  checkSites(destination, usage, certificateIn(files[0]), isNew);
  files.forEach(checkWritable);
  const found = await problem();
  // Before its edit, the configuration may not name our files at all. Then what it misses is another's.
  const isUnnamed = destination.edit && (usage.listeners.length === 0 || usage.hint);
  const isLeftOpen = othersMayMend && found?.missingFile && !destination.edit;
  if (found && !isLeftOpen && (isUnnamed || !couldBeMended(found, [target])))
    throw brokenConfig(context, target, found);

  for (const conflict of isNew ? (usage.conflicts ?? []) : []) {
    // It cannot be loaded without its certificate, so it would be our files that put the second block live.
    if (found?.missingFile)
      throw new CertctlError("CONFIG_UNCLEAR", `One site would hide another: ${conflict}`, {
        hint: `Nothing was changed. Remove the block that you added. With --edit-config, certctl adds TLS to the one that has the site.`,
      });
    context.emit({
      type: "warning",
      name: outline.name,
      message: `${serverLabel(context, target)}: ${conflict}`,
      hint: "Remove the block that is hidden.",
    });
  }

  if (isNew && usage.elsewhere.length > 0) {
    const message = `This host does not hold ${usage.elsewhere.join(", ")}, so ${serverLabel(context, target)} is not asked there`;
    context.emit({ type: "warning", name: outline.name, message });
  }
  const stopped = await isStopped(server, target, usage.listeners);
  if (target.reloadCmd !== undefined) checkCommand(target.reloadCmd);
  else if (!stopped && (await server.isRunning()) === false) {
    throw new CertctlError(
      "SERVER_NOT_FOUND",
      `Something answers on ${serverLabel(context, target)}'s ports, but its process was not found`,
      {
        hint: "Check the pid file in its configuration, or say how to reload it with --reload-cmd.",
      },
    );
  }
  const uncovered = usage.sites.flat().filter((name) => !covers(outline.names, name));
  if (isNew && uncovered.length > 0) {
    context.emit({
      type: "warning",
      name: outline.name,
      message: `${serverLabel(context, target)} also shows it for ${[...new Set(uncovered)].join(", ")}, which it does not cover`,
      hint: `If clients use those names, ${outline.isBought ? "request" : "issue"} it again with them.`,
    });
  }
  if (isNew && usage.hint && !destination.edit && target.verify === undefined) {
    const message = `${serverLabel(context, target)}'s configuration does not name ${target.files[0]?.path}`;
    context.emit({ type: "warning", name: outline.name, message, hint: usage.hint });
  }
  return { stopped, usage, lacksFiles: found?.missingFile === true };
}

const SHELL_WORDS =
  /^(cd|if|for|while|case|exec|exit|set|test|true|false|kill|echo|export|command|eval|trap|umask|\.)$/;

/** A reload command cannot be tried without reloading, but its program can be looked for. */
function checkCommand(command: string): void {
  const program = /^\s*(\/[\w./-]+|[\w.-]+)(\s|$)/.exec(command)?.[1];
  if (!program || SHELL_WORDS.test(program)) return;
  if (program.startsWith("/") ? existsSync(program) : findProgram(program)) return;
  throw new CertctlError("RELOAD_FAILED", `The reload command's program ${program} does not exist`, {
    hint: "Install again with a --reload-cmd that works here.",
  });
}
