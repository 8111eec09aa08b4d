import { isSameServer } from "../inventory/servers.ts";

// The lines that were added for one certificate can come to serve another: after a rename, or on a shared site.

import { CertctlError } from "../api/errors.ts";
import { adapterFor, type Context, serverLabel } from "../context.ts";
import { overlayOn } from "../host/overlay.ts";
import { snapshotOf } from "../host/snapshot.ts";
import type { Target } from "../model/binding.ts";
import { outlineOf } from "../reconcile/certificates.ts";
import { allTargets } from "./stray-lines.ts";

/** Throws if the server, without the lines of `name`, would stop doing something for another certificate. */
export async function refuseIfNeeded(live: Context, name: string, edited: Target): Promise<void> {
  const context = { ...live, host: overlayOn(snapshotOf(live.host)) };
  const changes = await (await adapterFor(context, edited)).withdrawEdit?.(name, edited.server);
  if (!changes?.length) return;
  const before = await servicesOf(context, edited, name);
  context.host.plan(changes);
  const after = await servicesOf(context, edited, name);
  const lost = [...before].filter((service) => !after.has(service));
  if (lost.length === 0) return;
  throw new CertctlError(
    "CONFIG_UNCLEAR",
    `Without the lines that were added for ${name}, ${serverLabel(context, edited)} would no longer ${lost.join(", or ")}`,
    {
      hint: "Nothing was changed. Leave the lines, by leaving out --edit-config, or first uninstall what needs them.",
    },
  );
}

/** What the server's configuration does for every certificate but one, each as the end of a sentence. */
async function servicesOf(context: Context, edited: Target, except: string): Promise<Set<string>> {
  const { certificates, bindings } = context.records;
  const adapter = await adapterFor(context, edited);
  // Taking our lines out may be the very cure for a configuration that cannot be read.
  const server = await adapter.open(edited.server).catch(() => undefined);
  const services = new Set<string>();
  if (!server) return services;
  for (const [name, own] of await allTargets(context)) {
    const targets = own.filter((each) => name !== except && isSameServer(context, each, edited));
    const request = targets[0] && (await certificates.get(name).catch(() => undefined))?.data.request;
    if (!request) continue;
    for (const { files } of targets) {
      const { kind } = server.usage(outlineOf(name, request), files);
      if (kind === "served" || kind === "unobservable") services.add(`serve ${name} from ${files[0]?.path}`);
    }
    const isRouted =
      (await bindings.get(name))?.data.validation?.traced &&
      (await adapter.findChallengeRoute?.(request.names, edited.server).catch(() => undefined));
    if (isRouted) services.add(`pass on the challenges of ${name}`);
  }
  return services;
}
