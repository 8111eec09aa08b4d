/** Codes are stable. New ones may appear in any release. */
export type ErrorCode =
  // What the caller gave us
  | "INVALID_OPTION"
  | "INVALID_NAME"
  | "INVALID_FILE"
  | "PASSPHRASE_REQUIRED"
  | "PASSPHRASE_WRONG"
  | "KEY_MISMATCH"
  | "NOT_FOUND"
  | "ALREADY_EXISTS"
  | "FORCE_REQUIRED"
  // State
  | "STORE_DAMAGED"
  | "STORE_TOO_NEW"
  | "STORE_UNAVAILABLE"
  | "STORE_KEY"
  | "STORE_CONFLICT"
  | "LOCKED"
  // Private CA
  | "CA_NOT_FOUND"
  | "CA_EXPIRED"
  | "CA_ROOT_KEY_REQUIRED"
  | "CA_REFUSED"
  | "REVOKED"
  | "EXPIRED"
  // ACME
  | "ACME_TERMS"
  | "ACME_UNREACHABLE"
  | "ACME_UNTRUSTED"
  | "ACME_RETRY_LATER"
  | "ACME_REFUSED"
  | "ACME_VALIDATION"
  | "ACME_BAD_REPLY"
  | "SOLVER_FAILED"
  | "PORT_UNAVAILABLE"
  // Deploying
  | "SERVER_NOT_FOUND"
  | "SERVER_STOPPED"
  | "CONFIG_BROKEN"
  | "CONFIG_UNCLEAR"
  | "CONFIG_REJECTED"
  | "PATH_CONFLICT"
  | "RELOAD_FAILED"
  | "VERIFY_FAILED"
  // Anywhere
  | "COMMAND_FAILED"
  | "UNREACHABLE"
  | "UNTRUSTED"
  | "IO"
  | "ABORTED"
  | "INTERNAL";

/** What an ACME server said was wrong (RFC 8555 §6.7). */
export interface AcmeProblem {
  /** The error's name without its URN prefix, such as `rateLimited`. */
  type: string;
  detail: string;
  /** The name that the problem concerns. */
  identifier?: string;
  subproblems?: AcmeProblem[];
}

/** An error as plain data, as reports and `--json` carry it. */
export interface ErrorInfo {
  code: ErrorCode;
  message: string;
  hint: string;
  problem?: AcmeProblem;
  /** ISO time before which the CA wants no further request. */
  retryAt?: string;
  /** The edit that a server's configuration needs, as a unified diff for `patch -d / -p0`. */
  patch?: string;
}

/**
 * The only error that certctl throws.
 *
 * @example
 * if (error instanceof CertctlError && error.code === "CA_NOT_FOUND") await certctl.ca.init();
 */
export class CertctlError extends Error {
  override readonly name: string = "CertctlError";
  readonly code: ErrorCode;
  /** What to do about it. */
  readonly hint: string;
  declare readonly problem?: AcmeProblem;
  declare readonly retryAt?: string;
  declare readonly patch?: string;

  constructor(
    code: ErrorCode,
    message: string,
    details: { hint: string; cause?: unknown; problem?: AcmeProblem; retryAt?: string; patch?: string },
  ) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.hint = details.hint;
    if (details.problem) this.problem = details.problem;
    if (details.retryAt) this.retryAt = details.retryAt;
    if (details.patch) this.patch = details.patch;
  }

  toJSON(): ErrorInfo {
    const { code, message, hint, problem, retryAt, patch } = this;
    return {
      code,
      message,
      hint,
      ...(problem && { problem }),
      ...(retryAt && { retryAt }),
      ...(patch && { patch }),
    };
  }
}
