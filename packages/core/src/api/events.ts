import type { ErrorCode } from "./errors.ts";
import type { TargetType } from "./targets.ts";

/** Progress. `message` is for people and may change; programs read `kind` and the other fields. */
export interface CertctlEvent {
  /**
   * `progress`: under way. `notice`: worth keeping on the screen. `done`: a step succeeded.
   * `error`: a failure that no call can throw or report, such as a daemon's or an alert's.
   */
  type: "debug" | "progress" | "notice" | "done" | "warning" | "error";
  /** Set on the one event that reports a step in the life of a certificate or a CA. Later releases may add kinds. */
  kind?:
    | ("issued" | "renewed" | "imported" | "exported" | "signed" | "revoked" | "removed" | "failed")
    | ("deployed" | "repaired" | "edited" | "rolled-back")
    | ("ca-created" | "ca-imported" | "ca-rotated");
  message: string;
  /** The certificate that it concerns, or the CA for a kind that begins with `ca-`. */
  name?: string;
  /** The serial number of the certificate that it concerns. */
  serial?: string;
  /** The target that it concerns, with the file that holds its certificate. */
  target?: { type: TargetType; file: string };
  /** For a warning or an error: what to do. */
  hint?: string;
  code?: ErrorCode;
}

/** A pino logger fits. */
export type Logger = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;
