import * as v from "valibot";
import { REASONS } from "../x509/crl.ts";
import { count, pem, serial, time } from "./fields.ts";

const revocation = v.object({
  serial,
  issuer: v.string(),
  /** The managed certificate that it belongs to. */
  name: v.optional(v.string()),
  revokedAt: time,
  reason: v.picklist(REASONS),
  /** Set for a key that is compromised, and so gets no other certificate. */
  keyHash: v.optional(v.string()),
  /** It is one of our own intermediates. */
  isCa: v.optional(v.boolean()),
});

/** Each certificate's key is the record's secret named by its key id. The root's may be encrypted or absent. */
export const authoritySchema = v.object({
  root: pem,
  /** Newest first. `chain` is what stands between an imported one and the root. */
  intermediates: v.array(v.object({ certificate: pem, chain: v.array(pem) })),
  /** Revocations share a record with the CRLs that publish them, so that the two never disagree. */
  revoked: v.array(revocation),
  /** By the issuer's key id, which is also what `issuer` holds. */
  crls: v.record(v.string(), v.object({ number: count, nextUpdate: time, pem })),
  /** The key ids of the certificates whose key is behind a signer command, which each host has to be given. */
  external: v.optional(v.array(v.string())),
  /** Under which each issuer's CRL is published. What the CA issues carries its address. */
  crlUrl: v.optional(v.string()),
  /** Likewise for `ca serve`, which sets it at each start. Without `crlUrl`, new intermediates carry it. */
  servedCrlUrl: v.optional(v.string()),
});

const ledgerEntry = v.object({
  serial,
  issuer: v.string(),
  /** The managed certificate that it was issued for. */
  name: v.optional(v.string()),
  /** The account that ordered it from `ca serve`. */
  account: v.optional(v.string()),
  /** The SHA-256 of its public key. Entries from before 1.1, or from an imported index, have none. */
  keyHash: v.optional(v.string()),
  subject: v.string(),
  names: v.array(v.string()),
  issuedAt: v.optional(time),
  notAfter: time,
});

/** One entry for a certificate that we sign, or all of an imported index. No entry is ever changed. */
export const ledgerSchema = v.object({ ca: v.string(), entries: v.array(ledgerEntry) });

/** An intermediate that another root has been asked to sign, by the CA's name. Secret: `key`. */
export const caRequestSchema = v.object({ subject: v.string() });

/** This host's command for one external key, by its key id. */
export const signerSchema = v.object({
  command: v.string(),
  /** Where it was given, so that its relative paths also work unattended. */
  folder: v.optional(v.string()),
});

export type SignerRecord = v.InferOutput<typeof signerSchema>;
export type AuthorityRecord = v.InferOutput<typeof authoritySchema>;
export type Revocation = v.InferOutput<typeof revocation>;
export type LedgerEntry = v.InferOutput<typeof ledgerEntry>;
