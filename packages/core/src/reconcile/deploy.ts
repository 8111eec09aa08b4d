import type { CertctlError } from "../api/errors.ts";
import type { TargetInfo } from "../api/targets.ts";
import { loadAuthority } from "../ca/authority.ts";
import type { Context } from "../context.ts";
import { keepCrls, loadGuarded } from "../deploy/files/crl-guard.ts";
import type { Material } from "../deploy/files/material.ts";
import { PathOwners } from "../deploy/files/path-owners.ts";
import { withDeployLock, withHostLock } from "../deploy/locks.ts";
import { type EditRetry, failed, type Outcome } from "../deploy/outcome.ts";
import type { Deployment } from "../deploy/plan.ts";
import { recoverFiles } from "../deploy/recovery.ts";
import { serverKey } from "../deploy/server.ts";
import { type Binding, casOf, isRemoteCa, isSameTarget, type Target } from "../model/binding.ts";
import { currentVersion, type Version } from "../model/certificate.ts";
import { describeTarget } from "../model/target-info.ts";
import { PARALLEL_WRITES } from "../store/durable.ts";
import { mapLimited } from "../system/concurrency.ts";
import { toCertctlError } from "../system/failure.ts";
import { TaskGroup } from "../system/task-group.ts";
import { MINUTE, SECOND } from "../system/time.ts";
import { type CertificateEntry, loadCertificate, materialOf, outlineOf } from "./certificates.ts";
import type { Job, Run } from "./job.ts";
import { filesOf, loadRemoteCa } from "./remote-cas.ts";

/** How many servers are deployed to at once, and for how long one may keep the next from starting. */
const SERVERS = { limit: 4, patience: 5 * SECOND };
/** How long a pass waits for another certctl's deploy to the same server. */
const PASS_PATIENCE = MINUTE;

/** A certificate to deploy, with this host's binding as it was before any lock was taken. */
export interface Bound {
  job: Job;
  binding: Binding;
}

/** How one certificate's deploy ended. A target's failure is in `targets`; any other is `error`. */
export interface Deployed {
  targets: TargetInfo[];
  error?: CertctlError;
  retry?: EditRetry;
}

/**
 * The second half of reconciling: brings every target of these certificates up to date, in one batch for each
 * server. Servers do not wait for each other. `onDeployed` is called as soon as all of a certificate's are done.
 */
export async function deploy(
  run: Run,
  bound: readonly Bound[],
  onDeployed: (bound: Bound, deployed: Deployed) => void,
): Promise<void> {
  const refused = await refuseConflicts(run.context, bound);
  const batches = new Map<string, Map<Bound, Target[]>>();
  const results = new Map<Bound, Deployed & { waitsFor: number }>();
  for (const each of bound) {
    const targets = each.binding.targets.filter((target) => !refused.has(target));
    const error = each.binding.targets.map((target) => refused.get(target)).find(Boolean);
    const keys = new Set(targets.map(serverKey));
    for (const key of keys)
      batches.set(
        key,
        (batches.get(key) ?? new Map()).set(
          each,
          targets.filter((target) => serverKey(target) === key),
        ),
      );
    results.set(each, { targets: [], error, waitsFor: keys.size });
    if (keys.size === 0) onDeployed(each, { targets: [], error });
  }

  const deployOne = async ([key, members]: [string, Map<Bound, Target[]>]) => {
    const deployed = await deployToServer(run, key, members).catch(toCertctlError);
    for (const each of members.keys()) {
      const result = results.get(each);
      if (!result) continue;
      const {
        targets = [],
        error,
        retry,
      }: Partial<Deployed> = deployed instanceof Map
        ? (deployed.get(each.job.name) ?? {})
        : { error: deployed };
      result.targets.push(...targets);
      result.error ??= error;
      result.retry ??= retry;
      if (--result.waitsFor > 0) continue;
      const place = ({ type, files }: TargetInfo) =>
        each.binding.targets.findIndex(
          (target) => target.type === type && target.files[0]?.path === files[0],
        );
      onDeployed(each, {
        targets: result.targets.sort((one, other) => place(one) - place(other)),
        error: result.error,
        retry: result.retry,
      });
    }
  };
  await TaskGroup.run(run.context.clock, (group) => group.startEach([...batches], SERVERS, deployOne));
}

function deployToServer(
  { context, signal }: Run,
  key: string,
  members: Map<Bound, Target[]>,
): Promise<Map<string, Deployed>> {
  const isPass = [...members.keys()].every(({ job }) => job.isRoutine);
  const options = { signal, timeout: isPass ? PASS_PATIENCE : undefined };
  const shared = [...members.keys()].flatMap(({ binding }) => sharedPaths(binding));
  const work = async () => {
    const results = new Map<string, Deployed & { version?: Version }>();
    const deployments: Deployment[] = [];
    const outcomes: Outcome[] = [];
    // First, since it changes what the targets' records say that their servers have loaded.
    const stuck = await recoverFiles(context);
    // Read under the lock, so that a slower run never deploys an older version over a newer one.
    for (const { job } of members.keys()) {
      try {
        const entry = await loadCertificate(context, job.name, job.stored);
        results.set(job.name, { targets: [], version: currentVersion(entry.data) });
        for (const each of await deploymentsOf(context, entry, (target) => serverKey(target) === key)) {
          const edit = [...(job.edits ?? [])].find(([target]) => isSameTarget(target, each.target))?.[1]
            .changes;
          if ("state" in each) outcomes.push(each);
          else deployments.push({ ...each, edit, isUrgent: job.urgent });
        }
      } catch (error) {
        results.set(job.name, { targets: [], error: toCertctlError(error) });
      }
    }
    // A home that cannot keep them is reported as such, and is no reason to hold back a revocation.
    await keepCrls(
      context,
      deployments.flatMap(({ target, material }) => (material.crls ? casOf(target) : [])),
    ).catch(() => {});
    const { deployAll } = await import("../deploy/batch.ts");
    outcomes.push(...(await deployAll(context, deployments, stuck, signal)));
    await mapLimited(outcomes, PARALLEL_WRITES, async (outcome) => {
      const result = results.get(outcome.outline.name);
      if (!result?.version) return;
      result.retry ??= outcome.retry;
      result.targets.push(describeTarget({ ...outcome.target, state: outcome.state }, result.version));
      await saveState(context, outcome).catch((error) => {
        result.error ??= toCertctlError(error);
      });
    });
    return results;
  };
  return withDeployLock(context, [...members.values()].flat(), options, work, shared);
}

/** The files that two of one certificate's targets both name, as nginx and HAProxy may. */
function sharedPaths({ targets }: Binding): string[] {
  const paths = targets.flatMap(({ files }) => files.map(({ path }) => path));
  return paths.filter((path, index) => paths.indexOf(path) !== index);
}

/**
 * Calls that overlap have each found a path free before either recorded it. Whoever notices first gives way,
 * and its target is forgotten, as every refused target is.
 */
async function refuseConflicts(
  context: Context,
  bound: readonly Bound[],
): Promise<Map<Target, CertctlError>> {
  const refused = new Map<Target, CertctlError>();
  const claimAll = async (owners: PathOwners, wanted: (target: Target) => boolean) => {
    for (const { job, binding } of bound) {
      for (const target of binding.targets.filter(wanted)) {
        try {
          owners.claim(job.name, target);
        } catch (cause) {
          const error = toCertctlError(cause);
          refused.set(target, error);
          owners.release(job.name, target);
          // One that has been in use is kept, and fails until a person has chosen.
          const marked: Target = {
            ...target,
            state: { digests: {}, ...target.state, status: "failed", error: error.toJSON() },
          };
          await context.records.bindings.update(job.name, (now) => ({
            ...now,
            targets:
              now?.targets.flatMap((each) =>
                !isSameTarget(each, target) ? each : target.state ? marked : [],
              ) ?? [],
          }));
        }
      }
    }
  };
  await claimAll(new PathOwners(context.host), ({ state }) => state !== undefined);
  if (bound.some(({ binding }) => binding.targets.some(({ state }) => !state)))
    await withHostLock(context, async () => claimAll(await PathOwners.read(context), ({ state }) => !state));
  return refused;
}

/** What each target should hold, or the failure to find that out. */
export async function deploymentsOf(
  context: Context,
  entry: CertificateEntry,
  wanted = (_target: Target) => true,
): Promise<(Deployment | Outcome)[]> {
  const { serial, request, notAfter } = currentVersion(entry.data);
  const outline = outlineOf(entry.id, request);
  const found = [];
  for (const target of (await context.records.bindings.get(entry.id))?.data.targets.filter(wanted) ?? []) {
    try {
      found.push({
        outline,
        target,
        serial,
        notAfter: Date.parse(notAfter),
        material: { ...materialOf(context, entry), ...(await caFilesFor(context, target)) },
      });
    } catch (error) {
      found.push(failed({ outline, target }, toCertctlError(error)));
    }
  }
  return found;
}

export async function caFilesFor(
  context: Context,
  target: Target,
): Promise<Pick<Material, "caBundle" | "crls">> {
  if (target.ca === undefined) return {};
  const withCrls = target.files.some(({ role }) => role === "crl");
  const load = async (name: string) => {
    if (isRemoteCa(name)) return filesOf(await loadRemoteCa(context, name));
    const { ca, crls } = withCrls
      ? await loadGuarded(context, name)
      : { ca: await loadAuthority(context, name), crls: "" };
    return { certificates: ca.certificates.map(({ pem }) => pem), crls };
  };
  const loaded = await Promise.all(casOf(target).map(load));
  return {
    caBundle: [...new Set(loaded.flatMap(({ certificates }) => certificates))].join(""),
    crls: withCrls ? loaded.map(({ crls }) => crls).join("") : undefined,
  };
}

async function saveState(context: Context, { outline, target, state }: Outcome): Promise<void> {
  const awaitsEdit = (state.status === "failed" && target.awaitsEdit) || undefined;
  if (JSON.stringify(target.state) === JSON.stringify(state) && awaitsEdit === target.awaitsEdit) return;
  await context.records.bindings.update(outline.name, (binding) => {
    const targets = binding?.targets.map((each) =>
      isSameTarget(each, target) ? { ...each, state, awaitsEdit } : each,
    );
    return targets && { ...binding, targets };
  });
}
