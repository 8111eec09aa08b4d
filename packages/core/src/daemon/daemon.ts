import type { Server } from "node:http";
import type { CertificateResult } from "../api/certificates.ts";
import type { ErrorInfo } from "../api/errors.ts";
import type { DaemonOptions } from "../api/operations.ts";
import { challengePort, USERS_PORT } from "../challenges/own-route.ts";
import { serveStoredChallenges } from "../challenges/solvers/shared-store.ts";
import { type Context, isShared } from "../context.ts";
import { startHeartbeat } from "../fleet/hosts.ts";
import { deployPass, renew } from "../operations/renew.ts";
import { parseAddress } from "../system/address.ts";
import { toCertctlError } from "../system/failure.ts";
import { stopListening } from "../system/listen.ts";
import { lastWords, runProgram } from "../system/process.ts";
import { HOUR, MINUTE } from "../system/time.ts";
import type { Applying } from "./applying.ts";
import { serveMonitoring } from "./monitoring.ts";
import type { PassStats } from "./reading.ts";
import { watchRemoteCas } from "./remote-watch.ts";
import { hourlyWithJitter, type Reason, Wakeups } from "./wakeups.ts";

const LOOPBACK = "127.0.0.1";

/**
 * Makes passes until the signal fires. The deploy in hand is then finished or rolled back, and this
 * resolves.
 */
export async function runDaemon(context: Context, options: DaemonOptions): Promise<void> {
  const { signal } = options;
  const daemon = new Daemon(context, options);
  const systemd = options.ownsProcess ? notifySystemd(context) : undefined;
  const onHangUp = () => daemon.hangUp();
  if (options.ownsProcess) process.on("SIGHUP", onHangUp);
  const onWait = () => {
    context.emit({ type: "notice", message: "Another daemon runs on this home; waiting to take over" });
    systemd?.ready();
  };
  try {
    await context.home.withLock("daemon", () => daemon.run(systemd?.ready), {
      signal,
      onWait,
      isSilent: true,
    });
  } catch (error) {
    if (!signal?.aborted) throw error;
  } finally {
    process.off("SIGHUP", onHangUp);
    systemd?.close();
    await daemon.close();
  }
  context.emit({ type: "notice", message: "Stopped" });
}

class Daemon {
  readonly #context: Context;
  readonly #options: DaemonOptions;
  readonly #wakeups = new Wakeups();
  readonly #stats: PassStats = { passes: 0, failures: 0 };
  readonly #cleanUps: (() => Promise<void>)[] = [() => this.#wakeups.close()];
  /** When the last full pass began. It has tried every renewal that was due before then. */
  #lastFull = 0;
  /** The certificates that it covered. One that was added since may be due already. */
  #passed = new Set<string>();
  /** The passes under way, with the time at which each began. */
  readonly #running = new Map<Promise<void>, number>();
  #latest = 0;
  /** Why the last pass could not be made at all. */
  #fault: string | undefined;
  #applying: Applying | undefined;

  constructor(context: Context, options: DaemonOptions) {
    this.#context = context;
    this.#options = options;
  }

  hangUp(): void {
    this.#applying?.ask();
    this.askForPass();
  }

  askForPass(): void {
    this.#wakeups.note("pass");
  }

  async run(onReady?: () => void): Promise<void> {
    const { cron = hourlyWithJitter(), dryRunCron, metrics, signal } = this.#options;
    this.#wakeups.every(cron, "pass");
    if (dryRunCron !== undefined) this.#wakeups.every(dryRunCron, "rehearse");
    if (metrics !== undefined) {
      const passes = () => ({ ...this.#stats, fault: this.#passFault() });
      this.#keep(await serveMonitoring(this.#context, parseAddress(metrics, LOOPBACK), passes));
    }
    await this.#joinFleet();
    await this.#keepApplying();
    this.#cleanUps.push(watchRemoteCas(this.#context, () => this.askForPass()));
    this.#cleanUps.push(
      this.#context.store.watch((collection) => {
        if (collection === undefined) this.#wakeups.note("pass");
        else if (collection === "certificates" || collection === "authorities") this.#wakeups.note("changed");
      }),
    );
    this.#context.emit({
      type: "notice",
      message: `Started on ${this.#context.store.location}, with passes at "${cron}" UTC`,
    });
    onReady?.();
    for (let reasons = await this.#wakeups.next(signal); reasons; reasons = await this.#wakeups.next(signal))
      // A pass in which something hangs goes on by itself, and the next need not wait for it.
      await new Promise<void>((goOn) => {
        const pass = this.#pass(reasons ?? new Set(), goOn).finally(goOn);
        this.#running.set(pass, Date.now());
        void pass.finally(() => this.#running.delete(pass));
      });
    await Promise.all(this.#running.keys());
  }

  async close(): Promise<void> {
    for (const cleanUp of this.#cleanUps.toReversed()) await cleanUp();
  }

  async #pass(reasons: Set<Reason>, goOn: () => void): Promise<void> {
    const context = this.#context;
    const { signal, dryRunCron, onPass } = this.#options;
    const isFull = reasons.has("pass") || reasons.has("rehearse") || this.#fault !== undefined;
    const number = ++this.#latest;
    const plan = (certificates: CertificateResult[]) => {
      if (isFull) for (const { name } of certificates) this.#passed.add(name);
      if (number === this.#latest) this.#wakeups.passAt(this.#nextDue(certificates));
    };
    const onLull = (certificates: CertificateResult[]) => {
      plan(certificates);
      goOn();
    };
    if (isFull) this.#lastFull = Date.now();
    let failures: [string | undefined, ErrorInfo][];
    try {
      const rehearsals = reasons.has("rehearse") ? "all" : dryRunCron === undefined ? "due" : undefined;
      const report = await (isFull
        ? renew(context, { signal }, { rehearsals, onLull })
        : deployPass(context, signal, { onLull }));
      failures = [...report.authorities, ...report.certificates, ...report.rehearsals].flatMap(
        ({ name, error }) => (error ? [[name, error]] : []),
      );
      this.#fault = undefined;
      if (isFull) this.#passed.clear();
      plan(report.certificates);
      // A later pass has planned without what this one has only now found out.
      if (number < this.#latest) this.#wakeups.note("changed");
      if (isFull)
        context.emit({
          type: "notice",
          message: `Pass over ${report.certificates.length} certificates, ${failures.length} failed`,
        });
      onPass?.(report);
    } catch (cause) {
      if (signal?.aborted) return;
      const error = toCertctlError(cause);
      failures = [[undefined, error]];
      this.#fault = error.message;
      this.#wakeups.passAt(Date.now() + MINUTE);
    }
    for (const [name, { message, hint, code }] of failures)
      context.emit({ type: "error", name, message, hint, code });
    if (!isFull) return;
    this.#stats.passes++;
    this.#stats.failures += failures.length;
    this.#stats.last = { at: Date.now(), ok: failures.length === 0 };
  }

  #nextDue(certificates: CertificateResult[]): number {
    let next = Number.POSITIVE_INFINITY;
    for (const { name, nextAttempt, renewAt } of certificates) {
      const time = Date.parse(nextAttempt ?? renewAt ?? "");
      if (time > (this.#passed.has(name) ? this.#lastFull : 0)) next = Math.min(next, time);
    }
    return next;
  }

  async #keepApplying(): Promise<void> {
    const { apply: file, signal } = this.#options;
    if (file === undefined) return;
    this.#applying = new (await import("./applying.ts")).Applying(this.#context, file);
    const closing = new AbortController();
    const running = this.#applying.run(AbortSignal.any([closing.signal, signal ?? []].flat()), () =>
      this.askForPass(),
    );
    this.#cleanUps.push(() => {
      closing.abort();
      return running;
    });
  }

  async #joinFleet(): Promise<void> {
    const context = this.#context;
    const { challenges } = this.#options;
    if (challenges !== undefined)
      this.#keep(await serveStoredChallenges(context, parseAddress(challenges, LOOPBACK)));
    if (!isShared(context)) return;
    // These ports are only defaults. If one is taken, renewals that do not need it must still go on. The second
    // keeps the routes of earlier releases working, and other users off their port.
    for (const port of challenges === undefined ? new Set([challengePort(), USERS_PORT]) : [])
      await serveStoredChallenges(context, { host: LOOPBACK, port }).then(
        (server) => this.#keep(server),
        ({ message, hint }) => context.emit({ type: "warning", message, hint }),
      );
    this.#cleanUps.push(startHeartbeat(context));
  }

  #keep(server: Server): void {
    this.#cleanUps.push(() => stopListening(server));
  }

  /** What is wrong with the passes themselves, which nothing in the store can tell. */
  #passFault(): string | undefined {
    if ([...this.#running.values()].some((since) => Date.now() - since > HOUR))
      return "A pass has been running for over an hour";
    return this.#fault ? "The last pass could not be made; see the log" : this.#applying?.fault;
  }
}

/**
 * Tells systemd that the daemon is ready, and keeps telling its watchdog that it is alive: see sd_notify(3).
 * Node has no datagram Unix sockets, so each message is sent by a run of `systemd-notify`.
 */
function notifySystemd({ emit }: Context): { ready(): void; close(): void } | undefined {
  const { NOTIFY_SOCKET, WATCHDOG_USEC } = process.env;
  if (!NOTIFY_SOCKET) return undefined;
  // A hook, or a server that it starts, would otherwise speak to systemd in the daemon's name.
  for (const name of ["NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID"]) delete process.env[name];

  const send = async (message: string) => {
    const result = await runProgram("systemd-notify", [message], { env: { NOTIFY_SOCKET } });
    if (!result.ok)
      emit({ type: "warning", message: `systemd-notify ${result.ending}\n${lastWords(result)}`.trim() });
  };
  // A timer of the main thread, so that the watchdog hears nothing while the event loop is blocked.
  const patience = Number(WATCHDOG_USEC) / 1000;
  const timer = patience > 0 ? setInterval(send, patience / 4, "WATCHDOG=1") : undefined;
  return { ready: () => void send("READY=1"), close: () => clearInterval(timer) };
}
