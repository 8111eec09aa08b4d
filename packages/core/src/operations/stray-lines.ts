// Lines that an edit added stay under the name that the certificate had then, even once it has another.
import { adapterFor, type Context, serverLabel } from "../context.ts";
import { distinctServers } from "../inventory/servers.ts";
import type { Target } from "../model/binding.ts";
import { shellQuote } from "../system/process.ts";

/** Every target on this host, by its certificate's name. */
export async function allTargets({ records: { bindings } }: Context): Promise<Map<string, Target[]>> {
  const targets = new Map<string, Target[]>();
  for (const name of await bindings.ids())
    targets.set(name, (await bindings.get(name).catch(() => undefined))?.data.targets ?? []);
  return targets;
}

/** The names under which a server has lines of ours. None if its configuration cannot be read. */
export async function namesIn(context: Context, target: Target): Promise<string[]> {
  const adapter = await adapterFor(context, target);
  return (await adapter.editedFor?.(target.server).catch(() => undefined)) ?? [];
}

/** Tells of the lines in these servers whose certificate is not installed in any server of that kind. */
export async function reportStrayLines(context: Context, servers: readonly Target[]): Promise<void> {
  if (servers.length === 0) return;
  const targets = await allTargets(context);
  for (const server of distinctServers(context, servers)) {
    for (const name of await namesIn(context, server)) {
      if (targets.get(name)?.some(({ type }) => type === server.type)) continue;
      const configs = server.server.config.flatMap((path) => ["--config", path]);
      const words = [name, server.type, "--edit-config", ...configs];
      const message =
        `${serverLabel(context, server)}'s configuration still has the lines that certctl added for ${name}. ` +
        `Once no site needs them, run: certctl uninstall ${words.map(shellQuote).join(" ")}`;
      context.emit({ type: "notice", message });
    }
  }
}
