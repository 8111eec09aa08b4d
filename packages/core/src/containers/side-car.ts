import { join, relative } from "node:path";
import { CertctlError } from "../api/errors.ts";
import type { Host } from "../host/host.ts";
import { type Container, isWithin, longestFirst } from "./container.ts";

/** The name of the container whose processes and network a side-car shares. */
export const NEIGHBOUR = "pid:1";

/** It needs no engine: the process table shows its files, and the kernel's mount tables show which volumes we share. */
export function findNeighbour(host: Host): Container {
  const { processes } = host;
  const [theirs, ours] = ["1", "self"].map((pid) => processes.read(`${pid}/ns/mnt`, "link"));
  const sharesNetwork = processes.read("1/ns/net", "link") === processes.read("self/ns/net", "link");
  if (!theirs || theirs === ours || !sharesNetwork)
    throw new CertctlError(
      "SERVER_NOT_FOUND",
      "Process 1 is not in a container whose processes and network certctl shares",
      {
        hint: "Give certctl's service `pid` and `network_mode` of the server's, and `cap_add: [SYS_PTRACE]` if the server is not root.",
      },
    );
  const own = mountTable(host, "self");
  const mounts = mountTable(host, "1").flatMap(({ device, root, point }) => {
    const shared = own.find(
      (each) => each.device === device && each.point !== "/" && isWithin(each.root, root),
    );
    const isSystem =
      point === "/" || /^\/(proc|sys|dev)(\/|$)|^\/etc\/(hosts|hostname|resolv\.conf)$/.test(point);
    return shared && !isSystem
      ? { source: join(shared.point, relative(shared.root, root)), destination: point }
      : [];
  });
  const root = "/proc/1/root";
  return {
    name: NEIGHBOUR,
    id: theirs,
    pid: 1,
    root,
    mounts: longestFirst(mounts),
    command: processes.argumentsOf(1),
    environment: processes.environmentOf(1) ?? new Map(),
    user: "",
    run: (program, args, { cwd: _cwd, ...options } = {}) =>
      host.run("chroot", [root, program, ...args], options),
    logSince: async () => "",
  };
}

/** proc(5): a mount shows `root`, a path in the file system on `device`, at `point`. */
function mountTable({ processes }: Host, pid: string) {
  const unescaped = (text = "") =>
    text.replace(/\\([0-7]{3})/g, (_, code) => String.fromCharCode(Number.parseInt(code, 8)));
  return (processes.read(`${pid}/mountinfo`) ?? "").split("\n").flatMap((line) => {
    const [, , device, root, point] = line.split(" ");
    return point ? { device, root: unescaped(root), point: unescaped(point) } : [];
  });
}
