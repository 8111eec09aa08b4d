import { CertctlError } from "../../api/errors.ts";
import type { TargetFinding } from "../../api/targets.ts";
import { type Context, serverLabel } from "../../context.ts";
import { casOf, type Target, type TargetState } from "../../model/binding.ts";
import type { Activation, Server } from "../../seams/adapter.ts";
import { amend, toCertctlError } from "../../system/failure.ts";
import { digestOf } from "../files/installed-file.ts";
import { tendedFiles } from "../files/material.ts";
import { unknownServer } from "../files-adapter.ts";
import { afterHandover, ServerProcesses } from "../handshake/stragglers.ts";
import { LocalSockets } from "../handshake/survey.ts";
import { type Destination, usageOf } from "../plan.ts";
import type { Stuck } from "../recovery.ts";
import { activate, isStopped, openServer } from "../server.ts";
import { type CaFile, type CaFiles, planCaFiles, writeCaFiles } from "./ca-update.ts";
import { GateReader } from "./gates.ts";
import { Inspection } from "./inspection.ts";
import { type Proof, proofOf } from "./proof.ts";
import type { TrustedCas } from "./trusted-ca.ts";

export interface TendingRequest {
  /** Every target on the server. */
  holders: [Destination, ...Destination[]];
  /** The CA files that any target on this host keeps. */
  kept: readonly string[];
  cas: TrustedCas;
  stuck?: readonly Stuck[];
  /** Set by a revocation: what it has revoked, and the time that a reload command gets. */
  revoked?: { serials: readonly string[]; timeout: number };
}

export interface Tended {
  states: Map<Destination, TargetState>;
  /** The files that the server was given. */
  given: CaFile[];
  /** Lasting sessions, which become a fault with the first revocation. */
  risks: Map<Destination, TargetFinding>;
  proofFor(cas: readonly string[]): Proof | undefined;
}

/** The server as it was before anything was changed. */
interface Found {
  server: Server;
  label: string;
  /** Why it could not be opened. */
  error?: CertctlError;
  planned: CaFiles;
  reader: GateReader;
  inspection: Inspection;
  processes: ServerProcesses;
  isReadable: boolean;
  isStopped: boolean;
  /** The targets for which it runs with older files, or an older configuration, than are on disk. */
  outdated: Destination[];
}

/**
 * One server's verification of clients, apart from its certificates, so that neither holds the other up:
 *
 *     open sessions as a revoked client -> write the CA files -> reload -> try that client again
 *
 * `open`, then `write` and `finish` for a deploy, or `look` to change nothing.
 */
export class Tending {
  readonly #context: Context;
  readonly #request: TendingRequest;
  readonly #found: Found;
  #processes: ServerProcesses;
  /** Why the server has not been given the files. */
  #error: CertctlError | undefined;

  static async open(context: Context, request: TendingRequest): Promise<Tending> {
    const { host } = context;
    const { holders, cas, kept, stuck = [] } = request;
    const keeper = holders.find(({ target }) => target.ca !== undefined) ?? holders[0];
    let error: CertctlError | undefined;
    // The files of a server that cannot even be read go out all the same.
    const server = await openServer(context, keeper.target).then(
      (opened) => opened.server,
      (cause) => {
        error = toCertctlError(cause);
        return unknownServer;
      },
    );
    const gates = server.gates?.();
    const usage = usageOf(host, keeper, server);
    const planned = await planCaFiles(host, holders, cas, { gates, reader: usage.reader, stuck });
    const named = [...new Set(holders.flatMap(({ target }) => casOf(target)))];
    const loaded = await Promise.all(named.map((name) => cas.get(name).catch(() => [])));
    const trusted = [...new Set([...loaded.flat(), ...(await cas.revoking())])];
    const label = serverLabel(context, keeper.target);
    const reader = new GateReader(host, label, holders, kept, planned.files);
    const processes = await ServerProcesses.read(host, server);
    const inspection = new Inspection(host, reader, holders, trusted, {
      gates,
      isLocal: processes.workers.length > 0,
    });
    const listeners = [...usage.listeners, ...inspection.guards.flatMap(({ gate }) => gate.listeners)];
    const stopped = await isStopped(host, server, keeper.target, listeners);
    const outdated = stopped ? [] : await inspection.outdated(processes);
    return new Tending(context, request, {
      server,
      label,
      error,
      planned,
      reader,
      inspection,
      processes,
      isStopped: stopped,
      outdated,
      isReadable: gates !== undefined,
    });
  }

  private constructor(context: Context, request: TendingRequest, found: Found) {
    this.#context = context;
    this.#request = request;
    this.#found = found;
    this.#processes = found.processes;
    this.#error = found.error;
  }

  /** Whether a revocation is waiting to go out. */
  get hasNewCrl(): boolean {
    return this.#found.planned.files.some(({ role, stale }) => stale && role === "crl");
  }

  /** The files that the server is to be given. When only its processes are behind, that is all of them. */
  get #due(): CaFile[] {
    const { holders, revoked } = this.#request;
    const isRetry = revoked && holders.some(({ target }) => target.state?.clients?.admitted);
    return this.#found.planned.files.filter(
      ({ stale }) => stale || isRetry || this.#found.outdated.length > 0,
    );
  }

  async write(): Promise<void> {
    const isNews = this.#due.some(({ role }) => role === "crl");
    if (!this.#found.isStopped)
      await this.#found.inspection.chooseClients(isNews, this.#request.revoked?.serials);
    if (isNews) await this.#found.inspection.openSessions();
    await writeCaFiles(this.#context, this.#found.server, this.#due).catch((cause) => {
      this.#error ??= toCertctlError(cause);
    });
  }

  async finish(): Promise<Tended> {
    const { holders, revoked } = this.#request;
    let activation: Activation = "none";
    if (this.#due.length > 0 && !this.#error && !this.#found.isStopped) {
      const { host } = this.#context;
      const changes = this.#due.map(({ path, role, content }) => ({ path, role, content }));
      this.#context.emit({ type: "progress", message: `Activating the new files in ${this.#found.label}` });
      try {
        activation = await activate(this.#found.server, holders[0].target, changes, revoked?.timeout);
        const listeners = this.#found.inspection.guards.flatMap(({ gate }) => gate.listeners);
        this.#processes = await afterHandover(host, this.#found.server, listeners, new LocalSockets(host));
      } catch (cause) {
        const paths = changes.map(({ path }) => path).join(", ");
        this.#error = amend(toCertctlError(cause), [`The new ${paths} stays on disk, for the next reload.`]);
      }
    }
    if (!this.#error) await this.#found.inspection.tryClients(activation === "command");
    return this.#conclude(activation);
  }

  async look(): Promise<Tended> {
    const file = this.#found.planned.files.find(({ stale }) => stale);
    const drift = file
      ? `${file.path} ${file.old ? "is not the current version" : "is missing"}`
      : this.#due.length > 0 &&
        `${this.#found.label} has not been reloaded since its configuration was fixed, so revoked clients may get in`;
    if (drift)
      this.#error ??= new CertctlError("VERIFY_FAILED", drift, { hint: "Run `certctl renew` to deploy it." });
    if (!this.#found.isStopped) await this.#found.inspection.chooseClients(false);
    await this.#found.inspection.tryClients(false);
    return this.#conclude("none");
  }

  async #conclude(activation: Activation): Promise<Tended> {
    const { holders, cas } = this.#request;
    const inspection = this.#found.inspection;
    const given = this.#error ? [] : this.#due;
    const hasReloaded = given.length > 0 && activation !== "none";
    const reports = await inspection.report(
      this.#processes,
      new LocalSockets(this.#context.host),
      hasReloaded,
    );
    const isProved = inspection.trials.some(({ result }) => result?.isRefused);
    const awaited = new Set(this.#due.flatMap(({ keepers }) => keepers));
    const digests = new Map(given.map(({ path, content }) => [path, digestOf(content)]));

    const states = new Map<Destination, TargetState>();
    for (const holder of holders) {
      const { state } = holder.target;
      if (!state) continue;
      const { findings = [], isMisconfigured, missedBy, admitted } = reports.get(holder) ?? {};
      const error = this.#found.planned.errors.get(holder) ?? (awaited.has(holder) ? this.#error : undefined);
      const isOutdated = this.#found.outdated.includes(holder) && !hasReloaded;
      const clients = {
        revocations: error ? state.clients?.revocations : await revocationsFor(holder.target, cas),
        missedBy,
        findings: findings.length > 0 ? findings : undefined,
        error: error?.toJSON(),
        admitted: admitted ?? (this.#error && state.clients?.admitted),
      };
      const unconfirmed = hasReloaded && awaited.has(holder) ? activation === "command" : state.unconfirmed;
      states.set(holder, {
        ...state,
        digests: Object.fromEntries(
          Object.entries(state.digests).map(([path, digest]) => [path, digests.get(path) ?? digest]),
        ),
        clients: Object.values(clients).some(Boolean) ? clients : undefined,
        doubtedWorkers: isMisconfigured
          ? this.#processes.workers
          : isOutdated
            ? state.doubtedWorkers
            : undefined,
        unconfirmed: (unconfirmed && !isProved) || undefined,
      });
    }
    const risks = inspection.guards.flatMap(({ gate, owner }) => {
      const risk = this.#found.reader.lastingSessionsAt(gate);
      return risk ? [[owner, risk] as const] : [];
    });
    const isLoaded = ![...states.values()].some(({ unconfirmed }) => unconfirmed);
    const known = {
      label: this.#found.label,
      holders,
      inspection,
      isLoaded,
      isStopped: this.#found.isStopped,
      isReadable: this.#found.isReadable,
    };
    return { states, given, risks: new Map(risks), proofFor: (names) => proofOf({ ...known, cas: names }) };
  }
}

async function revocationsFor(target: Target, cas: TrustedCas): Promise<Record<string, number> | undefined> {
  if (!tendedFiles(target).some(({ role }) => role === "crl")) return undefined;
  const trusted = await Promise.all(casOf(target).map((name) => cas.get(name)));
  return Object.fromEntries(trusted.map(({ name, revocations = 0 }) => [name, revocations]));
}
