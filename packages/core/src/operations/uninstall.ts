import { resolve } from "node:path";
import { CertctlError } from "../api/errors.ts";
import type { TargetInfo, TargetType, UninstallOptions } from "../api/targets.ts";
import { adapterFor, type Context, pluginFor } from "../context.ts";
import { awaitEdits, withDeployLock } from "../deploy/locks.ts";
import { recoverFiles } from "../deploy/recovery.ts";
import { distinctServers, isSameServer } from "../inventory/servers.ts";
import { type Target, wasServed, withTargets } from "../model/binding.ts";
import { currentVersion } from "../model/certificate.ts";
import { describeTarget } from "../model/target-info.ts";
import { withdrawEdit, withEditLock } from "../planner/edits.ts";
import { findCertificate, spellings } from "../reconcile/certificates.ts";
import { toCertctlError } from "../system/failure.ts";
import { refuseIfNeeded } from "./dependants.ts";
import { allTargets, namesIn, reportStrayLines } from "./stray-lines.ts";

/** Forgets targets. Their files stay, since the server may still need them. */
export async function uninstall(
  context: Context,
  given: string,
  type: TargetType | undefined,
  { editConfig = false, config = [] }: UninstallOptions,
): Promise<TargetInfo[]> {
  if (type !== undefined) pluginFor(context, type);
  // A patch that was applied by hand leaves lines for a certificate that may never have been issued.
  const entry = await findCertificate(context, given).catch((error) => {
    if (editConfig && type && toCertctlError(error).code === "NOT_FOUND") return undefined;
    throw error;
  });
  const name = entry?.id ?? spellings(given)[0] ?? given;
  const { bindings } = context.records;
  const work = async () => {
    const { targets = [], validation } = (await bindings.get(name))?.data ?? {};
    const dropped = targets.filter((target) => type === undefined || target.type === type);
    const edited: string[] = [];
    let servers: Target[] = [];
    if (editConfig) {
      await awaitEdits(context);
      await recoverFiles(context);
      servers = dropped.length > 0 || !type ? dropped : await serversWithLines(context, name, type, config);
      const editable = servers.filter(({ server }) => server.config.length > 0);
      for (const target of editable) await refuseIfNeeded(context, name, target);
      for (const target of editable)
        edited.push(
          ...(await withDeployLock(context, [target], {}, () => withdrawEdit(context, name, target))),
        );
    }
    if (dropped.length + edited.length === 0) {
      await reportStrayLines(context, servers);
      const searched = servers.flatMap(({ server }) => server.config).join(", ");
      const lines = searched && `, and no lines of certctl's in ${searched}`;
      const elsewhere = editConfig
        ? " For lines that belong to no target, give the type of server and --config FILE."
        : "";
      throw new CertctlError("NOT_FOUND", `${name} has no ${type ? `${type} ` : ""}target${lines}`, {
        hint: `\`certctl list\` shows where each certificate is installed.${elsewhere}`,
      });
    }
    if (edited[0])
      context.emit({ type: "done", name, message: `Took certctl's lines out of ${edited.join(", ")}` });
    else if (editConfig)
      context.emit({
        type: "notice",
        name,
        message: "The configuration has no lines of certctl's under this name",
      });
    if (edited[0] && validation?.traced) {
      const hint = `If it is no longer needed, run: certctl remove ${name}`;
      context.emit({
        type: "warning",
        name,
        message: "Its next renewal may miss the challenge route in those lines",
        hint,
      });
    }
    if (dropped.length > 0)
      await bindings.update(name, (binding) => withTargets(binding, { added: [], dropped }));
    await reportStrayLines(context, servers);
    if (entry && dropped.some((target) => wasServed(target) && target.server.config.length > 0) && !edited[0])
      context.emit({
        type: "warning",
        name,
        message:
          "The server goes on presenting it with no more renewals, and `certctl check` is critical until that ends",
        hint: `Give the site another certificate, or to leave it to others, run: certctl remove ${name}`,
      });
    return entry ? dropped.map((target) => describeTarget(target, currentVersion(entry.data))) : [];
  };
  return withEditLock(context, editConfig, undefined, work);
}

/** Where to look for lines that belong to no target: in `config`, else in the servers that we know, else in the default one. */
async function serversWithLines(
  context: Context,
  name: string,
  type: TargetType,
  config: string | string[],
): Promise<Target[]> {
  const paths = [config].flat().map((path) => resolve(path));
  const known = distinctServers(
    context,
    [...(await allTargets(context)).values()].flat().filter((each) => each.type === type),
  );
  const having: Target[] = [];
  for (const target of paths.length > 0 ? [] : known)
    if ((await namesIn(context, target)).includes(name)) having.push(target);
  if (having.length > 0) return having;

  const server = await (await adapterFor(context, { type })).findServer?.(paths);
  if (!server?.config[0]) return [];
  // A stand-in's only file is the configuration. A real target is better, as it knows how to reload.
  const standIn: Target = { type, server, files: [{ path: server.config[0], role: "cert" }] };
  return [known.find((each) => isSameServer(context, each, standIn)) ?? standIn];
}
