import type { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { joinChanges } from "../deploy/config/changes.ts";
import { ConfigEdit } from "../deploy/config/edit.ts";
import { withDeployLock } from "../deploy/locks.ts";
import { serverKey } from "../deploy/server.ts";
import type { Host } from "../host/host.ts";
import { overlayOn } from "../host/overlay.ts";
import { snapshotOf } from "../host/snapshot.ts";
import { isSameTarget, type Target } from "../model/binding.ts";
import type { Job } from "../reconcile/job.ts";
import { willOrder } from "../reconcile/obtain.ts";
import type { ConfigChange, Proposal } from "../seams/edit.ts";
import { toCertctlError } from "../system/failure.ts";
import type { Entry } from "./run.ts";

// Entries may edit the same file, so each edit is worked out on top of those before it. The plan does that for
// all of them. Here it is done again for fewer: for the challenge routes alone, or without the entries that failed.

/** The routes that one server has for as long as the orders take. */
interface Routes {
  target: Target;
  names: string[];
  changes: ConfigChange[];
}

/** The challenge routes that the orders of one run need, each server's in one edit. */
export class SharedRoutes {
  /** By certificate, why its server has no route for it. */
  readonly refused = new Map<string, CertctlError>();
  readonly #context: Context;
  /** Their routes are gone from the files, and still loaded. */
  readonly #stale: [Target, ConfigEdit][] = [];

  constructor(context: Context) {
    this.#context = context;
  }

  /** Afterwards the files are as before. The servers are not told yet, since their deploys will reload them. */
  async around<T>(entries: readonly Entry[], orders: () => Promise<T>): Promise<T> {
    const nested = (await this.#plan(entries)).reduce(
      (inner, routes) => () => this.#holding(routes, inner),
      orders,
    );
    return nested();
  }

  /** Reloads each server that still holds its routes, because none of its edits went live. */
  async settle(live: readonly Target[]): Promise<void> {
    const reloaded = new Set(live.map(serverKey));
    for (const [target, edit] of this.#stale.filter(([each]) => !reloaded.has(serverKey(each))))
      await withDeployLock(this.#context, [target], {}, () => edit.reloadRestored());
  }

  async #plan(entries: readonly Entry[]): Promise<Routes[]> {
    const host = overlayOn(snapshotOf(this.#context.host));
    const servers = new Map<string, Routes>();
    for (const { name, prepared } of entries.filter(({ job }) => needsRouteFirst(job))) {
      for (const [target, edit] of [...prepared.targets.edits].filter(([, each]) => each.routeChanges)) {
        const proposal = await edit.afresh(host).catch((error) => this.#refuse([name], error));
        if (!proposal?.routeChanges) continue;
        host.plan(proposal.routeChanges);
        const routes = servers.get(serverKey(target)) ?? { target, names: [], changes: [] };
        routes.names.push(name);
        routes.changes = joinChanges([...routes.changes, ...proposal.routeChanges]);
        servers.set(serverKey(target), routes);
      }
    }
    return [...servers.values()];
  }

  /** A server that refuses its routes stops only its own orders. */
  #holding<T>({ target, names, changes }: Routes, work: () => Promise<T>): Promise<T> {
    const context = this.#context;
    const edit = new ConfigEdit(context, target, changes);
    return context.home.withLock(edit.id, async () => {
      try {
        await withDeployLock(context, [target], {}, () => edit.apply());
      } catch (error) {
        this.#refuse(names, error);
        return work();
      }
      return work().finally(async () => {
        await withDeployLock(context, [target], {}, () => edit.undoFiles());
        this.#stale.push([target, edit]);
      });
    });
  }

  #refuse(names: readonly string[], cause: unknown): undefined {
    for (const name of names) this.refused.set(name, toCertctlError(cause));
  }
}

/** It is to be ordered, and the challenge can pass only once its server has been edited. */
export function needsRouteFirst(job: Job): boolean {
  return [...(job.edits?.values() ?? [])].some(({ routeChanges }) => routeChanges) && willOrder(job);
}

/** By certificate, the edits of these entries alone. One that no longer fits is left out, and its deploy fails. */
export async function editsAfresh(
  base: Host,
  entries: readonly Entry[],
): Promise<Map<string, Map<Target, Proposal>>> {
  const host = overlayOn(snapshotOf(base));
  const byName = new Map<string, Map<Target, Proposal>>();
  for (const { name, prepared, retry } of entries) {
    const edits = new Map<Target, Proposal>();
    for (const [target, edit] of prepared.targets.edits) {
      const proposal = await edit
        .afresh(host, retry?.redirectLeftOut ? { redirect: false } : {})
        .catch(() => undefined);
      if (!proposal?.changes.length || !isSameTarget(target, { ...target, ...proposal.placement })) continue;
      host.plan(proposal.changes, target.files);
      edits.set(target, proposal);
    }
    byName.set(name, edits);
  }
  return byName;
}
