import { setImmediate } from "node:timers/promises";
import type { AppliedCertificate, ApplyOptions } from "../api/apply.ts";
import { CertctlError } from "../api/errors.ts";
import { type Context, isShared } from "../context.ts";
import { PathOwners } from "../deploy/path-owners.ts";
import { recoverFiles } from "../deploy/recovery.ts";
import { sourceOf } from "../issuers/kinds.ts";
import { type Binding, isSameTarget, type Target, withTargets } from "../model/binding.ts";
import { currentVersion, type Request, termsOf } from "../model/certificate.ts";
import { isDue } from "../model/policy.ts";
import { toRecordName } from "../model/record-name.ts";
import { type PreparedJob, prepareJob } from "../operations/prepare/job.ts";
import { parseRequest } from "../operations/prepare/request.ts";
import type { Company } from "../operations/prepare/targets.ts";
import { TargetCheck } from "../reconcile/dry-run.ts";
import type { Job } from "../reconcile/job.ts";
import { choicesOf } from "../reconcile/obtain.ts";
import { supposeWritten } from "../system/drafts.ts";
import { invalidOption, throwIfAborted, toCertctlError } from "../system/failure.ts";
import { supposeLive, whileLooking } from "../system/readings.ts";
import { normalizeName } from "../x509/names.ts";
import { bindingChanges, repairOf, requestChanges } from "./changes.ts";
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

export interface Planned extends Named, Pick<AppliedCertificate, "action" | "changes"> {
  /** Without an intent when all is recorded already. It is then looked after as `renew` would. */
  job: Job;
  prepared: PreparedJob;
  /** Its targets as they were recorded. */
  had: Target[];
  /** Its targets that the file does not list. */
  unlisted: Target[];
  /** It fits only once the others' edits are live, as when it gives up a name to one of them. */
  waits?: boolean;
}

export interface Plan {
  planned: Planned[];
  /** The certificates that the file does not list, with their targets. */
  unlisted: Map<string, Target[]>;
}

export async function makePlan(
  context: Context,
  file: string,
  entries: readonly Listed[],
  { prune: prunes = false, dryRun = false, signal }: ApplyOptions,
): Promise<Plan> {
  const stuck = await recoverFiles(context);
  return whileLooking(async () => {
    const { certificates, bindings } = context.records;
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
        const entry = await nameEntry(context, listed);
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
    const owners = new PathOwners(() => PATH_HINT);
    for (const name of await (isShared(context) ? bindings : certificates).ids()) {
      if (named.has(name)) continue;
      const targets = (await bindings.get(name).catch(() => undefined))?.data.targets ?? [];
      unlisted.set(name, targets);
      for (const target of prunes ? [] : targets) owners.note(name, target);
    }
    const company: Company = {
      check: new TargetCheck(context, true),
      owners,
      stuck,
      prunes,
    };
    const planned: Planned[] = [];
    const conflicting: Named[] = [];
    for (const entry of named.values()) {
      // Working out an edit waits for nothing, so a long plan yields now and then to let signals and timers in.
      if (planned.length % 20 === 19) await setImmediate();
      await attempt(entry.listed, () =>
        planOne(context, entry, company, { dryRun, signal }).then(
          (plan) => planned.push(plan),
          (error) =>
            toCertctlError(error).code === "PATH_CONFLICT" ? conflicting.push(entry) : Promise.reject(error),
        ),
      );
    }
    // These may fit once the other edits are live. A new check reads each server as those would leave it.
    supposeLive();
    const later = { ...company, check: new TargetCheck(context, true) };
    for (const entry of conflicting)
      await attempt(entry.listed, async () => {
        const plan = await planOne(context, entry, later, { dryRun, signal });
        planned.push({ ...plan, waits: plan.job.intent !== undefined });
      });
    for (const { listed, prepared } of withoutAgreement(planned)) {
      const { request, account } = prepared.intent;
      await attempt(listed, async () => sourceOf(request).checkTerms?.(context, account));
    }
    if (faults.length > 0) throw faultsIn(file, faults);
    await company.check.judgeTogether(planned.flatMap(({ prepared }) => prepared.targets.added));
    return { planned, unlisted };
  });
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
  company: Company,
  signal?: AbortSignal,
): Promise<PreparedJob> {
  const whole = { ...options, signal, deployHook: options.deployHook ?? "" };
  if (request) {
    const acme = options.acme && { fallbackDirectory: "", ...options.acme };
    // In a file, `force` allows a change of issuer. It must not issue again at every run.
    return {
      ...(await prepareJob(context, { ...whole, acme }, { company, known: { name, request } })),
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
    { company, known: { name, request: stored.request } },
  );
  const { bind } = job.intent;
  const keepingSolver = (before?: Binding) => {
    const after = bind(before);
    return after && { ...after, validation: before?.validation };
  };
  return { ...job, force: false, intent: { ...job.intent, ...termsOf(stored), bind: keepingSolver } };
}

async function planOne(
  context: Context,
  named: Named,
  company: Company,
  { dryRun = false, signal }: ApplyOptions,
): Promise<Planned> {
  const { name, listed } = named;
  const prepared = await prepareEntry(context, named, company, signal);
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
  for (const target of company.prunes ? [] : unlisted) company.owners.claim(name, target);
  if (company.prunes) targets.dropped = [...targets.dropped, ...unlisted];

  const version = entry && currentVersion(entry.data);
  const common = { ...named, prepared, had: before?.targets ?? [], unlisted };
  if (version?.revokedAt) {
    // A tool that applies the file every hour must not give a revoked client a new certificate.
    context.emit({
      type: "warning",
      name,
      message: "It is revoked, so it is left as it is",
      hint: "Delete its entry, or make a new one with `certctl issue`.",
    });
    return { ...common, job: { name }, action: "unchanged", changes: [] };
  }
  for (const [{ files }, { changes }] of targets.edits) supposeWritten([...files, ...changes]);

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
      ? targets.added.flatMap((each) => repairOf(before, each, version, dryRun))
      : [];
  const changes = [...reissue, ...(due ? ["It is due"] : []), ...settings, ...repairs];
  const action =
    reissue.length > 0 ? "issued" : due ? "renewed" : changes.length > 0 ? "updated" : "unchanged";
  return { ...common, job, action, changes };
}
