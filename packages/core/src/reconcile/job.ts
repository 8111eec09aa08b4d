import type { CertificateResult } from "../api/certificates.ts";
import type { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import type { Issuers } from "../issuers/pool.ts";
import type { Binding, Target } from "../model/binding.ts";
import type { CertificateRecord, Terms } from "../model/certificate.ts";
import type { Proposal } from "../seams/edit.ts";
import type { Hooks, Obtained, Setup } from "../seams/issuer.ts";
import type { CertificateEntry } from "./certificates.ts";

/** What `issue` wants a certificate to be. It is recorded only together with a certificate that meets it. */
export interface Intent extends Terms {
  setup?: Setup;
  fallbackSetup?: Setup;
  /** The certificate itself, when a person has brought it. */
  delivered?: Obtained;
  /** Throws if this must not take the place of what is stored. */
  mayReplace(record: CertificateRecord): void;
  /** Merges this host's part of the intent into its binding. Undefined when there is nothing to record. */
  bind(binding: Binding | undefined): Binding | undefined;
}

/** One certificate's part in a run of `reconcile`. */
export interface Job {
  name: string;
  intent?: Intent;
  /** Its record, if the caller has read it. That spares parsing it again, unless it has changed. */
  stored?: CertificateEntry;
  force?: boolean;
  /** A person asked for this one, so our own back-off does not apply, to its order or its deploy. */
  urgent?: boolean;
  /** Deploy what is stored, and ask no issuer. */
  deployOnly?: boolean;
  /** Part of a pass, which skips what someone else has locked. */
  isRoutine?: boolean;
  /** Leave its deploy hook to the next pass, as a revocation does. */
  skipsHook?: boolean;
  /** The edits of a configuration that go with its deploy. A renewal has none. */
  edits?: ReadonlyMap<Target, Proposal>;
}

/** What the jobs of one `reconcile` share. */
export interface Run {
  context: Context;
  issuers: Issuers;
  signal?: AbortSignal;
}

/** A run as one job sees it. */
export interface Turn extends Run {
  hooks: Hooks;
}

/** How a job stands after obtaining, before any deploy. */
export interface Step {
  action: CertificateResult["action"];
  entry: CertificateEntry;
  reason?: string;
  error?: CertctlError;
}
