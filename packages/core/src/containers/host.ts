import { dirname, join } from "node:path";
import { expandGlob } from "../host/glob.ts";
import type { FilePath, Host, Network, Processes } from "../host/host.ts";
import { socketsSeenBy } from "../host/network.ts";
import type { Container } from "./container.ts";
import { ContainerPaths } from "./paths.ts";

const USUAL_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/**
 * The machine as a container sees it, on top of any form of this host. An adapter works on it unchanged. All users
 * in it count as its root: whatever we run for it runs inside it, and so they gain nothing here.
 */
export function hostIn(base: Host, container: Container): Host {
  const paths = new ContainerPaths(base, container);
  const processes = processesIn(base, container);
  /** A process's program and open files are its own to show. */
  const isOfProcess = (path: string) =>
    processes.find(Number(/^\/proc\/(\d+)\/(exe|fd\/\d+)$/.exec(path)?.[1])) !== undefined;
  const at = (path: FilePath) => (isOfProcess(String(path)) ? String(path) : paths.onHost(String(path)));
  const mountedIn = (folder: string) =>
    container.mounts.flatMap(({ destination }) =>
      destination.startsWith(`${folder}/`) ? (destination.slice(folder.length + 1).split("/")[0] ?? []) : [],
    );
  const host: Host = {
    // Opening a pipe would wait for ever.
    read: (path, limit) =>
      base.read(base.stat(at(path))?.isFile() === false ? dirname(at(path)) : at(path), limit),
    readPart: (path, offset, length) =>
      base.stat(at(path))?.isFile() ? base.readPart(at(path), offset, length) : Buffer.alloc(0),
    stat: (path) => base.stat(at(path)),
    ownerOf: (path) => (base.ownerOf(paths.entryOnHost(path)) === undefined ? undefined : 0),
    readLink: (path) =>
      paths.entry(String(path)) === "/" ? undefined : base.readLink(paths.entryOnHost(String(path))),
    list: (folder, encoding) => [
      ...new Set([...base.list(at(folder), encoding), ...mountedIn(paths.real(String(folder)))]),
    ],
    glob: (pattern) => expandGlob(host, pattern),
    realPath: (path) => paths.real(path),
    entryOf: (path) => paths.entry(path),
    mayWrite: (path) => paths.mountOf(paths.real(path)) !== undefined && base.mayWrite(at(path)),
    isPlanned: (path) => base.isPlanned(at(path)),
    findProgram: (name, alsoIn = []) =>
      [...`${container.environment.get("PATH") ?? ""}:${USUAL_PATH}`.split(":"), ...alsoIn]
        .filter((folder) => container.pid && folder.startsWith("/"))
        .map((folder) => join(folder, name))
        .find((path) => host.stat(path)?.isFile()),
    run: container.run,
    processes,
    network: networkOf(base, container, paths),
    once: (key, compute) => base.once(`${container.id} ${key}`, compute),
    get unplanned() {
      return base.unplanned === base ? host : hostIn(base.unplanned, container);
    },
  };
  return host;
}

/** They keep this host's numbers, so that they can be signalled from here. */
function processesIn({ processes }: Host, { pid: first }: Container): Processes {
  const mountsOf = (pid: number | undefined) => (pid ? processes.read(`${pid}/ns/mnt`, "link") : undefined);
  const own = mountsOf(first);
  // A side-car may not look into the workers of another user. They are where their master is.
  const isInside = (pid: number) =>
    own !== undefined && (mountsOf(pid) ?? mountsOf(processes.find(pid)?.parent)) === own;
  return {
    ...processes,
    list: () => (own ? processes.list().filter(({ pid }) => isInside(pid)) : []),
    find: (pid) => (isInside(pid) ? processes.find(pid) : undefined),
    isAlive: (pid) => isInside(pid) && processes.isAlive(pid),
    ownerOf: () => 0,
    read: (path, as) => processes.read(first ? path.replace(/^self\//, `${first}/`) : path, as),
    signal(pid, signal) {
      if (!isInside(pid)) throw Object.assign(new Error("It has ended"), { code: "ESRCH" });
      processes.signal(pid, signal);
    },
  };
}

function networkOf(base: Host, { pid, published, environment }: Container, paths: ContainerPaths): Network {
  return {
    hostname: () => environment.get("HOSTNAME") ?? base.network.hostname(),
    // A published port leads to its IPv4 address, for which loopback stands here.
    addresses: (family) =>
      published ? (family === "IPv4" ? ["127.0.0.1"] : []) : base.network.addresses(family),
    sockets: () =>
      published
        ? (pid ? socketsSeenBy(pid) : []).map((each) => ({ ...each, uid: 0 }))
        : base.network.sockets(),
    publicPort: (port) => published?.get(port)?.port ?? port,
    reach: (endpoint) =>
      "path" in endpoint ? { path: paths.onHost(endpoint.path) } : published ? undefined : endpoint,
  };
}
