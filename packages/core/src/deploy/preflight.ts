import { CertctlError } from "../api/errors.ts";
import { type Context, serverLabel } from "../context.ts";
import type { Host } from "../host/host.ts";
import { describeRival, OtherRenewers } from "../renewers/renewers.ts";
import type { Server } from "../seams/adapter.ts";
import { type CaMaterial, caFileContent } from "./clients/ca-files.ts";
import { GateReader } from "./clients/gates.ts";
import { checkWritable, examine } from "./files/installed-file.ts";
import { isCaFile, newCaFiles } from "./files/material.ts";
import { readableBy } from "./files/readable.ts";
import type { Destination, LocalUsage } from "./plan.ts";
import { certificateIn, checkSites, namesOurFiles, usageOf } from "./plan.ts";
import { brokenConfig, couldBeFixed, isStopped, type OpenServer } from "./server.ts";

// Whether a deploy could succeed, as far as that shows without changing anything.

export interface Preflight {
  stopped: boolean;
  /** The configuration names certificate files that do not exist, so it cannot be loaded. */
  lacksFiles: boolean;
  usage: LocalUsage;
}

/** Checks that a target could be written and its server reloaded. With `othersMayFix`, a missing file is left to the caller. */
export async function preflight(
  context: Context,
  destination: Destination,
  { server, problem }: OpenServer,
  isNew: boolean,
  othersMayFix = false,
): Promise<Preflight> {
  const { host } = context;
  const { target, edit } = destination;
  const usage = usageOf(host, destination, server);
  const files = target.files.map((file) => readableBy(host, usage.reader, examine(file, target), target));
  checkSites(destination, usage, certificateIn(files[0]), isNew);
  files.forEach(checkWritable);
  if (isNew && usage.kind === "unused" && usage.isRefused && target.server.container)
    throw new CertctlError("CONFIG_UNCLEAR", `No client could get it: ${usage.unverifiable}`, {
      hint: usage.hint,
    });
  const found = await problem();
  // Before its edit, the configuration may not name our files at all. Then what it misses is another's.
  const isUnnamed = edit && !namesOurFiles(usage);
  const isLeftOpen = othersMayFix && found?.missingFile && !edit;
  if (found && !isLeftOpen && (isUnnamed || !couldBeFixed(host, found, [target])))
    throw brokenConfig(context, target, found);
  // It cannot be loaded without its certificate, so it would be our files that put the second block live.
  if (isNew && found?.missingFile && usage.conflicts?.[0])
    throw new CertctlError(
      "CONFIG_UNCLEAR",
      `Two server blocks have the same name and port: ${usage.conflicts[0]}`,
      {
        hint: `Nothing was changed. Remove the block that you added. With --edit-config, certctl adds TLS to the one that has the site.`,
      },
    );

  const stopped = await isStopped(host, server, target, usage.listeners);
  if (target.reloadCmd !== undefined) checkCommand(host, target.reloadCmd);
  else if (!stopped && (await server.isRunning()) === false) {
    throw new CertctlError(
      "SERVER_NOT_FOUND",
      `Something answers on ${serverLabel(context, target)}'s ports, but its process was not found`,
      { hint: "Check the pid file in its configuration, or say how to reload it with --reload-cmd." },
    );
  }
  const obstacle =
    stopped || target.reloadCmd !== undefined ? undefined : await server.whyUnreloadable?.(target.files);
  if (obstacle)
    throw new CertctlError("RELOAD_FAILED", obstacle, {
      hint: "For a server in a container, install it with --container NAME. Otherwise add --reload-cmd COMMAND.",
    });
  if (isNew) warnOfNewTarget(context, destination, usage);
  return { stopped, usage, lacksFiles: found?.missingFile === true };
}

/** Refuses a first CRL file with which the server would turn away the clients of a CA that it trusts. */
export function checkLockOut(
  context: Context,
  destination: Destination,
  server: Server,
  trust: CaMaterial,
): void {
  const { host } = context;
  const { target } = destination;
  const crl = newCaFiles(target).find(({ role }) => role === "crl")?.path;
  if (!crl) return;
  const gates = (server.gates?.() ?? []).filter(
    ({ crlFile }) => crlFile && host.realPath(crlFile) === host.realPath(crl),
  );
  if (gates.length === 0) return;
  const files = target.files.filter(({ role }) => isCaFile(role)).map((file) => examine(file, target));
  const planned = files.map((file) => ({
    path: file.path,
    content: caFileContent(file, trust, target.state?.digests[file.path]),
  }));
  const label = serverLabel(context, target);
  const [now, then] = [[], planned].map((each) => new GateReader(host, label, [destination], [crl], each));
  // A file that is there and lacks that CRL has locked them out already.
  for (const gate of gates.filter((each) => !(host.stat(crl)?.size && now?.lackingCrl(each, crl)))) {
    const others = then?.lackingCrl(gate, crl);
    if (others)
      throw new CertctlError(
        "PATH_CONFLICT",
        `${label} would refuse the clients of ${others}, which ${gate.place} trusts: ${crl} would have no CRL from that CA`,
        {
          hint: `Nothing was changed. Put that CA's current CRL in ${crl}, where certctl keeps it beside its own, and run this again.`,
        },
      );
  }
}

function warnOfNewTarget(context: Context, { outline, target, edit }: Destination, usage: LocalUsage): void {
  const label = serverLabel(context, target);
  const warn = (message: string, hint?: string) =>
    context.emit({ type: "warning", name: outline.name, message, ...(hint && { hint }) });
  const path = target.files[0]?.path ?? "";
  const { unplanned } = context.host;
  const rival = unplanned.once("other renewers", () => new OtherRenewers(unplanned)).ofOwnFile(path);
  if (rival) context.emit({ type: "warning", name: outline.name, ...describeRival(rival, path) });
  if (/\bdocker\b[^;&|]*\bkill\b/.test(target.reloadCmd ?? ""))
    warn(
      "After `docker kill`, Docker takes the container for stopped by hand, and may not start it after a reboot",
      "Install with --container NAME and no --reload-cmd, or reload with `docker exec NAME nginx -s reload`.",
    );
  for (const conflict of usage.conflicts ?? [])
    warn(`${label}: ${conflict}`, "Remove the block that is hidden.");
  if (usage.elsewhere.length > 0)
    warn(`This host does not hold ${usage.elsewhere.join(", ")}, so ${label} is not asked there`);
  if (usage.kind === "other-files" && !edit && target.verify === undefined)
    warn(`${label}'s configuration does not name ${target.files[0]?.path}`, usage.hint);
}

const SHELL_WORDS =
  /^(cd|if|for|while|case|exec|exit|set|test|true|false|kill|echo|export|command|eval|trap|umask|\.)$/;

/** A reload command cannot be tried without reloading, but its program can be looked for. */
function checkCommand(host: Host, command: string): void {
  const program = /^\s*(\/[\w./-]+|[\w.-]+)(\s|$)/.exec(command)?.[1];
  if (!program || SHELL_WORDS.test(program)) return;
  if (program.startsWith("/") ? host.stat(program) : host.findProgram(program)) return;
  throw new CertctlError("RELOAD_FAILED", `The reload command's program ${program} does not exist`, {
    hint: "Install again with a --reload-cmd that works here.",
  });
}
