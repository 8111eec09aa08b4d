import type { Host, Reader } from "@certctl/core/adapter";
import { loadsInWorkers } from "../config/certificates.ts";
import { all } from "../config/directives.ts";
import type { Instance } from "./instance.ts";
import { findMaster, type Master, mainDirectives } from "./master.ts";
import { acceptingWorkers, identityOf, listNginxProcesses } from "./processes.ts";

/** Who opens certificate files. Each is left out when it is root, or unknown. */
export interface Readers {
  master?: Reader;
  /** For a path with a variable. */
  workers?: Reader;
}

const WORKERS = "nginx's workers";

export async function readersOf(instance: Instance): Promise<Readers> {
  const { host } = instance;
  const processes = (await listNginxProcesses(host)) ?? [];
  const master = findMaster(processes, instance);
  if (master && master.uid !== 0) {
    const reader = identityOf(host, master.pid, "nginx");
    return { master: reader, workers: reader };
  }
  if (!instance.layout.sites.some(loadsInWorkers)) return {};
  const [worker] = master ? acceptingWorkers(processes, master.pid) : [];
  // The `user` directive comes first, since it decides who the workers are after the reload.
  const workers =
    (await configuredUser(instance, master)) ?? (worker ? identityOf(host, worker, WORKERS) : undefined);
  return workers?.uid ? { workers } : {};
}

/** `user NAME [GROUP]`, which only a master that is root obeys. The group's name defaults to the user's. */
async function configuredUser(instance: Instance, master: Master | undefined): Promise<Reader | undefined> {
  const [user, group = user] = all(mainDirectives(instance, master), "user")[0]?.args ?? [];
  if (!user || !group || (!master && process.geteuid?.() !== 0)) return undefined;
  const [account, entry, memberships] = await Promise.all([
    outputOf(instance.host, "getent", "passwd", "--", user),
    outputOf(instance.host, "getent", "group", "--", group),
    outputOf(instance.host, "id", "-G", "--", user),
  ]);
  const [, , uid, loginGid] = account.split(":");
  const [, , gid] = entry.split(":");
  if (!uid || !gid) return undefined;
  const others = (memberships.match(/\d+/g) ?? []).filter((each) => each !== loginGid && each !== gid);
  return { uid: Number(uid), gids: [gid, ...others].map(Number), label: WORKERS };
}

async function outputOf(host: Host, name: string, ...args: string[]): Promise<string> {
  const program = host.findProgram(name);
  return program ? (await host.run(program, args)).stdout : "";
}
