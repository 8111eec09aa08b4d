import type { CertctlError } from "../api/errors.ts";
import { DAY, HOUR, iso, MINUTE } from "../system/time.ts";
import type { CertificateRecord, Version } from "./certificate.ts";

// When to renew and when to try again. Pure functions of a record and the clock.

export type Timing = Pick<
  Version,
  "issuedAt" | "notBefore" | "notAfter" | "advice" | "followsRecall" | "revokedAt"
>;
type Backoff = NonNullable<CertificateRecord["backoff"]>;

/** How far clocks may differ before it counts. */
export const SKEW = MINUTE;
/** Let's Encrypt's longest limit is a week. A longer Retry-After is a mistake, and would let a certificate expire. */
export const LONGEST_HOLD = 8 * DAY;
const BACKOFF = [MINUTE, 10 * MINUTE, 100 * MINUTE];
/** Keeps a CA that recalls everything it issues under five certificates a week. */
const AFTER_RECALL = 36 * HOUR;

/** Counted from when it was issued: backdating must not make a short one due at once. */
export function lifetimeOf({ notBefore, issuedAt, notAfter }: Timing): number {
  const [start, issued] = [Date.parse(notBefore), Date.parse(issuedAt)];
  // Our clock may have been wrong when we noted the issuing, and the CA's right.
  const isPlausible = issued < Math.min(Date.parse(notAfter), Date.now() + SKEW);
  return Date.parse(notAfter) - (isPlausible ? Math.max(start, issued) : start);
}

/** With a third of its lifetime left, or half if that is under ten days. */
export function lifetimeRule(version: Timing): number {
  const lifetime = lifetimeOf(version);
  return Date.parse(version.notAfter) - lifetime / (lifetime < 10 * DAY ? 2 : 3);
}

/** The CA's advice where there is any, else the lifetime rule. */
export function renewalTime(version: Timing): number {
  if (isPremature(version)) return Date.now();
  const advised = version.advice?.window && Date.parse(version.advice.window.renewAt);
  if (advised === undefined) return lifetimeRule(version);
  if (!version.followsRecall) return advised;
  return Math.max(advised, Math.min(Date.parse(version.issuedAt) + AFTER_RECALL, lifetimeRule(version)));
}

/** Made while our clock was ahead, so that no client takes it yet. */
export function isPremature({ notBefore, issuedAt }: Timing): boolean {
  return Math.min(Date.parse(notBefore), Date.parse(issuedAt)) > Date.now() + SKEW;
}

export function isDue(version: Timing): boolean {
  return !version.revokedAt && renewalTime(version) <= Date.now();
}

/** Whether the CA wanted it replaced almost as soon as it was issued. */
export function wasRecalled(version: Timing): boolean {
  const advised = version.advice?.window && Date.parse(version.advice.window.renewAt);
  return (
    advised !== undefined && advised <= Date.now() && Date.now() < Date.parse(version.issuedAt) + AFTER_RECALL
  );
}

/** Whether half of the time between the renewal date and expiry has passed. */
export function isOverdue(version: Timing): boolean {
  const end = Date.parse(version.notAfter);
  return end - Date.now() < (end - Math.max(lifetimeRule(version), renewalTime(version))) / 2;
}

/**
 * After 1, 10 and 100 minutes, then daily, as Let's Encrypt advises. The wait shrinks as expiry nears, so
 * that an outage which ends in time is not slept through, and grows again only slowly after it.
 */
export function nextBackoff(
  record: CertificateRecord,
  version: Timing,
  error: CertctlError,
): CertificateRecord["backoff"] {
  const failures = (record.backoff?.failures ?? 0) + 1;
  return {
    failures,
    until: iso(
      Math.max(
        Date.now() + waitAfter(failures, version),
        error.retryAt ? holdEnd(Date.now(), Date.parse(error.retryAt), version) : 0,
      ),
    ),
    error: error.toJSON(),
  };
}

/** A CA's wish to be left alone gets at most half of the time that the certificate had left, or an hour after its end. */
export function holdEnd(since: number, until: number, version: Pick<Timing, "notAfter"> | undefined): number {
  const left = version ? Date.parse(version.notAfter) - since : Infinity;
  return Math.min(until, since + (left > 0 ? left / 2 : HOUR));
}

function waitAfter(failures: number, version: Timing): number {
  const fromExpiry = Math.abs(Date.parse(version.notAfter) - Date.now());
  const shortest = Math.min(15 * MINUTE, lifetimeOf(version) / 8);
  return Math.min(BACKOFF[failures - 1] ?? DAY, Math.max(fromExpiry / 8, shortest));
}

/** The stored time, unless it is further off than any that we would store: then a clock was ahead, and it is now. */
export function nextAttempt({ until, failures, error }: Backoff, version: Timing): number {
  const longest = error.retryAt
    ? LONGEST_HOLD
    : Math.min(BACKOFF[failures - 1] ?? DAY, 2 * waitAfter(failures, version));
  return Date.parse(until) - Date.now() > longest + SKEW ? Date.now() : Date.parse(until);
}
