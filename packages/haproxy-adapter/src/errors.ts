import { CertctlError } from "@certctl/core/api";

/** `places` are lines of the configuration, which the message lists below its first line. */
export function unclear(message: string, hint: string, places: string[] = []): CertctlError {
  return new CertctlError("CONFIG_UNCLEAR", [message, ...places].join("\n"), { hint });
}

export function conflict(message: string, hint: string): CertctlError {
  return new CertctlError("PATH_CONFLICT", message, { hint });
}

/** The answer, or the error that says that the configuration as it is gives none. */
export function orUnclear<T>(find: () => T): T | CertctlError {
  try {
    return find();
  } catch (error) {
    if (error instanceof CertctlError && ["CONFIG_UNCLEAR", "PATH_CONFLICT"].includes(error.code))
      return error;
    throw error;
  }
}
