import { CertctlError } from "../api/errors.ts";
import { type Context, serverLabel } from "../context.ts";
import type { Material } from "../deploy/files/material.ts";
import { withDeployLock } from "../deploy/locks.ts";
import { isBare, placePlaceholders, removePlaceholder } from "../deploy/placeholder.ts";
import { type Destination, namesOurFiles } from "../deploy/plan.ts";
import { serverKey } from "../deploy/server.ts";
import type { Target } from "../model/binding.ts";
import { outlineOf } from "../reconcile/certificates.ts";
import { trustedCasOf } from "../reconcile/trusted-cas.ts";
import { needsRouteFirst } from "./routes.ts";
import type { Entry } from "./run.ts";

// A server cannot load a site whose certificate is missing, and the challenge needs the site. A placeholder breaks
// that circle. The server loads no site while any certificate is missing, so all that it misses get one at once.

/** Resolves to the placeholders that must go again if no certificate replaces them. A stopped server keeps its own, to start with. */
export async function makeLoadable(context: Context, entries: readonly Entry[]): Promise<Destination[]> {
  const needed = new Set(
    entries
      .flatMap(({ job, prepared: { needsServers, targets } }) =>
        job.intent && needsServers ? targets.added : needsRouteFirst(job) ? [...targets.edits.keys()] : [],
      )
      .map(serverKey),
  );
  const wanted: (Destination & { trust: Partial<Material>; stopped: boolean })[] = [];
  for (const { name, job, prepared } of entries) {
    for (const [target, { lacksFiles, stopped, usage }] of prepared.targets.preflights) {
      // Files that only an edit will name are missed by nobody yet.
      if (!job.intent || !lacksFiles || (target.awaitsEdit && !namesOurFiles(usage))) continue;
      if (!needed.has(serverKey(target)) || !isBare(context.host, target)) continue;
      const outline = outlineOf(name, job.intent.request);
      wanted.push({ outline, target, stopped, trust: await trustedCasOf(context).filesFor(target) });
    }
  }
  const targets = wanted.map(({ target }) => target);
  const placed = await withDeployLock(context, targets, {}, () => placePlaceholders(context, wanted));
  return placed.filter(({ target }) => wanted.some((each) => each.target === target && !each.stopped));
}

/** A server keeps all its placeholders once one of its certificates is issued, or that one could not be deployed. */
export async function removeUnused(
  context: Context,
  placed: readonly Destination[],
  issuedFor: readonly Target[],
): Promise<void> {
  const inUse = new Set(issuedFor.map(serverKey));
  for (const each of placed.filter(({ target }) => !inUse.has(serverKey(target))))
    await withDeployLock(context, [each.target], {}, () => removePlaceholder(context, each));
}

/** Why an entry's challenge cannot pass, if a server that it needs is stopped. */
export function stoppedServer(
  context: Context,
  { job, prepared }: Entry,
  dryRun = false,
): CertctlError | undefined {
  const [target, preflight] = [...prepared.targets.preflights].find(([, { stopped }]) => stopped) ?? [];
  if (!target || !job.intent || prepared.needsServers?.mayBeStopped !== false) return undefined;
  const label = serverLabel(context, target);
  return new CertctlError(
    "SERVER_STOPPED",
    `${label} is not running, and the challenge has to go through it`,
    {
      hint:
        preflight?.lacksFiles && dryRun
          ? `Without --dry-run, this puts a placeholder certificate in place, so that ${label} can start.`
          : `Start ${target.server.container ?? label}, then run this command again.`,
    },
  );
}
