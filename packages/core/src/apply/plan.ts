import { setImmediate } from "node:timers/promises";
import type { AppliedCertificate, ApplyOptions } from "../api/apply.ts";
import { CertctlError } from "../api/errors.ts";
import { type Context, isShared } from "../context.ts";
import { PathOwners } from "../deploy/files/path-owners.ts";
import { awaitEdits } from "../deploy/locks.ts";
import { findUnfinished, recoverFiles, reportUnfinished } from "../deploy/recovery.ts";
import type { Host } from "../host/host.ts";
import { type Overlay, overlayOn } from "../host/overlay.ts";
import { snapshotOf } from "../host/snapshot.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { type Binding, isSameTarget, type Target, withTargets } from "../model/binding.ts";
import { currentVersion, type Request, termsOf } from "../model/certificate.ts";
import { isDue } from "../model/policy.ts";
import { toRecordName } from "../model/record-name.ts";
import { type PreparedJob, prepareJob } from "../planner/job.ts";
import { parseRequest } from "../planner/request.ts";
import type { Entry } from "../planner/run.ts";
import { type SharedChecks, sharedChecks } from "../planner/targets.ts";
import { TargetCheck } from "../reconcile/dry-run.ts";
import { recoverRevocations } from "../reconcile/lost-revocations.ts";
import { choicesOf } from "../reconcile/obtain.ts";
import { invalidOption, throwIfAborted, toCertctlError } from "../system/failure.ts";
import { normalizeName } from "../x509/names.ts";
import { bindingChanges, forgottenTargets, repairOf, requestChanges } from "./changes.ts";
import { type Fault, faultsIn } from "./document.ts";
import type { Listed } from "./file.ts";

// How the host differs from the file. Nothing is changed here.

const PATH_HINT =
  "Give each its own path. If the file no longer lists the other one there, apply it with --prune.";

interface Named {
  name: string;
  listed: Listed;
  /** Undefined for an external certificate. */
  request?: Request;
}

export interface Planned extends Named, Entry, Pick<AppliedCertificate, "action" | "changes"> {
  prepared: PreparedJob;
  /** Those of `changes` that let go of a target. */
  forgotten: string[];
  /** Its targets as they were recorded. */
  had: Target[];
  /** Its targets that the file does not list. */
  unlisted: Target[];
}

export interface Plan {
  planned: Planned[];
  /** The certificates that the file does not list, with their targets. */
  unlisted: Map<string, Target[]>;
}

/** One round of planning. Its host shows the edits of the entries that are planned already. */
interface Round {
  live: Context;
  context: Context & { host: Overlay };
  shared: SharedChecks;
  signal?: AbortSignal;
}

export async function makePlan(
  live: Context,
  file: string,
  entries: readonly Listed[],
  { prune: prunes = false, dryRun = false, signal }: ApplyOptions,
): Promise<Plan> {
  await awaitEdits(live, signal);
  if (!dryRun) await recoverRevocations(live);
  const stuck = await (dryRun ? findUnfinished : recoverFiles)(live);
  if (dryRun) reportUnfinished(live, stuck);
  const { certificates, bindings } = live.records;
  const faults: Fault[] = [];
  const attempt = async (listed: Listed, step: () => Promise<unknown>) => {
    throwIfAborted(signal);
    await step().catch((cause) => {
      const error = toCertctlError(cause);
      faults.push({ line: listed.lineFor(error), error });
    });
  };
  const named = new Map<string, Named>();
  for (const listed of entries) {
    await attempt(listed, async () => {
      const entry = await nameEntry(live, listed);
      if (named.has(entry.name))
        throw invalidOption(
          `An earlier entry is also called ${entry.name}`,
          "Delete one, or give it another `name`.",
        );
      named.set(entry.name, entry);
    });
  }

  // In a shared store, a certificate with no binding here is another host's business.
  const unlisted = new Map<string, Target[]>();
  const owners = new PathOwners(live.host, () => PATH_HINT);
  for (const name of await (isShared(live) ? bindings : certificates).ids()) {
    if (named.has(name)) continue;
    const targets = (await bindings.get(name).catch(() => undefined))?.data.targets ?? [];
    unlisted.set(name, targets);
    for (const target of prunes ? [] : targets) owners.note(name, target);
  }
  const names = [...named.values()].flatMap(({ request, listed }) => request?.names ?? listed.options.names);
  const roundOn = (base: Host): Round => {
    const context = { ...live, host: overlayOn(base) };
    const check = new TargetCheck(context, true);
    return { live, context, signal, shared: { check, owners, stuck, dryRun, whole: { prunes, names } } };
  };
  const first = roundOn(snapshotOf(live.host));
  const planned: Planned[] = [];
  const conflicting: Named[] = [];
  for (const entry of named.values()) {
    // Working out an edit waits for nothing, so a long plan yields now and then to let signals and timers in.
    if (planned.length % 20 === 19) await setImmediate();
    await attempt(entry.listed, () =>
      planOne(first, entry).then(
        (plan) => planned.push(plan),
        (error) =>
          toCertctlError(error).code === "PATH_CONFLICT" ? conflicting.push(entry) : Promise.reject(error),
      ),
    );
  }
  // These may fit once the other edits are live, so their round takes those edits as made.
  const second = roundOn(first.context.host);
  for (const entry of conflicting)
    await attempt(entry.listed, async () => {
      const plan = await planOne(second, entry);
      planned.push({ ...plan, waits: plan.job.intent !== undefined });
    });
  for (const { listed, prepared } of withoutAgreement(planned)) {
    const { request, account } = prepared.intent;
    await attempt(listed, async () => sourceOf(request).checkTerms?.(live, account));
  }
  if (faults.length > 0) throw faultsIn(file, faults);
  await first.shared.check.checkTogether(planned.flatMap(({ prepared }) => prepared.targets.added));
  return { planned, unlisted };
}

/** The new certificates from a CA for which no entry has `agreeTos`. */
function withoutAgreement(planned: readonly Planned[]): Planned[] {
  const caOf = ({ prepared }: Planned) => sourceOf(prepared.intent.request).aspects.issuer;
  const fresh = planned.filter(({ action }) => action === "issued");
  const agreed = new Set(fresh.filter(({ listed }) => listed.options.acme?.agreeTos).map(caOf));
  return fresh.filter((entry) => !agreed.has(caOf(entry)));
}

async function nameEntry(context: Context, listed: Listed): Promise<Named> {
  const { options } = listed;
  if (!options.external) return { listed, ...(await parseRequest(context, options)) };
  return { listed, name: options.name ?? toRecordName(normalizeName(options.names[0] ?? "")) };
}

/** As `issue` prepares it, except that a setting which is left out returns to its default. */
export async function prepareEntry(
  context: Context,
  { name, request, listed: { options } }: Omit<Named, "listed"> & { listed: Pick<Listed, "options"> },
  shared: SharedChecks,
  signal?: AbortSignal,
  unrouted?: string[],
): Promise<PreparedJob> {
  const whole = { ...options, signal, deployHook: options.deployHook ?? "" };
  if (request) {
    const acme = options.acme && { fallbackDirectory: "", ...options.acme };
    // In a file, `force` allows a change of issuer. It must not issue again at every run.
    return {
      ...(await prepareJob(context, { ...whole, acme }, { shared, known: { name, request }, unrouted })),
      force: false,
    };
  }
  const stored = (await context.records.certificates.get(name))?.data;
  if (!stored)
    throw new CertctlError("NOT_FOUND", `${name} is marked external, and is not here yet`, {
      hint: "Add it first with `certctl import certificate`, or on the host that issues it.",
    });
  const job = await prepareJob(
    context,
    { ...whole, acme: undefined },
    { shared, known: { name, request: stored.request } },
  );
  const { bind } = job.intent;
  const keepingSolver = (before?: Binding) => {
    const after = bind(before);
    return after && { ...after, validation: before?.validation };
  };
  return { ...job, force: false, intent: { ...job.intent, ...termsOf(stored), bind: keepingSolver } };
}

async function planOne({ live, context, shared, signal }: Round, named: Named): Promise<Planned> {
  const { dryRun = false, whole } = shared;
  const { name, listed } = named;
  const prepared = await prepareEntry(context, named, shared, signal);
  const { intent, targets, stored: entry } = prepared;
  const twice = targets.added.find((one, index) =>
    targets.added.slice(0, index).some((other) => isSameTarget(one, other)),
  );
  if (twice)
    throw invalidOption(`It installs ${twice.files[0]?.path} twice`, "Delete one of the two targets.");
  const before = targets.before ?? (await context.records.bindings.get(name))?.data;
  const unlisted = withTargets(before, {
    added: [],
    dropped: [...targets.added, ...targets.dropped],
  }).targets;
  for (const target of whole?.prunes ? [] : unlisted) shared.owners.claim(name, target);
  if (whole?.prunes) targets.dropped = [...targets.dropped, ...unlisted];

  const version = entry && currentVersion(entry.data);
  const planAgain = async (unrouted?: string[]) => {
    const again = await prepareEntry(
      live,
      named,
      { ...(await sharedChecks(live, false, signal)), whole },
      signal,
      unrouted,
    );
    if (whole?.prunes) again.targets.dropped = [...again.targets.dropped, ...unlisted];
    return again;
  };
  const common = { ...named, prepared, planAgain, had: before?.targets ?? [], unlisted };
  if (version?.revokedAt) {
    // A tool that applies the file every hour must not give a revoked client a new certificate.
    context.emit({
      type: "warning",
      name,
      message: "It is revoked, so it is left as it is",
      hint: "Delete its entry, or make a new one with `certctl issue`.",
    });
    return { ...common, job: { name }, action: "unchanged", changes: [], forgotten: [] };
  }
  for (const [{ files }, { changes }] of targets.edits) context.host.plan(changes, files);

  const reissue = entry ? requestChanges(entry, prepared) : ["It is new"];
  const settings = [
    ...(entry && choicesOf(entry.data) !== choicesOf(intent)
      ? ["Changing its key reuse, account or fallback CA"]
      : []),
    ...bindingChanges(before, intent.bind(before), entry !== undefined),
    ...[...targets.edits.values()].flatMap(({ changes }) => changes.map(({ path }) => `Editing ${path}`)),
  ];
  const due = version && isDue(version) && !listed.options.external && !sourceOf(version.request).isManual;
  // Asking the CA when to renew is left to `renew`, so that a second run needs no CA and writes nothing.
  const job = reissue.length + settings.length > 0 ? prepared : { name, deployOnly: !due };
  const repairs =
    version && reissue.length === 0 && !due
      ? targets.added.flatMap((each) => repairOf(context.host, before, each, version, dryRun))
      : [];
  const changes = [...reissue, ...(due ? ["It is due"] : []), ...settings, ...repairs];
  const action =
    reissue.length > 0 ? "issued" : due ? "renewed" : changes.length > 0 ? "updated" : "unchanged";
  return { ...common, job, action, changes, forgotten: forgottenTargets(before, intent.bind(before)) };
}
