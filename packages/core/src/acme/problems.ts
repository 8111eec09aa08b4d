import * as v from "valibot";
import { type AcmeProblem, CertctlError } from "../api/errors.ts";
import { LONGEST_HOLD } from "../model/policy.ts";
import { errnoOf, messageOf } from "../system/failure.ts";
import type { Reply } from "../system/http.ts";
import { describeTime, iso, SECOND } from "../system/time.ts";
import { type ProblemDocument, problemSchema } from "./resources.ts";

// Turns a CA's refusals and unusable replies into typed errors.

const SUBPROBLEMS_SHOWN = 10;

const HINTS: Record<string, string> = {
  accountDoesNotExist: "The next order registers a new account, as `certctl renew --dry-run` would now.",
  rejectedIdentifier:
    "This CA will not issue for that name. A public one takes no internal name: use the private CA. Of a private one, ask its operator.",
  unsupportedIdentifier: "This CA does not issue for that kind of name. The private CA does.",
  caa: "Add a CAA record that allows this CA, or remove the one that forbids it.",
  badCSR: "Try another --key-type, such as p256.",
  badPublicKey: "Try another --key-type, such as p256.",
  invalidContact: "Give another --email.",
  unsupportedContact: "Give another --email.",
  externalAccountRequired: "Get a key from the CA and give it with --eab-kid and --eab-key-file.",
  userActionRequired: "Follow the CA's instructions, then run this again.",
  invalidProfile: "Choose a --profile that the CA offers.",
  badRevocationReason: "Give another --reason, or none.",
};

/** The cause of an error that an HTTP reply gave rise to. */
export class HttpStatus extends Error {
  readonly status: number;

  /** It is a rate limit whose end the CA has named. */
  readonly isFirm: boolean;

  constructor(status: number, isFirm = false) {
    super(`HTTP ${status}`);
    this.status = status;
    this.isFirm = isFirm;
  }
}

export function statusOf(error: CertctlError): number | undefined {
  return error.cause instanceof HttpStatus ? error.cause.status : undefined;
}

export function toProblem(document: ProblemDocument): AcmeProblem {
  const type = (document.type ?? "unknown").replace(/^urn:.*:error:/, "");
  // The page that a person has to visit, as when the terms have changed (RFC 8555 §7.3.3).
  const page = type === "userActionRequired" && document.instance ? `; see ${document.instance}` : "";
  return {
    type,
    detail: `${document.detail ?? ""}${page}`.slice(0, 2000),
    ...(document.identifier && { identifier: document.identifier.value }),
    ...(document.subproblems && { subproblems: document.subproblems.map(toProblem) }),
  };
}

export function parseReply<T>(reply: Reply, schema: v.GenericSchema<unknown, T>): T | undefined {
  try {
    return v.parse(schema, JSON.parse(reply.body));
  } catch {
    return undefined;
  }
}

export function problemIn(reply: Reply): AcmeProblem | undefined {
  const document = parseReply(reply, problemSchema);
  return document?.type ? toProblem(document) : undefined;
}

/** The type of the problem that the CA answered with, if that is what this error is. */
export function problemType(error: unknown): string | undefined {
  return error instanceof CertctlError ? error.problem?.type : undefined;
}

/** Milliseconds from now. The header holds seconds or a date (RFC 9110 §10.2.3). */
export function retryAfter({ headers }: Reply): number | undefined {
  const value = headers["retry-after"]?.trim() ?? "";
  const wait = /^\d+$/.test(value) ? Number(value) * SECOND : Date.parse(value) - Date.now();
  return Number.isNaN(wait) ? undefined : Math.min(Math.max(wait, 0), LONGEST_HOLD);
}

function describe({ type, detail, subproblems = [] }: AcmeProblem): string {
  const shown = subproblems.slice(0, SUBPROBLEMS_SHOWN);
  return [
    `${detail} (${type})`,
    ...shown.map((each) => `${each.identifier ?? each.type}: ${each.detail}`),
    ...(shown.length < subproblems.length ? [`and ${subproblems.length - shown.length} more`] : []),
  ].join("\n");
}

export function refusal(ca: string, problem: AcmeProblem): CertctlError {
  const known = [problem, ...(problem.subproblems ?? [])].find(({ type }) => Object.hasOwn(HINTS, type));
  const hint = known && HINTS[known.type];
  return new CertctlError("ACME_REFUSED", `${ca} refused: ${describe(problem)}`, {
    hint: hint ?? "Fix what the CA names, and run this again.",
    problem,
  });
}

export function retryLater(ca: string, wait: number, problem: AcmeProblem, cause: HttpStatus): CertctlError {
  const until = Date.now() + wait;
  const message = `${ca} wants no request before ${describeTime(until)}: ${describe(problem)}`;
  return new CertctlError("ACME_RETRY_LATER", message, {
    hint: "Run this again after that time. For a certificate that certctl has already, `certctl renew` does so by itself.",
    problem,
    retryAt: iso(until),
    cause,
  });
}

export function unsupported(ca: string, what: string): CertctlError {
  return new CertctlError("ACME_REFUSED", `${ca} does not support ${what}`, {
    hint: "Nothing was changed. Only the CA can add that.",
  });
}

export function badReply(ca: string, fault: string, cause?: HttpStatus): CertctlError {
  return new CertctlError("ACME_BAD_REPLY", `${ca} ${fault}`, {
    hint: "Check that --directory is the https:// URL of the CA's ACME directory. If it is, try again later.",
    cause,
  });
}

export function outage(
  ca: string,
  fault: string,
  details: { cause?: unknown; problem?: AcmeProblem } = {},
): CertctlError {
  return new CertctlError("ACME_UNREACHABLE", `${ca} ${fault}`, {
    hint: "Check the directory's URL, the network and HTTPS_PROXY. If the CA is down, try again later.",
    ...details,
  });
}

export function connectionFailure(ca: string, url: URL, cause: unknown): CertctlError {
  const code = errnoOf(cause) ?? "";
  if (code === "EMSGSIZE") return badReply(ca, `answered ${url}, but ${messageOf(cause)}`);
  if (!/CERT|SIGNATURE|UNABLE_TO_|INVALID_CA/.test(code)) {
    return outage(ca, `cannot be reached at ${url}: ${messageOf(cause).trim()}`, { cause });
  }
  return new CertctlError(
    "ACME_UNTRUSTED",
    `The TLS certificate of ${url.host} is not trusted: ${messageOf(cause)}`,
    {
      hint: "If this CA is a private one, --directory-ca must be the root that this TLS certificate chains to.",
      cause,
    },
  );
}
