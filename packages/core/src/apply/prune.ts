import type { AppliedCertificate } from "../api/apply.ts";
import { type Context, isShared } from "../context.ts";
import { isCaFile } from "../deploy/files/material.ts";
import { PathOwners } from "../deploy/files/path-owners.ts";
import { casOf, isSameTarget, type Target, withCas, withTargets } from "../model/binding.ts";
import { remove } from "../operations/remove.ts";
import { toCertctlError } from "../system/failure.ts";
import type { Plan } from "./plan.ts";

// Targets are let go of before the deploy, since a path has one owner and a retired server must not fail the run.
// They are taken back if the run fails. Certificates are deleted last, since that cannot be undone.

/** A certificate that is to be pruned gives up, beforehand, the files that a listed one takes over. */
export async function handOverPaths(
  { records: { bindings } }: Context,
  { planned, unlisted }: Plan,
): Promise<void> {
  const taken = new Set(planned.flatMap(({ prepared }) => prepared.targets.added.flatMap(ownPaths)));
  for (const [name, targets] of unlisted) {
    const dropped = targets.filter((target) => ownPaths(target).some((path) => taken.has(path)));
    if (dropped.length > 0)
      await bindings.update(name, (binding) => withTargets(binding, { added: [], dropped }));
  }
}

/** Records again the targets and CA files that were let go of, except where another now has their paths. */
export async function takeBack(context: Context, { planned, unlisted }: Plan): Promise<void> {
  const { bindings } = context.records;
  const owners = await PathOwners.read(context);
  const isFree = (name: string, target: Target) => {
    try {
      owners.claim(name, target);
      return true;
    } catch {
      return false;
    }
  };
  const losers = [...planned, ...[...unlisted].map(([name, had]) => ({ name, had, unlisted: had }))];
  for (const { name, had, unlisted: dropped } of losers) {
    const has = (await bindings.get(name))?.data.targets ?? [];
    const used = has.flatMap(ownPaths);
    const added = [
      ...has.flatMap((target) => withFormerCaFiles(target, had) ?? []),
      ...dropped.filter((target) => !ownPaths(target).some((path) => used.includes(path))),
    ].filter((target) => isFree(name, target));
    if (added.length === 0) continue;
    await bindings.update(name, (binding) => {
      const now = binding?.targets ?? [];
      const kept = now.map((target) => added.find((each) => isSameTarget(each, target)) ?? target);
      return { ...binding, targets: [...new Set([...kept, ...added])] };
    });
  }
}

/** Undefined if the target has lost none. */
function withFormerCaFiles(target: Target, had: readonly Target[]): Target | undefined {
  const old = had.find((each) => isSameTarget(each, target));
  const lost = old?.files.filter(
    ({ path, role }) =>
      isCaFile(role) && !target.files.some((each) => each.role === role || each.path === path),
  );
  if (!old || !lost?.length) return undefined;
  return withCas(
    { ...target, files: [...target.files, ...lost] },
    casOf(target.ca === undefined ? old : target),
  );
}

/** Without the CA files, which certificates may share. */
function ownPaths({ files }: Target): string[] {
  return files.filter(({ role }) => !isCaFile(role)).map(({ path }) => path);
}

/** Other hosts may still need a certificate in a shared store, so there only this host lets go of it. */
export async function removeOne(
  context: Context,
  name: string,
  dryRun: boolean,
): Promise<AppliedCertificate> {
  const change = isShared(context)
    ? "Forgetting its targets and hooks on this host"
    : "Deleting it and its keys; installed files stay";
  const result = { name, changes: [change], targets: [] };
  try {
    if (!dryRun) await (isShared(context) ? context.records.bindings.delete(name) : remove(context, name));
    return { ...result, ok: true, action: "removed" };
  } catch (cause) {
    return { ...result, ok: false, action: "failed", error: toCertctlError(cause).toJSON() };
  }
}
