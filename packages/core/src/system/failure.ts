import { existsSync, realpathSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { CertctlError, type ErrorInfo } from "../api/errors.ts";

const PERMISSION = "Run as a user who may use that path, or choose another.";
const SPACE = "Free some space and run the command again.";
const FILE_SYSTEM: Record<string, [reason: string, hint: string]> = {
  EACCES: ["permission denied", PERMISSION],
  EPERM: ["operation not permitted", PERMISSION],
  EROFS: ["the file system is read-only", "Make it writable, or choose another path."],
  ENOSPC: ["the disk is full", SPACE],
  EDQUOT: ["the disk quota is used up", SPACE],
  ENOENT: ["no such file or folder", "Check the path."],
  ENOTDIR: ["part of the path is a file, not a folder", "Check the path."],
  EEXIST: ["something else is already there", "Move it away, or choose another path."],
  EISDIR: ["it is a folder, not a file", "Give the path of a file."],
  ENAMETOOLONG: ["the name is too long", "Choose a shorter one."],
  ELOOP: ["its links form a loop", "Check the path."],
  EBUSY: ["it is a mount point", "For a file that is mounted on its own, install with --in-place."],
};

export function errnoOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join("; ");
  // Newer versions of Node add advice about a flag of their own, which our users cannot follow.
  return error instanceof Error
    ? error.message.replace(/; if the root CA is installed.*/s, "")
    : String(error);
}

/** For a server's complaint about files that this user may not read, which says nothing about the server. */
export function deniedToUs(label: string, complaint: string): CertctlError | undefined {
  if (process.geteuid?.() === 0 || !complaint.includes("Permission denied")) return undefined;
  return new CertctlError("CONFIG_BROKEN", `This user cannot check ${label}'s configuration\n${complaint}`, {
    hint: `Nothing was changed. Run this with sudo, or as the user who runs ${label}.`,
  });
}

const subjects = new WeakMap<CertctlError, string | undefined>();

/** Notes the value that an error concerns, outside its public fields, so that `apply` can name that value's line. */
export function about(subject: string | undefined, error: CertctlError): CertctlError {
  subjects.set(error, subject);
  return error;
}

export const subjectOf = (error: CertctlError): string | undefined => subjects.get(error);

/** Describes a failed file operation as "Cannot `verb` `path`". */
export function fileError(verb: string, path: string, cause: unknown): CertctlError {
  if (cause instanceof CertctlError) return cause;
  const [reason, hint] = FILE_SYSTEM[errnoOf(cause) ?? ""] ?? [
    messageOf(cause),
    "Check the path and the disk.",
  ];
  const disk = hint === SPACE ? mountPointOf(resolve(path)) : undefined;
  const message = `Cannot ${verb} ${path}: ${reason}${disk ? ` (mounted at ${disk})` : ""}`;
  return about(path, new CertctlError("IO", message, { hint, cause }));
}

/** The top folder of the file system that holds this path, or would hold it. */
function mountPointOf(path: string): string | undefined {
  if (!existsSync(path)) return mountPointOf(dirname(path));
  try {
    let top = realpathSync(path);
    while (top !== dirname(top) && statSync(dirname(top)).dev === statSync(top).dev) top = dirname(top);
    return top;
  } catch {
    return undefined;
  }
}

/** The one place where foreign errors become ours. */
export function toCertctlError(cause: unknown): CertctlError {
  if (cause instanceof CertctlError) return cause;
  if (cause instanceof Error && (cause.name === "AbortError" || cause.name === "TimeoutError")) {
    return aborted(cause);
  }
  if (cause instanceof Error && "syscall" in cause && "path" in cause) {
    return fileError("use", String(cause.path), cause);
  }
  return new CertctlError("INTERNAL", `Unexpected error: ${messageOf(cause)}`, {
    hint: "This is a fault in certctl. Run again with --verbose and report the output.",
    cause,
  });
}

export function fromInfo(info: ErrorInfo): CertctlError {
  return new CertctlError(info.code, info.message, info);
}

/** The same error with more lines under its message, or another hint. */
export function amend(error: CertctlError, lines: (string | undefined)[], hint = error.hint): CertctlError {
  const message = [error.message, ...lines].filter(Boolean).join("\n");
  const details = { ...error.toJSON(), hint, cause: error.cause };
  return about(subjectOf(error), new CertctlError(error.code, message, details));
}

/** An error whose message also quotes a second one. `partsOf` finds both again. */
export function joinErrors(error: CertctlError, second: CertctlError, lead = ""): CertctlError {
  const cause = new AggregateError([...partsOf(error), ...partsOf(second)]);
  return new CertctlError(error.code, `${error.message}\n${lead}${second.message}`, {
    ...error.toJSON(),
    cause,
  });
}

export function partsOf(error: CertctlError): CertctlError[] {
  const parts: unknown[] = error.cause instanceof AggregateError ? error.cause.errors : [];
  return parts.length > 0 && parts.every((part) => part instanceof CertctlError) ? parts : [error];
}

export function invalidOption(message: string, hint: string, subject?: string): CertctlError {
  return about(subject, new CertctlError("INVALID_OPTION", message, { hint }));
}

export function caRefused(message: string, hint: string): CertctlError {
  return new CertctlError("CA_REFUSED", message, { hint });
}

function aborted(cause: unknown): CertctlError {
  return new CertctlError("ABORTED", "Interrupted", { hint: "Run it again to finish.", cause });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw aborted(signal.reason);
}

/** The result of a file-system call, or undefined when the path does not exist. */
export function unlessMissing<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (errnoOf(error) === "ENOENT") return undefined;
    throw error;
  }
}
