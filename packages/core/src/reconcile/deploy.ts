import { isDeepStrictEqual } from "node:util";
import type { CertctlError } from "../api/errors.ts";
import type { TargetInfo } from "../api/targets.ts";
import type { Context } from "../context.ts";
import type { TrustedCas } from "../deploy/clients/trusted-ca.ts";
import { newCaFiles } from "../deploy/files/material.ts";
import { PathOwners } from "../deploy/files/path-owners.ts";
import { withDeployLock, withHostLock } from "../deploy/locks.ts";
import { type EditRetry, failed, type Outcome } from "../deploy/outcome.ts";
import type { Deployment } from "../deploy/plan.ts";
import { recoverFiles } from "../deploy/recovery.ts";
import { serverKey } from "../deploy/server.ts";
import { type Binding, isSameState, isSameTarget, type Target } from "../model/binding.ts";
import { currentVersion, type Version } from "../model/certificate.ts";
import { describeTarget } from "../model/target-info.ts";
import { PARALLEL_WRITES } from "../store/durable.ts";
import { mapLimited } from "../system/concurrency.ts";
import { toCertctlError } from "../system/failure.ts";
import { TaskGroup } from "../system/task-group.ts";
import { MINUTE, SECOND } from "../system/time.ts";
import { type CertificateEntry, loadCertificate, materialOf, outlineOf } from "./certificates.ts";
import { ClientGates, statesIn, withClients } from "./clients.ts";
import type { Job, Run } from "./job.ts";
import { refuseRevoked } from "./revoked-versions.ts";
import { trustedCasOf } from "./trusted-cas.ts";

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

  const gates = new ClientGates(run.context, run.signal);
  const deployOne = async ([key, members]: [string, Map<Bound, Target[]>]) => {
    const deployed = await deployToServer(run, gates, key, members).catch(toCertctlError);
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

/** The CA files go first: a CA must be known before a certificate from it is shown, and a CRL waits for nothing. */
async function deployToServer(
  run: Run,
  gates: ClientGates,
  key: string,
  members: Map<Bound, Target[]>,
): Promise<Map<string, Deployed>> {
  const hasClients = await gates.concerns([...members.values()].flat());
  const before = hasClients ? await gates.tend(key) : undefined;
  const { results, outcomes } = await deployCertificates(run, key, members);

  const changed = outcomes.filter(
    ({ target, state }) => !isDeepStrictEqual(target.state?.digests, state.digests),
  );
  const added = changed.filter(({ target, state }) =>
    Object.keys(state.digests).some((path) => !target.state?.digests[path]),
  );
  // The certificates may have brought new gates, or the files that the configuration lacked.
  const isOwed = !before || added.length > 0 || changed.some(({ state }) => state.clients?.error);
  const after = statesIn(
    hasClients && isOwed
      ? await gates.tend(key, { added: added.map(({ outline }) => outline.name) })
      : undefined,
  );
  for (const { outline, target, state } of outcomes) {
    const result = results.get(outline.name);
    if (result?.version)
      result.targets.push(
        describeTarget(withClients({ ...target, state }, after(outline.name, target)), result.version),
      );
  }
  return results;
}

function deployCertificates({ context, signal }: Run, key: string, members: Map<Bound, Target[]>) {
  const isPass = [...members.keys()].every(({ job }) => job.isRoutine);
  const options = { signal, timeout: isPass ? PASS_PATIENCE : undefined };
  const shared = [...members.keys()].flatMap(({ binding }) => sharedPaths(binding));
  const work = async () => {
    const results = new Map<string, Deployed & { version?: Version }>();
    const deployments: Deployment[] = [];
    const outcomes: Outcome[] = [];
    // First, since it changes what the targets' records say that their servers have loaded.
    const stuck = await recoverFiles(context);
    const cas = trustedCasOf(context);
    // Read under the lock, so that a slower run never deploys an older version over a newer one.
    for (const { job, binding } of members.keys()) {
      try {
        const entry = await loadCertificate(context, job.name, job.stored);
        await refuseRevoked(context, entry, binding.targets);
        results.set(job.name, { targets: [], version: currentVersion(entry.data) });
        for (const each of await deploymentsOf(context, entry, cas, (target) => serverKey(target) === key)) {
          const edit = [...(job.edits ?? [])].find(([target]) => isSameTarget(target, each.target))?.[1]
            .changes;
          if ("state" in each) outcomes.push(each);
          else deployments.push({ ...each, edit, isUrgent: job.urgent });
        }
      } catch (error) {
        results.set(job.name, { targets: [], error: toCertctlError(error) });
      }
    }
    const { deployAll } = await import("../deploy/batch.ts");
    outcomes.push(...(await deployAll(context, deployments, stuck, signal)));
    await mapLimited(outcomes, PARALLEL_WRITES, async (outcome) => {
      const result = results.get(outcome.outline.name);
      if (!result?.version) return;
      result.retry ??= outcome.retry;
      await saveState(context, outcome).catch((error) => {
        result.error ??= toCertctlError(error);
      });
    });
    return { results, outcomes };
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
  cas: TrustedCas,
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
        material: {
          ...materialOf(context, entry),
          ...(newCaFiles(target).length > 0 && (await cas.filesFor(target))),
        },
      });
    } catch (error) {
      found.push(failed({ outline, target }, toCertctlError(error)));
    }
  }
  return found;
}

async function saveState(context: Context, { outline, target, state }: Outcome): Promise<void> {
  const awaitsEdit = (state.status === "failed" && target.awaitsEdit) || undefined;
  if (isSameState(target.state, state) && awaitsEdit === target.awaitsEdit) return;
  await context.records.bindings.update(outline.name, (binding) => {
    const targets = binding?.targets.map((each) =>
      isSameTarget(each, target) ? { ...each, state, awaitsEdit } : each,
    );
    return targets && { ...binding, targets };
  });
}
