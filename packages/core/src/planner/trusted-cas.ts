import { dirname, resolve } from "node:path";
import type { InstallOptions } from "../api/targets.ts";
import { listIssued } from "../ca/issued.ts";
import type { Context } from "../context.ts";
import { isCaFile } from "../deploy/files/material.ts";
import { casOf, isRemoteCa, isSameTarget, type Target, withCas } from "../model/binding.ts";
import { spellCa } from "./ca-choice.ts";

// `install --ca` on a target that has CA files already, as during a change of root.

const caPaths = ({ files }: Target) => files.filter(({ role }) => isCaFile(role)).map(({ path }) => path);

/**
 * Certificates that share a CA file must agree on what is in it, so its CAs are changed for all of them before
 * `prepare` checks that, and changed back if it refuses. `sharers` are the other certificates.
 */
export async function withChangedCas<T>(
  context: Context,
  name: string,
  options: InstallOptions,
  prepare: () => Promise<T>,
): Promise<{ prepared: T; sharers: string[] }> {
  const { bindings } = context.records;
  const given = [options.ca ?? []].flat();
  const targets = given.length > 0 ? (await bindings.get(name))?.data.targets : undefined;
  const [own, ...alike] = targets?.filter((each) => isMeant(each, options)) ?? [];
  if (!own || alike.length > 0 || caPaths(own).length === 0)
    return { prepared: await prepare(), sharers: [] };

  const cas = [...new Set(await Promise.all(given.map((each) => spellCa(context, each))))];
  const shared: [string, Target][] = [];
  for (const other of cas.join() === casOf(own).join() ? [] : await bindings.ids())
    for (const target of (await bindings.get(other).catch(() => undefined))?.data.targets ?? [])
      if (caPaths(target).some((path) => caPaths(own).includes(path))) shared.push([other, target]);
  const setCas = async (casFor: (target: Target) => string[]) => {
    for (const [owner, target] of shared) {
      const changed = (each: Target) => (isSameTarget(each, target) ? withCas(each, casFor(target)) : each);
      await bindings.update(
        owner,
        (binding) => binding && { ...binding, targets: binding.targets.map(changed) },
      );
    }
  };
  try {
    await setCas(() => cas);
    const prepared = await prepare();
    const sharers = [...new Set(shared.map(([owner]) => owner))].filter((owner) => owner !== name);
    for (const other of sharers)
      context.emit({
        type: "notice",
        name,
        message: `${other} keeps the same CA file, so it changes with it`,
      });
    for (const dropped of casOf(own).filter((each) => !cas.includes(each) && !isRemoteCa(each)))
      await warnOfLockOut(context, name, dropped);
    return { prepared, sharers };
  } catch (error) {
    await setCas(casOf);
    throw error;
  }
}

/** Whether every path that the options give is this target's. Otherwise they describe another. */
function isMeant(target: Target, { type, dir, pem, config, caFile, crlFile }: InstallOptions): boolean {
  const files = target.files.map(({ path }) => path);
  const known = [...files, ...files.slice(0, 1).map(dirname), ...target.server.config];
  const paths = [dir, pem, config, caFile, crlFile].flat().filter((path) => path !== undefined);
  return target.type === type && paths.every((path) => known.includes(resolve(path)));
}

async function warnOfLockOut(context: Context, name: string, ca: string): Promise<void> {
  // A CA that is damaged is one that the user may well be moving away from.
  const issued = await listIssued(context, { name: ca }).catch(() => []);
  const valid = issued.filter(({ status }) => status === "valid").length;
  if (valid === 0) return;
  context.emit({
    type: "warning",
    name,
    message: `This server no longer trusts the CA ${ca}, which has ${valid} valid certificate${valid === 1 ? "" : "s"}`,
    hint: `To trust it as well, run this again with --ca ${ca} added.`,
  });
}
