import { CertctlError } from "../api/errors.ts";

/** For `catch`: skips a damaged record. An outage says nothing about the record, so it is thrown on. */
export function ifDamaged<T>(instead: T): (error: unknown) => T {
  return (error) => {
    if (error instanceof CertctlError && error.code === "STORE_DAMAGED") return instead;
    throw error;
  };
}
