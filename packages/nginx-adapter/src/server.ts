import type { Server } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { all, descendants } from "./config/directives.ts";
import { resolvePath } from "./config/paths.ts";
import { isAdded } from "./edit/draft.ts";
import { gatesOf } from "./gates.ts";
import { ErrorLog } from "./process/error-log.ts";
import { check, type Instance, masterOf, prefixOf } from "./process/instance.ts";
import { findMaster, type Master, mainDirectives, readPid } from "./process/master.ts";
import { listNginxProcesses } from "./process/processes.ts";
import { readersOf } from "./process/readers.ts";
import { reload } from "./process/reload.ts";
import { siteFacts } from "./site-facts.ts";
import { listSites } from "./site-list.ts";
import { siteMapOf } from "./site-map.ts";
import { UsageIndex } from "./usage.ts";

export async function openServer(instance: Instance): Promise<Server> {
  const readers = await readersOf(instance);
  let index: UsageIndex | undefined;
  let log: ErrorLog | undefined;
  return {
    isRunning: () => isRunning(instance),
    check: () => check(instance),
    ...siteFacts(instance.layout),
    usage(certificate, files) {
      index ??= new UsageIndex(instance.layout, readers);
      return index.of(certificate, files);
    },
    sites: () => listSites(instance.layout),
    gates: () => gatesOf(instance.layout, instance.binary),
    servedFolders: () => servedFolders(instance),
    stopSignal: "QUIT",
    siteMap: () => siteMapOf(instance.layout),
    configFiles: () => instance.sources.map(({ path, text }) => ({ path, text })),
    async activate(_changes, reloadCommand) {
      const master = await masterOf(instance);
      log = new ErrorLog(instance.host, errorLogsOf(instance, master));
      if (master) await reload(instance, master, log, reloadCommand);
      else if (reloadCommand) await reloadCommand();
      else throw cannotReload(`No master process for ${instance.file} is in sight`);
      return master ? "reload" : "command";
    },
    async workers() {
      const master = await masterOf(instance);
      return (
        (await listNginxProcesses(instance.host))?.flatMap(({ pid, parent }) =>
          parent === master?.pid ? pid : [],
        ) ?? []
      );
    },
    complaints: () => log?.complaints(),
  };
}

/** An nginx of which we see nothing, as in a container. Only the user's command reaches it. */
export function openUnseenServer(): Server {
  return {
    isRunning: async () => undefined,
    check: async () => undefined,
    usage: () => ({
      kind: "unobservable",
      listeners: [],
      sites: [],
      unverifiable:
        "certctl does not know where this nginx listens; install with --config or --verify HOST:PORT",
    }),
    async activate(_changes, reloadCommand) {
      if (!reloadCommand) throw cannotReload("certctl does not know this nginx's configuration");
      await reloadCommand();
      return "command";
    },
    complaints: () => undefined,
  };
}

/** Of a path with a variable, the folder above that. The challenges' own folder is left out. */
function servedFolders({ host, directives, binary }: Instance): string[] {
  return descendants(directives)
    .filter(({ name, span }) => ["root", "alias"].includes(name) && !isAdded(span))
    .map(({ args: [path = ""] }) => path.replace(/[^/]*\$.*/, ""))
    .flatMap((path) => (path ? resolvePath(host, binary?.prefix ?? "/", path) : []));
}

async function isRunning(instance: Instance): Promise<boolean | undefined> {
  const processes = await listNginxProcesses(instance.host);
  if (processes && findMaster(processes, instance)) return true;
  const pid = readPid(instance);
  if (pid === undefined || !instance.host.processes.isAlive(pid)) return false;
  // The pid is alive. It may be hidden from us, or be an nginx with `master_process off`.
  const entry = processes?.find((entry) => entry.pid === pid);
  if (entry) return entry.title.startsWith("nginx: ") ? false : undefined;
  return instance.host.processes.find(pid) ? false : undefined;
}

function errorLogsOf(instance: Instance, master: Master | undefined): string[] {
  const prefix = prefixOf(instance, master) ?? instance.binary?.prefix ?? "/";
  const named = all(mainDirectives(instance, master), "error_log").map(({ args }) => args[0]);
  const files = (named.length > 0 ? named : [master?.errorLog ?? instance.binary?.errorLog]).flatMap(
    (path) =>
      path && !/^(stderr$|syslog:|memory:|\/dev\/(?!shm\/))/.test(path)
        ? resolvePath(instance.host, prefix, path)
        : [],
  );
  // The master's stderr is the log that it has open, whatever the configuration says by now.
  return master ? [...files, `/proc/${master.pid}/fd/2`] : files;
}

function cannotReload(reason: string): CertctlError {
  return new CertctlError("RELOAD_FAILED", `${reason}, so it cannot be reloaded`, {
    hint: "Install again with --reload-cmd and the command that reloads it.",
  });
}
