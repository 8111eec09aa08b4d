import type { TargetInfo } from "../api/targets.ts";
import type { Entry } from "../store/collection.ts";
import type { Binding } from "./binding.ts";
import { type CertificateRecord, currentVersion } from "./certificate.ts";
import type { Timing } from "./policy.ts";
import { describeTarget } from "./target-info.ts";

/** All that a certificate's health is judged by. It holds no PEM, so a pass can keep one for each of thousands. */
export interface Standing
  extends Pick<CertificateRecord, "request" | "backoff" | "fleet">,
    Omit<Binding, "targets"> {
  name: string;
  version: Timing & { serial: string; isFallback?: boolean };
  targets: TargetInfo[];
}

export function standingOf({ id: name, data }: Entry<CertificateRecord>, binding?: Binding): Standing {
  const current = currentVersion(data);
  const { request, serial, issuedAt, notBefore, notAfter, advice, followsRecall, revokedAt, isFallback } =
    current;
  const targets = binding?.targets.map((target) => describeTarget(target, current)) ?? [];
  return {
    name,
    request,
    version: { serial, issuedAt, notBefore, notAfter, advice, followsRecall, revokedAt, isFallback },
    backoff: data.backoff,
    fleet: data.fleet,
    targets,
    ...(binding && hostSideOf(binding)),
  };
}

export function hostSideOf({ validation, deployHook, rehearsal }: Binding): Omit<Binding, "targets"> {
  return { validation, deployHook, rehearsal };
}
