import { resolve } from "node:path";
import { containerNameOf } from "../containers/engine.ts";
import { adapterFor, type Context, serverLabel } from "../context.ts";
import type { ServerSettings } from "../seams/adapter.ts";
import { invalidOption } from "../system/failure.ts";
import { oneOf } from "../system/spelling.ts";

/** One server on this host. */
export interface HostServer {
  type: string;
  server: ServerSettings;
}

export interface Unread {
  message: string;
  hint: string;
}

/** Every server that runs here, and a word about each that we may not read. */
export async function runningServers(
  context: Context,
  withContainers = false,
): Promise<{ servers: HostServer[]; unread: Unread[] }> {
  const [servers, unread]: [HostServer[], Unread[]] = [[], []];
  for (const { type, label } of context.adapters)
    for (const found of (await (await adapterFor(context, { type })).runningServers?.()) ?? []) {
      const isContained = withContainers && "why" in found && found.why === "in a container";
      const container = isContained ? await containerNameOf(context.host, found.pid) : undefined;
      if ("settings" in found) servers.push({ type, server: found.settings });
      else if (container) servers.push(...(await serversIn(context, container, type)));
      else
        unread.push({
          message: `The ${label} with pid ${found.pid} is ${found.why}, and was not read`,
          hint:
            found.why === "in a container"
              ? "Use sudo, with docker or podman on the PATH."
              : "Name its configuration with --config, or run this as that user.",
        });
    }
  return { servers: distinctServers(context, servers), unread };
}

/** The servers that run in a container. */
export async function serversIn(context: Context, container: string, only?: string): Promise<HostServer[]> {
  const servers: HostServer[] = [];
  for (const { type } of context.adapters.filter(
    (each) => each.options.config && (only ?? each.type) === each.type,
  ))
    for (const found of (await (await adapterFor(context, { type, container })).runningServers?.()) ?? [])
      if ("settings" in found) servers.push({ type, server: found.settings });
  return servers;
}

/** By kind of server, the configurations that a user has named. */
export async function sortConfigs(
  context: Context,
  given: string | string[],
): Promise<Map<string, string[]>> {
  const paths = [given].flat().map((path) => resolve(path));
  const configs = new Map<string, string[]>();
  for (const { type } of context.adapters) {
    const { recognises } = await adapterFor(context, { type });
    if (recognises) configs.set(type, paths.filter(recognises));
  }
  const stray = paths.find((path) => ![...configs.values()].flat().includes(path));
  if (!stray) return configs;
  throw invalidOption(
    `${stray} is not a configuration of ${oneOf([...configs.keys()].map((type) => serverLabel(context, { type })))}`,
    "Give --config the server's main file.",
  );
}

/** A target may name only some of the files that its server runs with. */
export function isSameServer({ host }: Context, one: HostServer, other: HostServer): boolean {
  if (one.server.container ?? other.server.container)
    return one.type === other.type && one.server.container === other.server.container;
  const isShared = (path: string) =>
    other.server.config.some((each) => each === path || host.realPath(each) === host.realPath(path));
  return one.type === other.type && one.server.config.some(isShared);
}

export function distinctServers<T extends HostServer>(context: Context, servers: readonly T[]): T[] {
  const distinct: T[] = [];
  for (const each of servers)
    if (each.server.config.length > 0 && !distinct.some((known) => isSameServer(context, known, each)))
      distinct.push(each);
  return distinct;
}
