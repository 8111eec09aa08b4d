import type { TargetFinding } from "../../api/targets.ts";
import type { Host } from "../../host/host.ts";
import { localAddressTest } from "../../host/network.ts";
import type { TargetState } from "../../model/binding.ts";
import type { Listener } from "../../seams/adapter.ts";
import type { Gate } from "../../seams/gate.ts";
import { parseAddress } from "../../system/address.ts";
import { SECOND, waitFor } from "../../system/time.ts";
import { serverNameFor } from "../../x509/names.ts";
import { type ServerProcesses, stragglerFindings } from "../handshake/stragglers.ts";
import type { LocalSockets } from "../handshake/survey.ts";
import type { Destination } from "../plan.ts";
import { type Admission, Attempts, type Result } from "./attempts.ts";
import { type GateReader, type Guard, pathOf } from "./gates.ts";
import type { TrustedCa } from "./trusted-ca.ts";

// Whether a server keeps revoked clients out: by its configuration, by its processes, and by trying.

/** How many gates a revoked client is tried at. One of each kind comes first. */
const MOST_GATES = 64;
const RELOAD_PATIENCE = 5 * SECOND;

export interface Trial {
  attempts: Attempts;
  guards: Guard[];
  result?: Result;
}

/** What is known of one target's gates. */
export interface GateReport {
  findings: TargetFinding[];
  /** The configuration is at fault, so the workers that run now are too. */
  isMisconfigured?: boolean;
  missedBy?: number[];
  admitted?: NonNullable<TargetState["clients"]>["admitted"];
}

export class Inspection {
  readonly guards: Guard[];
  readonly trials: Trial[] = [];
  readonly #reader: GateReader;
  readonly #holders: readonly Destination[];
  /** The guards at which a connection can be tried. */
  readonly #reachable: Guard[];

  /** `isLocal` says that the server's processes are in sight, so that its configuration's addresses are this host's. */
  constructor(
    host: Host,
    reader: GateReader,
    holders: readonly Destination[],
    cas: readonly TrustedCa[],
    server: { gates?: readonly Gate[]; isLocal: boolean },
  ) {
    const isOwn = localAddressTest(host);
    const isHere = ({ address }: Listener) => "path" in address || isOwn(address.host);
    const gates = (server.gates ?? []).map((gate) => ({ ...gate, listeners: gate.listeners.filter(isHere) }));
    const given = server.isLocal ? [] : holders.flatMap(gateAtVerifyAddress);
    this.#reader = reader;
    this.#holders = holders;
    this.guards = reader.guardsOf(gates, cas);
    this.#reachable = (given.length > 0 ? reader.guardsOf(given, cas) : this.guards).filter(
      ({ gate, owner }) => gate.listeners.length > 0 && owner.target.verify !== false,
    );
  }

  /** Chooses whom to connect as. A client that got in last time is tried until it is refused. */
  async chooseClients(isChanging: boolean, serials?: readonly string[]): Promise<void> {
    const admitted = this.#holders.flatMap(({ target }) => target.state?.clients?.admitted ?? []);
    for (const ca of new Set(this.#reachable.map((guard) => guard.ca))) {
      const guards = sample(this.#reachable.filter((guard) => guard.ca === ca));
      const wanted = [...(isChanging || serials ? [serials] : []), ...admitted.map(({ serial }) => [serial])];
      for (const each of wanted) {
        const client = await ca.revokedClient(each);
        if (!client || this.trials.some(({ attempts }) => attempts.client.serial === client.serial)) continue;
        const kept = admitted
          .filter(({ serial }) => serial === client.serial)
          .map(({ sessions }) => sessions);
        const gates = guards.map(({ gate }) => gate);
        this.trials.push({ guards, attempts: new Attempts(client, gates, Object.assign({}, ...kept)) });
      }
    }
  }

  async openSessions(): Promise<void> {
    for (const { attempts } of this.trials) await attempts.openSessions();
  }

  /** A server may still be reloading when its command returns. Then a client that gets in is tried for a while. */
  async tryClients(mayBeReloading: boolean): Promise<void> {
    for (const trial of this.trials) {
      const isOut = async () => {
        trial.result = await trial.attempts.tryAll();
        return trial.result.admissions.length === 0;
      };
      await (mayBeReloading ? waitFor(isOut, { timeout: RELOAD_PATIENCE }) : isOut());
    }
  }

  /**
   * The targets for which the running processes are known to lack a CRL that the files on disk would give them:
   * they ran while the configuration was at fault, or their master was passed over by the last reload.
   */
  async outdated(processes: ServerProcesses): Promise<Destination[]> {
    const { workers } = processes;
    const faulty = new Set<Destination>();
    for (const guard of this.guards) if (await this.#reader.faultOf(guard)) faulty.add(guard.owner);
    return this.#holders.filter((holder) => {
      const { doubtedWorkers = [], clients } = holder.target.state ?? {};
      const isDoubted = workers.length > 0 && workers.every((pid) => doubtedWorkers.includes(pid));
      return (isDoubted && !faulty.has(holder)) || processes.hasMasterIn(clients?.missedBy);
    });
  }

  /** `hasReloaded` says that the server has just been given the files, so that whoever straggles has missed them. */
  async report(
    processes: ServerProcesses,
    sockets: LocalSockets,
    hasReloaded: boolean,
  ): Promise<Map<Destination, GateReport>> {
    const reports = new Map<Destination, GateReport>();
    const of = (owner: Destination): GateReport => {
      const report = reports.get(owner) ?? { findings: [] };
      reports.set(owner, report);
      return report;
    };
    const said = new Set<string>();
    const add = (owner: Destination, finding: TargetFinding | undefined) => {
      if (finding && said.size < said.add(finding.message).size) of(owner).findings.push(finding);
    };
    for (const guard of this.guards) {
      const { gate, owner } = guard;
      const fault = await this.#reader.faultOf(guard);
      if (fault) of(owner).isMisconfigured = true;
      const stragglers = processes.stragglersOn(gate.listeners, sockets);
      const missedBy = hasReloaded ? stragglers?.pids : owner.target.state?.clients?.missedBy;
      // Processes that have missed nothing are the certificate's concern, and are reported with it.
      const late = stragglerFindings(stragglers, missedBy).find(({ severity }) => severity === "critical");
      if (missedBy?.length) of(owner).missedBy = missedBy;
      for (const finding of [fault, late, this.#reader.lockOutAt(guard)]) add(owner, finding);
    }
    for (const {
      attempts: {
        client: { name, serial },
      },
      guards,
      result,
    } of this.trials) {
      for (const { gate, owner } of guards) {
        const admissions = result?.admissions.filter((each) => each.gate === gate) ?? [];
        const admission = admissions.find(({ isResumed }) => !isResumed) ?? admissions[0];
        if (!result || !admission) continue;
        const cause = [of(owner), ...reports.values()]
          .flatMap(({ findings }) => findings)
          .find(({ severity }) => severity === "critical");
        const hint = cause?.hint ?? hintFor(admission);
        add(owner, {
          severity: "critical",
          message: `The revoked client ${name} still gets in ${admission.how}`,
          hint,
        });
        of(owner).admitted = { name, serial, sessions: result.sessions };
      }
    }
    return reports;
  }
}

/** All that we know of a server whose configuration or addresses are out of our sight. */
function gateAtVerifyAddress({ outline, target }: Destination): Gate[] {
  const [caFile, crlFile] = [pathOf(target, "ca-bundle") ?? pathOf(target, "root"), pathOf(target, "crl")];
  if (!target.verify || !caFile || !crlFile) return [];
  const listener = {
    address: parseAddress(target.verify),
    serverName: outline.names.map(serverNameFor).find(Boolean),
  };
  return [
    {
      place: `the server on ${target.verify}`,
      listeners: [listener],
      caFiles: [caFile],
      crlFile,
      howToLoad: (path) => `Have it check clients against ${path}, see that the reload command reaches it`,
    },
  ];
}

function sample(guards: readonly Guard[]): Guard[] {
  const kindOf = ({ gate: { listeners, caFiles, crlFile, sessions, leniency } }: Guard) =>
    JSON.stringify([listeners.map(({ address }) => address), caFiles, crlFile, sessions?.cause, leniency]);
  const kinds = new Map(guards.toReversed().map((guard) => [kindOf(guard), guard]));
  return [...new Set([...[...kinds.values()].reverse(), ...guards])].slice(0, MOST_GATES);
}

function hintFor({ gate, isResumed }: Admission): string {
  if (isResumed) return "Turn off the server's TLS session cache and session tickets, and restart it.";
  if (gate.leniency) return `Take out ${gate.leniency}, and reload the server.`;
  return `${gate.howToLoad(gate.crlFile ?? "a CRL file")}, and restart the server.`;
}
