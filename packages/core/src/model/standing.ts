import type { TargetInfo } from "../api/targets.ts";
import type { Entry } from "../store/collection.ts";
import type { Binding, Target } from "./binding.ts";
import { type CertificateRecord, currentVersion } from "./certificate.ts";
import type { Timing } from "./policy.ts";
import { describeTarget } from "./target-info.ts";

/** All that a certificate's health is judged by. It holds no PEM, so a pass can keep one for each of thousands. */
export interface Standing
  extends Pick<CertificateRecord, "request" | "backoff" | "fleet">,
    Omit<Binding, "targets"> {
  name: string;
  version: Timing & { serial: string; isFallback?: boolean };
  /** Of every stored version. */
  serials: string[];
  /** The EAB key id of its account, when that is not the first account at its CA. */
  account?: string;
  targets: TargetInfo[];
  places: TargetPlace[];
}

/** Where a target is. */
export interface TargetPlace extends Pick<Target, "type" | "server" | "inPlace"> {
  files: string[];
  /** Its server is told in a way that we cannot follow, so it may be any that loads the files. */
  isByCommand: boolean;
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
    serials: data.versions.map((each) => each.serial),
    account: data.account,
    targets,
    places: [],
    ...(binding && hostSideOf(binding)),
  };
}

export function hostSideOf({ validation, deployHook, rehearsal, left, targets }: Binding) {
  const places = targets.map(
    ({ type, server, inPlace, files, reloadCmd, verify }): TargetPlace => ({
      type,
      server,
      inPlace,
      files: files.map(({ path }) => path),
      isByCommand: Boolean(reloadCmd ?? verify ?? server.socket),
    }),
  );
  return { validation, deployHook, rehearsal, left, places };
}
