import * as v from "valibot";
import { KEY_TYPES } from "../x509/keys.ts";
import { attributeOf } from "../x509/subject.ts";
import { count, failure, pem, serial, time } from "./fields.ts";

// Shared between hosts, so nothing here is a path or a command.

const issuer = v.variant("type", [
  v.object({ type: v.literal("ca"), ca: v.string() }),
  v.object({ type: v.literal("self-signed") }),
  v.object({ type: v.literal("imported") }),
  v.object({
    type: v.literal("acme"),
    directory: v.string(),
    profile: v.optional(v.string()),
    preferredChain: v.optional(v.string()),
  }),
]);

/** What the certificate is to be. A change to any of it needs a new certificate. */
const request = v.object({
  names: v.array(v.string()),
  subject: v.array(v.tuple([v.string(), v.string()])),
  usages: v.array(v.picklist(["server", "client"])),
  keyType: v.picklist(KEY_TYPES),
  lifetimeSeconds: v.optional(count),
  issuer,
});

/** What the CA last said of when to renew (RFC 9773). */
const advice = v.object({
  askAgainAt: time,
  window: v.optional(v.object({ start: time, end: time, renewAt: time })),
});

/** One issued certificate. Its key is the record's secret of the same name as its serial. */
const version = v.object({
  serial,
  issuedAt: time,
  notBefore: time,
  notAfter: time,
  issuerName: v.string(),
  request,
  certificate: pem,
  chain: v.array(pem),
  root: v.optional(pem),
  advice: v.optional(advice),
  /** It replaced one that the CA recalled early, so a second recall is not obeyed at once. */
  followsRecall: v.optional(v.boolean()),
  revokedAt: v.optional(time),
  /** It was revoked because its key is compromised. */
  isCompromised: v.optional(v.boolean()),
  account: v.optional(v.string()),
  /** It came from the fallback, so its `request` is not what the next renewal asks for. */
  isFallback: v.optional(v.boolean()),
});

/** A key whose CSR is with a vendor, by a digest of its public part. Secret: `key`. */
export const keyRequestSchema = v.object({
  name: v.string(),
  names: v.array(v.string()),
  keyType: v.picklist(KEY_TYPES),
});

/** By a certificate's name, the version that was last exported. */
export const exportSchema = v.object({ serial, notAfter: time, hasKey: v.optional(v.boolean()) });

export const certificateSchema = v.pipe(
  v.object({
    request,
    reuseKey: v.optional(v.boolean()),
    /** Any host may renew it, answering challenges through the store. */
    fleet: v.optional(v.boolean()),
    /** The EAB key id of its account, when that is not the first account at its CA. */
    account: v.optional(v.string()),
    /** Where to turn when the issuer is failing and time is short. */
    fallback: v.optional(v.object({ issuer, account: v.optional(v.string()) })),
    current: serial,
    /** Newest first. */
    versions: v.array(version),
    backoff: v.optional(v.object({ failures: count, until: time, error: failure })),
  }),
  v.forward(
    v.check((record) => record.versions.some((each) => each.serial === record.current)),
    ["current"],
  ),
);

export type Request = v.InferOutput<typeof request>;
export type Advice = v.InferOutput<typeof advice>;
export type Version = v.InferOutput<typeof version>;
export type CertificateRecord = v.InferOutput<typeof certificateSchema>;

/** All of a record that the user has chosen. */
export type Terms = Pick<CertificateRecord, "request" | "reuseKey" | "fleet" | "account" | "fallback">;

export function termsOf({ request, reuseKey, fleet, account, fallback }: Terms): Terms {
  return { request, reuseKey, fleet, account, fallback };
}

/** The same certificate, asked of the fallback. */
export function fallbackTerms({ request, reuseKey, fallback }: Terms): Terms | undefined {
  return (
    fallback && { request: { ...request, issuer: fallback.issuer }, reuseKey, account: fallback.account }
  );
}

export function currentVersion(record: CertificateRecord): Version {
  const current = record.versions.find((each) => each.serial === record.current);
  if (!current) throw new Error("A certificate record has no current version");
  return current;
}

export function withVersion(record: CertificateRecord, changed: Version): CertificateRecord {
  return {
    ...record,
    versions: record.versions.map((each) => (each.serial === changed.serial ? changed : each)),
  };
}

/** What an ACME order names. A client's plain name, such as alice, is its common name and no SAN. */
export function orderedNames({ names, subject, usages }: Request): string[] {
  const word = usages.includes("server") ? undefined : attributeOf(subject, "CN");
  return word === undefined || names.includes(word) ? names : [word, ...names];
}

/** Equal for requests that would give the same certificate. The order of names does not count. */
export function requestKey(request: Request): string {
  const { subject, usages, keyType, lifetimeSeconds, issuer } = request;
  const names = issuer.type === "acme" ? orderedNames(request) : request.names;
  const source =
    issuer.type === "acme"
      ? [issuer.directory, issuer.profile, issuer.preferredChain]
      : [issuer.type === "ca" && issuer.ca, subject];
  return JSON.stringify([names.toSorted(), usages, keyType, lifetimeSeconds, issuer.type, source]);
}
