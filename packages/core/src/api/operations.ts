import type { Abortable, AcmeOptions, RenewReport } from "./certificates.ts";
import type { ErrorInfo } from "./errors.ts";

export type Severity = "ok" | "warning" | "critical" | "unknown";

export interface Problem {
  severity: Exclude<Severity, "ok">;
  kind:
    | "expiry"
    | "renewal"
    | "deploy"
    | "rehearsal"
    | "ca"
    | "store"
    | "host"
    | "hook"
    | "schedule"
    | "unmanaged";
  /** Which problem it is, such as `expired` or `deploy-hook`. New ones may appear in any release. */
  code: string;
  /** The certificate, CA, host or site that it concerns. */
  name?: string;
  message: string;
  hint?: string;
}

export interface CheckReport {
  /** The worst of the problems. */
  status: Severity;
  certificates: number;
  /** Worst first. */
  problems: Problem[];
  /** How many warnings `alerts.mute` has left out, if any. */
  muted?: number;
}

export interface DaemonOptions extends Abortable {
  /** A file for `apply`. It is applied at start, on SIGHUP and when it changes, and again until that works. */
  apply?: string;
  /** When to make a pass, in UTC. Default: hourly, at a random minute. */
  cron?: string;
  /** When to rehearse every certificate. Default: each once a week, spread out. */
  dryRunCron?: string;
  /** `HOST:PORT`, or a port on loopback, for the status page, `/metrics` and `/healthz`. */
  metrics?: string;
  /** Where to answer the HTTP-01 challenges that are in the store. Default with a shared store: loopback, on port 8402 and for root 488 too. */
  challenges?: string;
  /** The process is the daemon's alone: SIGHUP makes a pass, and systemd is told that it is ready and alive. */
  ownsProcess?: boolean;
  onPass?: (report: RenewReport) => void;
}

export interface AlertSettings {
  /** Gets each alert as a JSON POST. */
  webhook?: string;
  /** A shell command, which gets each alert in its environment. */
  command?: string;
}

/** What a webhook receives. */
export interface Alert {
  event: "failure" | "expiring" | "recovery" | "test";
  name?: string;
  message: string;
  hint?: string;
  host: string;
  time: string;
  /** All of it in one line, where chat services look for it. */
  text: string;
}

export interface Mute {
  name: string;
  /** Absent if it lasts until `unmute`. */
  until?: string;
}

export interface AlertsApi {
  /** From now on every full `renew` and daemon pass reports what has changed. An empty string clears one. */
  set(settings: AlertSettings): Promise<AlertSettings>;
  /** A webhook's path is often its secret, so only its origin is given. */
  show(): Promise<AlertSettings & { muted?: Mute[] }>;
  /** Silences the warnings about a site that certctl does not manage, or a certificate that was handed out. */
  mute(name: string, options?: { for?: string }): Promise<Mute>;
  unmute(name: string): Promise<void>;
  test(): Promise<void>;
  remove(): Promise<void>;
}

export interface ScheduleOptions {
  /** Default: systemd where it runs and we are root, else cron. */
  method?: "systemd" | "cron";
  /** A systemd service that keeps the daemon running, in place of an hourly `renew`. */
  daemon?: boolean;
  /** With `daemon`: `HOST:PORT`, or a port on loopback, for its `/metrics` and `/healthz`. */
  metrics?: string;
  /** Only say what would be installed. */
  dryRun?: boolean;
}

export interface ScheduleInfo {
  installed: boolean;
  method?: "systemd" | "cron";
  /** The crontab line, or the timer's and the service's text. */
  text?: string;
  /** Set if it is the daemon's service. */
  daemon?: boolean;
  /** Why it renews nothing, and how to fix that. */
  dead?: { message: string; hint: string };
}

export interface ScheduleApi {
  /** Has the system run `renew` for this home every hour. */
  install(options?: ScheduleOptions): Promise<ScheduleInfo>;
  show(): Promise<ScheduleInfo>;
  /** Resolves to what was removed. */
  remove(): Promise<ScheduleInfo>;
}

export interface CertbotImportOptions {
  /** Default `/etc/letsencrypt`. */
  dir?: string;
  /** For a private ACME CA: a file with the roots of its directory's TLS certificate. */
  directoryCa?: string;
  dryRun?: boolean;
  /** Also prove each renewal, install where the certificate is used, schedule certctl, and stop certbot. */
  takeOver?: boolean;
  /** With `takeOver`: consent to add a challenge route that a server lacks. A function is asked, with the patch. */
  editConfig?: boolean | ((patch: string) => Promise<boolean>);
  /** With `takeOver`: the configurations of nginx and HAProxy. Default: the running servers', else the usual ones. */
  config?: string | string[];
  /** With `takeOver`: agreement to the CA's terms, where certbot's account is lost. A function is asked, with their URL. */
  agreeTos?: AcmeOptions["agreeTos"];
  signal?: AbortSignal;
}

export interface CertbotImportReport {
  ok: boolean;
  dryRun: boolean;
  certificates: {
    name: string;
    /** `present`: certctl has one of this name already, and keeps it. `skipped`: a take-over found it disused. */
    action: "imported" | "present" | "failed" | "skipped";
    /** After a take-over: whether it is now certctl's to renew, and no longer certbot's. */
    takenOver?: boolean;
    /** What could not be carried over. */
    notes: string[];
    error?: ErrorInfo;
  }[];
  /** The URLs of the accounts adopted. */
  accounts: string[];
  notes: string[];
  /** The commands that finish the move. */
  steps: string[];
  /** After a take-over: the timers and cron tables that run certbot on this folder, or did until now. */
  certbotSchedules?: { where: string; stopped: boolean }[];
  /** Why a take-over could not install certctl's schedule, or stop certbot's. */
  error?: ErrorInfo;
}
