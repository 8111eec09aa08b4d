/** Progress, in words for people. Failures are thrown or reported, never only announced. */
export interface CertctlEvent {
  /** `progress`: under way. `notice`: worth keeping on the screen. `done`: a step succeeded. */
  type: "debug" | "progress" | "notice" | "done" | "warning";
  message: string;
  /** The certificate that it concerns. */
  name?: string;
  /** For a warning: what to do. */
  hint?: string;
}

/** A pino logger fits. */
export type Logger = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;
