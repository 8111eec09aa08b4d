import type { ErrorCode } from "./errors.ts";

/** Progress, in words for people. */
export interface CertctlEvent {
  /**
   * `progress`: under way. `notice`: worth keeping on the screen. `done`: a step succeeded.
   * `error`: a failure that no call can throw or report, such as a daemon's or an alert's.
   */
  type: "debug" | "progress" | "notice" | "done" | "warning" | "error";
  message: string;
  /** The certificate that it concerns. */
  name?: string;
  /** For a warning or an error: what to do. */
  hint?: string;
  code?: ErrorCode;
}

/** A pino logger fits. */
export type Logger = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;
