import { adapterFor, type Context } from "../context.ts";
import type { Standing, TargetPlace } from "../model/standing.ts";
import type { Routes } from "../seams/adapter.ts";
import { isOpenRoute } from "./own-route.ts";

export interface OpenRoute {
  name: string;
  place: TargetPlace;
  port: number;
}

/** The certificates whose challenges a server sends to a port of ours on which any user could listen. */
export async function findOpenRoutes(context: Context, standings: Iterable<Standing>): Promise<OpenRoute[]> {
  const readings = new Map<string, Routes | undefined>();
  const found: OpenRoute[] = [];
  for (const { name, request, validation, fleet, places } of standings) {
    const solver = validation?.solver;
    // With a shared store, a host that only installs a certificate has the route too.
    if (!fleet && solver?.type !== "standalone") continue;
    for (const place of places.filter(({ server }) => server.config.length > 0)) {
      const key = JSON.stringify([place.type, place.server]);
      if (!readings.has(key))
        readings.set(
          key,
          await (await adapterFor(context, place)).readRoutes?.(place.server).catch(() => undefined),
        );
      const route = routeIn(readings.get(key), request.names);
      if (route?.type === "standalone" && isOpenRoute(context, route))
        found.push({ name, place, port: route.port });
    }
  }
  return found;
}

function routeIn(routes: Routes | undefined, names: string[]) {
  try {
    return routes?.routeFor(names);
  } catch {
    // The next order says what is wrong with it.
    return undefined;
  }
}
