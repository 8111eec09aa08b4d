import { digestOf } from "../deploy/files/installed-file.ts";
import type { Host } from "../host/host.ts";
import { type Binding, differences, isSameTarget, type Target } from "../model/binding.ts";
import { requestKey, type Version } from "../model/certificate.ts";
import type { PreparedJob } from "../planner/job.ts";
import type { CertificateEntry } from "../reconcile/certificates.ts";
import { describeChanges } from "../reconcile/request-changes.ts";

// The differences between an entry and its records, in the words of the plan.

/** The fields of a target that the file calls otherwise. */
const KEYS: Record<string, string> = {
  awaitsEdit: "editConfig",
  gid: "group",
  moreCas: "ca",
  server: "config",
  uid: "owner",
  verifyTimeoutSeconds: "verifyTimeout",
};

export function requestChanges({ data }: CertificateEntry, { intent: { request } }: PreparedJob): string[] {
  // After a rollback the current version may be of an earlier request. It stays until it is due, as under `renew`.
  if (requestKey(data.request) === requestKey(request)) return [];
  const changes = describeChanges(data.request, request);
  return changes.length > 0 ? changes : ["Changing its request"];
}

export function bindingChanges(
  before: Binding | undefined,
  after: Binding | undefined,
  isKnown: boolean,
): string[] {
  const [had, has] = [before?.targets ?? [], after?.targets ?? []];
  const [one, other] = [before?.validation, after?.validation];
  const validates = one && other ? differences(one, other).length > 0 : one !== other;
  return [
    ...(isKnown && validates ? ["Changing how its challenges are answered"] : []),
    ...(isKnown && before?.deployHook?.command !== after?.deployHook?.command
      ? ["Changing its deploy hook"]
      : []),
    ...has.flatMap((target) => {
      const old = had.find((each) => isSameTarget(each, target));
      const changed = [...new Set(old && differences(old, target).map((field) => KEYS[field] ?? field))];
      return !old
        ? `Installing it in ${place(target)}`
        : changed.length > 0
          ? `Changing ${changed.join(", ")} for ${place(target)}`
          : [];
    }),
    ...forgottenTargets(before, after),
  ];
}

/** These changes are taken back if the run fails. */
export function forgottenTargets(before: Binding | undefined, after: Binding | undefined): string[] {
  const gone = before?.targets.filter((old) => !after?.targets.some((each) => isSameTarget(each, old))) ?? [];
  return gone.map((old) => `Forgetting its target ${place(old)}`);
}

function place({ type, files }: Target): string {
  return `${type} at ${files[0]?.path}`;
}

/** A recorded target whose last deploy failed, or whose files someone has changed. A real run leaves those to its deploy. */
export function repairOf(
  host: Host,
  binding: Binding | undefined,
  target: Target,
  { serial }: Version,
  dryRun: boolean,
): string[] {
  const old = binding?.targets.find((each) => isSameTarget(each, target));
  if (!old) return [];
  const isIntact = ([path, digest]: [string, string]) => {
    try {
      return digestOf(host.read(path)) === digest;
    } catch {
      return false;
    }
  };
  const { state } = old;
  const isSound =
    state?.status !== "failed" &&
    (state?.serial === serial || state?.stopped) &&
    (!dryRun || Object.entries(state.digests).every(isIntact));
  return isSound ? [] : [`Deploying it again to ${target.files[0]?.path}`];
}
