import { CertctlError } from "../api/errors.ts";

export function invalidFile(message: string, hint: string, cause?: unknown): CertctlError {
  return new CertctlError("INVALID_FILE", message, { hint, cause });
}

export function overLimit(limit: string): CertctlError {
  return invalidFile(`It is over the limit of ${limit}`, "Check that it is the right file.");
}
