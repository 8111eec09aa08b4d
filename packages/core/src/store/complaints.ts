import { CertctlError } from "../api/errors.ts";
import { FORMAT } from "./store.ts";

// The errors that every store gives in the same words.

export function damaged(where: string, fault: string): CertctlError {
  return new CertctlError("STORE_DAMAGED", `The record ${where} is damaged: ${fault}`, {
    hint: "Repair it or restore it from a backup. certctl has left it as it is.",
  });
}

export function tooNew(location: string, format: number): CertctlError {
  return new CertctlError(
    "STORE_TOO_NEW",
    `${location} has format ${format}; this certctl reads format ${FORMAT}`,
    {
      hint: "Upgrade certctl. Nothing was changed.",
    },
  );
}

export function conflict(where: string): CertctlError {
  return new CertctlError("STORE_CONFLICT", `Someone else changed ${where} in the meantime`, {
    hint: "Their change stands. Run the command again.",
  });
}
