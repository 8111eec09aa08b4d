import type { KeyObject } from "node:crypto";
import type { AcmeOptions, IssueOptions, IssuerInfo, RevokeOptions } from "../api/certificates.ts";
import type { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import type { Target, Validation } from "../model/binding.ts";
import type { Advice, Request, Version } from "../model/certificate.ts";
import type { Certificate } from "../x509/certificate.ts";

/** One kind of issuer: what its options are, and what a stored choice of it means. */
export interface IssuerKind<Settings extends Request["issuer"]> {
  /** Refuses the options of `issue` that this kind cannot honour. */
  checkOptions?(options: IssueOptions): void;
  /** Its part of the request. */
  parse(
    context: Context,
    options: IssueOptions,
    names: string[],
  ): Promise<{ issuer: Settings; lifetimeSeconds?: number }>;
  source(settings: Settings): Source;
}

/** Where one certificate comes from. Callers ask this, and never which kind it is. */
export interface Source {
  /** Completes "issued by". */
  noun: string;
  /** Its settings in words, by aspect. `issuer` tells it from every other source. */
  aspects: { issuer: string } & Record<string, string | undefined>;
  /** The private CA in whose ledger its certificates stand, and through which they are revoked. */
  authority?: string;
  /** This host has to answer challenges for it. */
  needsChallenges?: boolean;
  /** It may say when to renew. */
  advises?: boolean;
  /** Only a person can get its next certificate. */
  isManual?: boolean;
  /** No client trusts what it issues. */
  isStaging?: boolean;
  describe(issuerName: string): IssuerInfo;
  /** How a new certificate is announced, where "Issued by" would not fit. */
  credit?: string;
  open(context: Context, setup: Setup | undefined, signal?: AbortSignal): Promise<Issuer>;
  /** The `account` to store for this set-up, given the one that the certificate has. */
  accountFor?(context: Context, setup: Setup, stored: string | undefined): Promise<string | undefined>;
  /** Throws if an account would have to be made, and nobody has agreed to the terms. Asks no CA. */
  checkTerms?(context: Context, account: string | undefined): Promise<void>;
  /** Keeps what `issue` was given, when there was nothing to issue. */
  remember?(context: Context, setup: Setup): Promise<void>;
  /** For a CA elsewhere. */
  revoke?(context: Context, version: Version, key: KeyObject, options: RevokeOptions): Promise<void>;
}

/** What `issue` was given for a CA, which a renewal does not need again. */
export interface Setup {
  agreeTos?: AcmeOptions["agreeTos"];
  email?: string;
  eab?: { kid: string; key: string };
  /** For the CA's own TLS certificate. */
  roots?: string[];
  /** Which of several accounts at the CA. See the record's `account`. */
  account?: string;
}

/** A source at work. One lasts for one run, during which it may keep connections open. */
export interface Issuer {
  obtain(task: Task): Promise<Obtained>;
  /** Goes as far towards a certificate as it can without one being issued for real. */
  rehearse(task: Task): Promise<void>;
  /** The CA's word on when to renew. Never fails: no word is an answer too. */
  advise?(version: Version, signal?: AbortSignal): Promise<Advice>;
  /** Why renewing this version now would gain nothing. */
  futility?(version: Version): Promise<string | undefined>;
  /** Makes sure that there is an account, where the CA has such a thing. */
  register?(task: Task): Promise<void>;
  close?(): void;
}

/** One certificate that an issuer is to obtain. */
export interface Task {
  name: string;
  request: Request;
  /** How this host answers challenges. */
  validation?: Validation;
  /** The server that challenges may have to pass through. */
  front?: Target;
  /** What its hooks are told. */
  hookEnv: Record<string, string>;
  hooks: Hooks;
  /** The version that is current now. */
  previous?: Version;
  /** Which of several accounts at the CA. */
  account?: string;
  /** With `isNew`, never the key that is otherwise kept. */
  key(isNew?: boolean): Promise<KeyObject>;
  /** `key` gives the key that it has now. */
  keepsKey: boolean;
  /** A person has asked for it although it is not due, or although the CA had an outage. */
  isForced?: boolean;
  signal?: AbortSignal;
}

export interface Obtained {
  certificate: Certificate;
  /** From the leaf's issuer upwards. */
  chain: Certificate[];
  /** A private CA's root. */
  root?: Certificate;
  key: KeyObject;
  issuerName: string;
  /** When it becomes due, in place of the lifetime rule. */
  dueAt?: number;
  /** A failure that must be reported but is no reason to lose the certificate, such as a post-hook's. */
  lateFailure?: CertctlError;
  /** Called once the certificate is safely stored. */
  stored?(): Promise<void>;
}

export interface Hooks {
  /** Runs `work` between the pre- and post-hook. A failure of the post-hook comes back beside the result. */
  around<T>(task: Task, work: () => Promise<T>): Promise<[T, CertctlError?]>;
  /** Says that this certificate has no more need of them. */
  leave(name: string): Promise<unknown>;
}
