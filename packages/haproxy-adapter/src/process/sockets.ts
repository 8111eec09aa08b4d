import type { Host } from "@certctl/core/adapter";

const TCP_LISTEN = "0A";
const UNIX_ACCEPTING = "00010000";

/** The listening sockets in a process's network, from the text of their descriptors to their TCP port. */
export function listeningSockets(host: Host, pid: number): Map<string, number | undefined> {
  const rows = (table: string, mark: string) =>
    (host.processes.read(`${pid}/net/${table}`) ?? "")
      .split("\n")
      .filter((row) => row.includes(` ${mark} `))
      .map((row) => row.trim().split(/\s+/))
      .filter((fields) => fields[3] === mark);
  const sockets = new Map<string, number | undefined>();
  for (const fields of [...rows("tcp", TCP_LISTEN), ...rows("tcp6", TCP_LISTEN)]) {
    sockets.set(`socket:[${fields[9]}]`, Number.parseInt(fields[1]?.split(":")[1] ?? "", 16));
  }
  for (const fields of rows("unix", UNIX_ACCEPTING)) sockets.set(`socket:[${fields[6]}]`, undefined);
  return sockets;
}

/** A process's listening descriptors, from their path under /proc to their text. Undefined when hidden. */
export function listenersOf(host: Host, pid: number, listening: ReadonlyMap<string, unknown>) {
  const descriptors = host.processes.descriptorsOf(pid);
  if (!descriptors) return undefined;
  const held = new Map<string, string>();
  for (const [fd, socket] of descriptors) if (listening.has(socket)) held.set(`${pid}/fd/${fd}`, socket);
  return held.size > 0 || host.processes.read(`${pid}/cwd`, "link") ? held : undefined;
}
