import { CertctlError } from "../api/errors.ts";
import type { Host } from "../host/host.ts";
import type { Adapter, AdapterPlugin, LocateOptions, Placement, ServerSettings } from "../seams/adapter.ts";
import { invalidOption } from "../system/failure.ts";
import {
  changesOnHost,
  checkPublished,
  filesOnHost,
  forTemplates,
  ownFolderIn,
  requireMount,
  routeOnHost,
  usualFolder,
  wishesIn,
} from "./edits.ts";
import { findInEngines } from "./engine.ts";
import { hostIn } from "./host.ts";
import { ContainerPaths } from "./paths.ts";
import { absentServer, type Contained, published, seenFromHost } from "./server.ts";
import { findNeighbour, NEIGHBOUR } from "./side-car.ts";

/** The options of `install` that name a file. */
const PATH_OPTIONS = ["dir", "pem", "socket"];

/**
 * An adapter for a server in a container. The adapter itself runs on the container's form of the host, and knows
 * nothing of it. This turns the paths and addresses that pass between it and core.
 */
export async function adapterIn(outer: Host, name: string, plugin: AdapterPlugin): Promise<Adapter> {
  if (!plugin.options.config)
    throw invalidOption(
      `A ${plugin.type} target takes no --container`,
      "Give --dir the host's side of the mount.",
    );
  const container = name === NEIGHBOUR ? findNeighbour(outer) : await findInEngines(outer, name);
  if (!container) return absentAdapter(name);
  const contained: Contained = {
    container,
    outer,
    inner: hostIn(outer, container),
    paths: new ContainerPaths(outer, container),
  };
  const { paths } = contained;
  const adapter = (await plugin.load())(contained.inner);
  const named = (settings: ServerSettings) => ({ ...settings, container: container.name });

  const isStopped = container.pid === undefined;
  const configOfStopped = isStopped ? (plugin.configIn?.(container.command) ?? []) : [];
  const configFor = (given: string[]) =>
    given.length > 0 ? given.map((path) => paths.meant(path)) : configOfStopped;
  const findServer = async (given: string[]) =>
    (await adapter.findServer?.(configFor(given))) ?? { config: [] };
  async function optionsIn(options: LocateOptions): Promise<LocateOptions> {
    const files = Object.entries(options).filter(([key, value]) => PATH_OPTIONS.includes(key) && value);
    return {
      ...options,
      ...Object.fromEntries(files.map(([key, path]) => [key, paths.meant(path)])),
      config: (await findServer(options.config)).config,
      installed: options.installed?.flatMap((path) => paths.inside(path) ?? []),
      // A stopped container shows no program, and needs no reload.
      hasReloadCommand: options.hasReloadCommand || isStopped,
    };
  }
  async function placementOnHost({ files, server }: Placement): Promise<Placement> {
    return { ...filesOnHost(contained, await adapter.open(server), files), server: named(server) };
  }

  return {
    locate: async (certificate, options) =>
      placementOnHost(await adapter.locate(certificate, await optionsIn(options))),
    open: async (settings) => seenFromHost(contained, await adapter.open(settings), plugin.type),
    findServer: async (config) => named(await findServer(config)),
    runningServers: async () =>
      ((await adapter.runningServers?.()) ?? []).map((each) =>
        "settings" in each ? { settings: named(each.settings) } : each,
      ),
    placeOnHost(path) {
      requireMount(contained, paths.meant(path));
      return paths.entryOnHost(paths.meant(path));
    },
    async findChallengeRoute(names, settings) {
      const route = await adapter.findChallengeRoute?.(names, settings);
      if (!route) throw new Error("An adapter with a configuration finds challenge routes");
      return routeOnHost(contained, route);
    },
    async readRoutes(settings) {
      const routes = await adapter.readRoutes?.(settings);
      if (!routes) throw new Error("An adapter with a configuration reads its routes");
      return {
        routeFor: (names) => routeOnHost(contained, routes.routeFor(names)),
        entrancesFor: (names) =>
          routes.entrancesFor(names).flatMap((each) =>
            published(contained, {
              ...each,
              tlsPorts: each.tlsPorts.map(contained.inner.network.publicPort),
            }),
          ),
      };
    },
    async proposeEdit(certificate, given, wishes) {
      const options = await optionsIn(given);
      const own =
        ownFolderIn(contained, await adapter.open({ config: options.config })) ??
        usualFolder(options.config[0] ?? "/");
      const proposal = await adapter.proposeEdit?.(certificate, options, wishesIn(contained, wishes, own));
      if (!proposal) return undefined;
      const { changes, routeChanges, route, opens } = proposal;
      const placement = await placementOnHost(proposal.placement);
      const edit = forTemplates(contained, changes) ?? {
        changes: changesOnHost(contained, changes),
        routeChanges: routeChanges && changesOnHost(contained, routeChanges),
      };
      checkPublished(
        contained,
        opens.map(({ port }) => port),
      );
      // The engine holds a published port whether or not anything is behind it.
      return {
        ...proposal,
        ...edit,
        placement,
        route: route && routeOnHost(contained, route),
        opens: container.published ? [] : opens,
      };
    },
    withdrawEdit: async (owner, settings) =>
      changesOnHost(contained, (await adapter.withdrawEdit?.(owner, settings)) ?? []),
    editedFor: async (settings) => (await adapter.editedFor?.(settings)) ?? [],
  };
}

function absentAdapter(name: string): Adapter {
  const refuse = () =>
    Promise.reject(
      new CertctlError("SERVER_NOT_FOUND", `There is no container or Compose service named ${name}`, {
        hint: "Start it. `docker ps --all` or `podman ps --all` shows the names.",
      }),
    );
  return {
    locate: refuse,
    findServer: refuse,
    runningServers: refuse,
    withdrawEdit: refuse,
    open: async () => absentServer(name),
  };
}
