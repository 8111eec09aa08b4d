import { basename } from "node:path";
import type {
  Activation,
  CertificateOutline,
  CipherList,
  ConfigProblem,
  ConfiguredSite,
  FileChange,
  Gate,
  Host,
  Server,
  SiteMap,
  TargetFile,
  Usage,
} from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { errnoOf, SECOND } from "@certctl/core/system";
import { placeOf, readBytes } from "./config/lines.ts";
import { gatesOf } from "./gates.ts";
import { type Installation, pidIn } from "./installation.ts";
import type { Inventory } from "./inventory.ts";
import type { ServerSettings } from "./plugin.ts";
import { checkConfig } from "./process/check.ts";
import { stillRuns, workersOf } from "./process/instance.ts";
import { failure, reloadByCommand, reloadMaster } from "./process/reload.ts";
import { describeSharers } from "./process/sharers.ts";
import { Declined, RuntimeApi } from "./runtime/api.ts";
import { whyUntrusted } from "./runtime/guard.ts";
import { HotSwap } from "./runtime/hot-swap.ts";
import { aliasesOf, cipherLists } from "./site/facts.ts";
import { listSites } from "./site/list.ts";
import { siteMapOf } from "./site/map.ts";
import { holdsCertificate, usageOf } from "./usage.ts";

const SOCKET_ACCESS =
  'Let this user write to the admin socket, with "group" and "mode 660" on its "stats socket" line.';

export class HaproxyServer implements Required<Omit<Server, "servedFolders">> {
  readonly stopSignal = "USR1";
  readonly #host: Host;
  /** Both are undefined when the configuration is out of our sight. */
  readonly #installation: Installation | undefined;
  readonly #inventory: Inventory | undefined;
  readonly #sockets: RuntimeApi[];
  #declined: string | undefined;
  #wasDenied = false;

  constructor(host: Host, { socket }: ServerSettings, installation: Installation | undefined) {
    const config = installation?.config;
    this.#host = host;
    this.#installation = installation;
    this.#inventory = installation?.inventory();
    // A private key goes over TCP only if it stays on this machine.
    const local = (config?.adminSockets ?? []).filter(
      (each) => "path" in each || /^(127\.|::1$)/.test(each.host),
    );
    const endpoints = socket ? [{ path: socket }] : local.sort((a, b) => +("port" in a) - +("port" in b));
    this.#sockets = endpoints.flatMap((endpoint) => {
      const way = host.network.reach(endpoint);
      return way
        ? new RuntimeApi(way, () => whyUntrusted(host, installation, endpoint), config?.bufferSize)
        : [];
    });
  }

  async isRunning(): Promise<boolean | undefined> {
    const installation = this.#installation;
    if (installation?.instance && stillRuns(this.#host, installation.instance)) return true;
    for (const api of this.#sockets) if (await api.level().catch(() => undefined)) return true;
    if (!installation) return undefined;
    if (this.#host.processes.read("1/stat")) return false;
    // There is no process table, or it hides other users' processes.
    const { pidFile } = installation.config;
    return pidFile && !this.#host.processes.isAlive(pidIn(this.#host, pidFile) ?? 0) ? false : undefined;
  }

  async workers(): Promise<number[]> {
    const instance = this.#installation?.instance;
    return instance
      ? (instance.isMaster ? workersOf(this.#host, instance) : [instance]).map(({ pid }) => pid)
      : [];
  }

  async check(): Promise<ConfigProblem | undefined> {
    // With no program, `locate` has made sure that the user's command or the Runtime API is the judge.
    return this.#installation?.program ? checkConfig(this.#installation) : undefined;
  }

  usage(certificate: CertificateOutline, files: readonly TargetFile[]): Usage {
    if (this.#inventory)
      return { ...usageOf(this.#inventory, certificate, files), reader: this.#installation?.reader };
    const unverifiable = "its listeners are not known; give --verify HOST:PORT";
    return { kind: "unobservable", listeners: [], sites: [], unverifiable };
  }

  gates(): Gate[] | undefined {
    return this.#inventory && gatesOf(this.#inventory);
  }

  cipherLists(use?: Parameters<typeof cipherLists>[1]): CipherList[] {
    return this.#inventory ? cipherLists(this.#inventory, use) : [];
  }

  aliasesOf(names: readonly string[]): string[] {
    return this.#inventory ? aliasesOf(this.#inventory, names) : [];
  }

  sites(): ConfiguredSite[] {
    return this.#inventory ? listSites(this.#inventory) : [];
  }

  siteMap(): SiteMap {
    return this.#inventory
      ? siteMapOf(this.#inventory)
      : { names: [], listenersFor: () => [], pathsFor: () => [] };
  }

  configFiles(): { path: string; text: string }[] {
    const config = this.#installation?.config;
    if (!config) return [];
    // A crt-list decides which certificate is served, as a bind line does.
    const files = new Set([...config.files, ...config.crts.map(({ at }) => placeOf(at)[0])]);
    return [...files].map((path) => ({
      path,
      text: this.#host.stat(path) ? readBytes(this.#host, path) : "",
    }));
  }

  async activate(changes: readonly FileChange[], reloadCommand?: () => Promise<void>): Promise<Activation> {
    this.#declined = undefined;
    this.#wasDenied = false;
    // No handshake shows which CA or CRL file is loaded, so for these the reload is the only proof.
    const unseen = changes.find(
      (change) => !holdsCertificate(change) && change.role !== "key" && this.#inventory?.trusts(change.path),
    );
    return reloadCommand ? this.#runCommand(reloadCommand, unseen) : this.#swapOrReload(changes);
  }

  async holds(path: string, leaf: Buffer): Promise<boolean> {
    try {
      const api = await this.#adminSocket();
      return api !== undefined && (await new HotSwap(this.#host, api, this.#inventory).holds(path, leaf));
    } catch (error) {
      if (error instanceof Declined) return false;
      throw error;
    }
  }

  /** With no master to signal, all rests on the Runtime API, which must know the file under this path. */
  async whyUnreloadable(files: readonly TargetFile[]): Promise<string | undefined> {
    const path = files.find(holdsCertificate)?.path;
    if (!path || !this.#inventory || this.#installation?.instance || this.#inventory.loading(path).length > 0)
      return undefined;
    const api = await this.#adminSocket().catch(() => undefined);
    const namesake = (await api?.names("cert"))?.find(
      (name) => name !== path && basename(name) === basename(path),
    );
    return (
      namesake &&
      `HAProxy has loaded ${namesake}, and its configuration does not name ${path}, so a renewal could not reach it`
    );
  }

  complaints(): string | undefined {
    return [this.#declined, this.#sharers()].filter(Boolean).join("\n") || undefined;
  }

  #sharers(): string | undefined {
    return this.#installation && describeSharers(this.#installation.config);
  }

  async #runCommand(command: () => Promise<void>, unseen: FileChange | undefined): Promise<Activation> {
    const patience = unseen ? 5 * SECOND : SECOND;
    const evidence = await reloadByCommand(
      this.#host,
      this.#installation,
      this.#sockets[0],
      command,
      patience,
    );
    if (evidence === "reloaded") return "reload";
    if (evidence === "unseen" || !unseen) return "command";
    throw failure(
      [`The reload command succeeded, but HAProxy did not reload, so it has not read ${unseen.path}`],
      "Give --reload-cmd a command that reloads this HAProxy, or install without one.",
    );
  }

  async #swapOrReload(changes: readonly FileChange[]): Promise<Activation> {
    const installation = this.#installation;
    try {
      // The Runtime API swaps certificates, but knows nothing of an edited configuration.
      const api = changes.some(({ role }) => role === "config") ? undefined : await this.#adminSocket();
      if (api && installation?.isStranger)
        throw new Declined(
          "HAProxy runs as another user, and only a reload shows that it may read the files",
        );
      if (api)
        return (await new HotSwap(this.#host, api, this.#inventory).apply(changes)) ? "runtime-api" : "none";
    } catch (error) {
      if (!(error instanceof Declined)) throw error;
      this.#declined = `The Runtime API could not be used: ${error.message}`;
      this.#wasDenied = errnoOf(error.cause) === "EACCES";
    }
    if (!changes.some((change) => this.#mayUse(change))) return "none";

    const instance = installation?.instance;
    if (installation && instance?.isMaster) {
      await reloadMaster(installation, instance).catch((error) => {
        if (!this.#wasDenied || !(error instanceof CertctlError)) throw error;
        throw failure([this.#declined, error.message], `${SOCKET_ACCESS} ${error.hint}`);
      });
      return "reload";
    }
    const reason = instance
      ? `HAProxy (pid ${instance.pid}) runs without a master, so no signal makes it reload`
      : "Cannot find HAProxy's master process to reload it";
    throw failure(
      [reason, this.#declined],
      this.#wasDenied
        ? SOCKET_ACCESS
        : "Add --reload-cmd COMMAND, or restart HAProxy in master-worker mode, with -W.",
    );
  }

  async #adminSocket(): Promise<RuntimeApi | undefined> {
    let reason: unknown;
    for (const api of this.#sockets) {
      try {
        if ((await api.level()) === "admin") return api;
        reason = new Declined(`${api.label} is not a stats socket of level admin`);
      } catch (error) {
        reason = error;
      }
    }
    if (reason) throw reason;
    return undefined;
  }

  #mayUse({ path, role }: FileChange): boolean {
    const inventory = this.#inventory;
    if (!inventory || inventory.config.unresolved.length > 0 || role === "key" || role === "config")
      return true;
    return inventory.loading(path).length > 0 || inventory.trusts(path);
  }
}
