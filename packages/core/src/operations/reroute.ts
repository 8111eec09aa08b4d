import type { Abortable } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import { findOpenRoutes } from "../challenges/open-routes.ts";
import { ROOTS_PORT } from "../challenges/own-route.ts";
import type { Context } from "../context.ts";
import { serverLabel } from "../context.ts";
import { awaitEdits, withDeployLock } from "../deploy/locks.ts";
import { recoverFiles } from "../deploy/recovery.ts";
import { openServer } from "../deploy/server.ts";
import { isTrustedUser } from "../host/trust.ts";
import { distinctServers, isSameServer } from "../inventory/servers.ts";
import type { Binding, Target } from "../model/binding.ts";
import type { Standing } from "../model/standing.ts";
import { standingOf } from "../model/standing.ts";
import { makeEdit, withEditLock } from "../planner/edits.ts";
import type { ConfigChange } from "../seams/edit.ts";

const LOOPBACK = "127.0.0.1";

/** Moves the challenge routes that any user could answer on to root's port. Resolves to the files that changed. */
export function reroute(context: Context, { signal }: Abortable = {}): Promise<{ files: string[] }> {
  return withEditLock(context, true, signal, async () => {
    await awaitEdits(context, signal);
    await recoverFiles(context);
    const { certificates, bindings } = context.records;
    const [standings, targets]: [Standing[], Target[]] = [[], []];
    for await (const { id, data } of bindings.all()) {
      const entry = await certificates.get(id);
      if (entry) standings.push(standingOf(entry, data));
      targets.push(...data.targets);
    }
    const open = await findOpenRoutes(context, standings);
    const files: string[] = [];
    for (const target of distinctServers(context, targets)) {
      const own = open.filter(({ place }) => isSameServer(context, place, target));
      if (own.length === 0) continue;
      const ports = [...new Set(own.map(({ port }) => port))];
      checkPorts(context, ports);
      files.push(
        ...(await withDeployLock(context, [target], { signal }, () => movePorts(context, target, ports))),
      );
      for (const { name } of own) await bindings.update(name, (binding) => binding && withPort(binding));
    }
    const [left] = await findOpenRoutes(context, standings);
    if (!left) return { files };
    throw new CertctlError(
      "CONFIG_UNCLEAR",
      `The route of ${left.name} does not spell out its port ${left.port}, so it was not moved`,
      {
        hint: `Point it at ${LOOPBACK}:${ROOTS_PORT} by hand, and reload ${serverLabel(context, left.place)}.`,
      },
    );
  });
}

/** A daemon of ours that answers on the old port must answer on the new one too. Otherwise the new one must be free. */
function checkPorts({ host }: Context, old: number[]): void {
  const sockets = host.network.sockets().filter(({ uid }) => isTrustedUser(uid));
  const isOldUsed = sockets.some(({ port }) => old.includes(port));
  const isNewUsed = sockets.some(({ port }) => port === ROOTS_PORT);
  if (isOldUsed === isNewUsed) return;
  throw new CertctlError(
    "PORT_UNAVAILABLE",
    isOldUsed
      ? `Something answers challenges on port ${old[0]}, and not on ${ROOTS_PORT}`
      : `Another program listens on port ${ROOTS_PORT}`,
    {
      hint: isOldUsed
        ? "If it is certctl's daemon, restart it as root and without --challenges. Then run this again."
        : "Stop that program, or wait for the order that is under way. Then run this again.",
    },
  );
}

async function movePorts(context: Context, target: Target, ports: number[]): Promise<string[]> {
  const { host } = context;
  const { server } = await openServer(context, target);
  const address = new RegExp(String.raw`(?<![\w.])(?:127\.0\.0\.1|localhost):(?:${ports.join("|")})\b`, "g");
  const paths = new Set(server.configFiles?.().map(({ path }) => host.realPath(String(path))));
  const changes = [...paths].flatMap((path): ConfigChange | [] => {
    const before = host.stat(path) ? host.read(path).toString("latin1") : "";
    const after = before.replace(address, `${LOOPBACK}:${ROOTS_PORT}`);
    return after === before ? [] : { path, before, after };
  });
  await makeEdit(context, target, changes);
  const message = `${serverLabel(context, target)} now sends challenges to port ${ROOTS_PORT}`;
  if (changes.length > 0) context.emit({ type: "done", kind: "edited", message });
  return changes.map(({ path }) => path);
}

function withPort(binding: Binding): Binding | undefined {
  const { validation } = binding;
  if (validation?.solver.type !== "standalone") return undefined;
  return { ...binding, validation: { ...validation, solver: { ...validation.solver, port: ROOTS_PORT } } };
}
