import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import type { TargetFinding } from "../../api/targets.ts";
import { DAY, describeTime } from "../../system/time.ts";

// A certificate that is not ours, and that answers for one of our names.

/** How long before its end it becomes a warning, unless a sixth of its life is less. */
const NOTICE = 14 * DAY;

export interface Other {
  fingerprint: string;
  notAfter: number;
  isEnding: boolean;
  lacksName: boolean;
  /** Why a client would refuse it, to follow "that". */
  flaw?: string;
}

export function describeOther(der: Buffer, name: string | undefined): Other | undefined {
  let certificate: X509Certificate;
  try {
    certificate = new X509Certificate(der);
  } catch {
    return undefined;
  }
  const [notBefore, notAfter] = [Date.parse(certificate.validFrom), Date.parse(certificate.validTo)];
  const lacksName =
    name !== undefined &&
    !(isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name, { partialWildcards: false }));
  const flaws = [
    notAfter <= Date.now() && `expired on ${describeTime(notAfter)}`,
    notBefore > Date.now() && `is not valid until ${describeTime(notBefore)}`,
    lacksName && "lacks that name",
  ];
  return {
    fingerprint: certificate.fingerprint256,
    notAfter,
    isEnding: notAfter - Date.now() < Math.min(NOTICE, (notAfter - notBefore) / 6),
    lacksName,
    flaw: flaws.filter(Boolean).join(" and ") || undefined,
  };
}

export function findingAbout(
  other: Other,
  name: string,
  where: string,
  file: string | undefined,
  ifLacksName: string,
): TargetFinding {
  const which = `another certificate${file ? ` (${file})` : ""}`;
  const state = other.flaw ?? `ends on ${describeTime(other.notAfter)}`;
  return {
    severity: other.flaw ? "critical" : other.isEnding ? "warning" : "watched",
    message: `${name} is answered ${where} with ${which}, which ${state}`,
    hint: other.lacksName
      ? ifLacksName
      : `Renew ${file ?? "that certificate"}, or take it out of the configuration and reload.`,
    file,
  };
}
