import { CertctlError } from "../api/errors.ts";
import type { Host } from "../host/host.ts";
import { accountOf } from "../host/trust.ts";
import type { Listener, Reader, Server, SiteMap, Usage, WebListener } from "../seams/adapter.ts";
import { amend } from "../system/failure.ts";
import { type Container, composeHint } from "./container.ts";
import type { ContainerPaths } from "./paths.ts";

/** A container, as this host and as its server see it. */
export interface Contained {
  container: Container;
  paths: ContainerPaths;
  outer: Host;
  inner: Host;
}

/** Where this host reaches a listener of the container. None if its port is not published. */
export function published<T extends Pick<Listener, "address">>(
  { container, paths }: Contained,
  listener: T,
): T[] {
  const { address } = listener;
  if ("path" in address) return [{ ...listener, address: { path: paths.onHost(address.path) } }];
  const outside = container.published
    ? address.host.includes(":")
      ? undefined
      : container.published.get(address.port)
    : address;
  return outside ? [{ ...listener, address: outside }] : [];
}

/** A server that was opened inside a container, with every path and address as this host has it. */
export function seenFromHost(contained: Contained, server: Server, program: string): Server {
  const { container, paths } = contained;
  const out = (path: string) => paths.entryOnHost(path);
  const read = (path: string) => paths.onHost(path);
  const into = <T extends { path: string }>(file: T): T => ({
    ...file,
    path: insideOrThrow(contained, file.path),
  });
  const listeners = (all: readonly Listener[]) =>
    all.flatMap((each) => published(contained, { ...each, files: each.files?.map(read) }));
  const reader = readerIn(contained, program);

  function usageOnHost(usage: Usage): Usage {
    const details = {
      reader,
      neighbours: usage.neighbours && listeners(usage.neighbours),
      unseen: usage.unseen?.map((each) => ({ ...each, file: read(each.file) })),
    };
    if (usage.kind !== "served" && usage.kind !== "other-files") return { ...usage, ...details };
    const reached = listeners(usage.listeners);
    const ports = [
      ...new Set(usage.listeners.flatMap(({ address }) => ("port" in address ? address.port : []))),
    ];
    if (reached.length > 0 || ports.length === 0) return { ...usage, ...details, listeners: reached };
    const unverifiable = `the container ${container.name} does not publish port ${ports.join(" or ")}`;
    const isTaken =
      ports.length > 1 || [...(container.published?.values() ?? [])].some(({ port }) => port === 443);
    const hint = composeHint(
      container,
      "ports",
      ports.map((port) => `${isTaken ? port : 443}:${port}`),
    );
    return { ...usage, ...details, kind: "unused", listeners: [], unverifiable, hint, isRefused: true };
  }

  function siteMapOnHost(map: SiteMap): SiteMap {
    const originals = new Map<WebListener, WebListener>();
    const copies = new Map<WebListener, WebListener[]>();
    const copyOf = (listener: WebListener) => {
      const made = copies.get(listener) ?? published(contained, listener);
      copies.set(listener, made);
      for (const copy of made) originals.set(copy, listener);
      return made;
    };
    return {
      ...map,
      listenersFor: (name) => map.listenersFor(name).flatMap(copyOf),
      handlerOf: (name, listener, path) => map.handlerOf?.(name, originals.get(listener) ?? listener, path),
    };
  }

  /** A stopped container can run no check. The usual reason why it does not start shows all the same. */
  function missingFile() {
    const files = (server.sites?.() ?? []).flatMap(({ tls }) => tls?.files ?? []);
    const missing = files.find(({ path }) => !contained.inner.stat(path));
    return (
      missing && {
        output: `${missing.path} is missing from the container ${container.name}`,
        missingFile: true,
      }
    );
  }

  let activatedAt: number | undefined;
  return {
    stopSignal: server.stopSignal,
    isRunning: async () => container.pid !== undefined && server.isRunning(),
    async check() {
      const problem = container.pid ? await server.check() : missingFile();
      // Core looks in it for the paths of our files.
      const named = (problem?.output.match(/\/[^\s"':()]+/g) ?? []).filter((path) =>
        paths.mountOf(paths.entry(path)),
      );
      const where = [...new Set(named)].map((path) => `${path} is ${out(path)} on this host`);
      return problem && { ...problem, output: [problem.output, ...where].join("\n") };
    },
    usage: (certificate, files) => usageOnHost(server.usage(certificate, files.map(into))),
    async activate(changes, reloadCommand) {
      activatedAt = Date.now();
      return server.activate(changes.map(into), reloadCommand).catch(async (error) => {
        const log = (await container.logSince(activatedAt ?? 0)).match(/^.*(\[emerg\]|\[ALERT\]).*$/gm) ?? [];
        throw error instanceof CertctlError ? amend(error, [...new Set(log)].slice(-5)) : error;
      });
    },
    holds: async (path, leaf) => (await server.holds?.(into({ path }).path, leaf)) ?? false,
    workers: async () => (await server.workers?.()) ?? [],
    gates: () =>
      server.gates?.()?.map(({ sessions, ...gate }) => ({
        ...gate,
        listeners: listeners(gate.listeners),
        caFiles: gate.caFiles.map(read),
        otherCaFiles: gate.otherCaFiles?.map(read),
        crlFile: gate.crlFile && read(gate.crlFile),
        howToLoad: (file) => gate.howToLoad(paths.inside(file) ?? file),
        sessions: sessions && { ...sessions, endedBy: sessions.endedBy && read(sessions.endedBy) },
      })),
    sites: () =>
      (server.sites?.() ?? []).map(({ tls, ...site }) => ({
        ...site,
        tls: tls && {
          ...tls,
          listeners: listeners(tls.listeners),
          files: tls.files.map((file) => ({ ...file, path: read(file.path) })),
        },
      })),
    ...(server.siteMap && { siteMap: () => siteMapOnHost(server.siteMap?.() as SiteMap) }),
    cipherLists: (use) => server.cipherLists?.(use && { ...use, files: use.files.map(into) }) ?? [],
    aliasesOf: (names) => server.aliasesOf?.(names) ?? [],
    configFiles: () =>
      (server.configFiles?.() ?? []).map((file) => ({ ...file, path: read(String(file.path)) })),
    complaints: () => server.complaints(),
  };
}

function insideOrThrow({ container, paths }: Contained, path: string): string {
  const inside = paths.inside(path);
  if (inside) return inside;
  throw new CertctlError("CONFIG_UNCLEAR", `${path} is on no mount of the container ${container.name}`, {
    hint: "Mount it there again. If the files have moved, install the certificate again.",
  });
}

/** Who loads the files, by this host's numbers. Mounts hide the folders above them from it. */
function readerIn({ container, outer, inner }: Contained, program: string): Reader | undefined {
  const own = inner.processes.list().filter(({ command }) => command.startsWith(program));
  const pid = own.find(({ parent }) => !own.some((each) => each.pid === parent))?.pid;
  const status = outer.processes.read(`${pid}/status`) ?? "";
  const field = (name: string) =>
    new RegExp(`^${name}:(.*)$`, "m").exec(status)?.[1]?.match(/\d+/g)?.map(Number) ?? [];
  const [user = "", group] = container.user.split(":");
  const [, , named = user, primary = 0] = accountOf(inner, /^\d+$/.test(user) ? 2 : 0, user) ?? [];
  const [uid = Number(named), gid = Number(/^\d+$/.test(group ?? "") ? group : primary)] = [
    field("Uid")[0],
    field("Gid")[0],
  ];
  const below = container.mounts.map(({ source }) => source);
  return uid
    ? { uid, gids: [gid, ...field("Groups")], label: `the server in ${container.name}`, below }
    : undefined;
}

/** For a container that is not there, as after `compose down`. Its files are kept current for the next one. */
export const absentServer = (name: string): Server => ({
  isRunning: async () => false,
  check: async () => undefined,
  usage: () => ({
    kind: "unobservable",
    listeners: [],
    sites: [],
    unverifiable: `there is no container ${name}`,
  }),
  activate: async () => "none",
  complaints: () => undefined,
});
