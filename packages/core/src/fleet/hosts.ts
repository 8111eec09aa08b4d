import { createHash } from "node:crypto";
import { hostname } from "node:os";
import type * as v from "valibot";
import type { ErrorInfo } from "../api/errors.ts";
import type { HostInfo } from "../api/fleet.ts";
import { type Context, isShared } from "../context.ts";
import { casOf } from "../model/binding.ts";
import type { hostSchema } from "../model/host.ts";
import { ONLY } from "../model/settings.ts";
import { faultIn, statusOf } from "../model/target-info.ts";
import { ifDamaged } from "../store/damage.ts";
import { FIRST_FORMAT, FORMAT } from "../store/store.ts";
import { HOUR, iso, SECOND, sleep } from "../system/time.ts";
import { VERSION } from "../system/version.ts";

const HEARTBEAT = 10 * SECOND;
/** Three missed heartbeats of a daemon, or three missed runs from cron. */
const PATIENCE = { daemon: 3 * HEARTBEAT, cron: 3 * HOUR };
const WORST_FIRST = ["failed", "pending", "unverified", "verified"] as const;

function hostId({ home }: Context): string {
  return `${hostname()}-${createHash("sha256").update(home.location).digest("hex").slice(0, 6)}`;
}

/** Tells the other hosts what this one serves. It is only a report, so failing to make it fails nothing. */
export async function reportHost(context: Context): Promise<void> {
  if (!isShared(context)) return;
  const { bindings, hosts } = context.records;
  const isDaemon = context.home.isLocked("daemon");
  try {
    const serving: HostInfo["serving"] = [];
    const clients: NonNullable<HostReport["clients"]> = { revocations: {} };
    for (const name of await bindings.ids()) {
      const targets = (await bindings.get(name).catch(() => undefined))?.data.targets ?? [];
      const states = targets.map(({ state }) => state);
      const status = WORST_FIRST.find((each) => states.some((state) => statusOf(state) === each));
      if (status)
        serving.push({ name, status, serial: states.find((state) => statusOf(state) === status)?.serial });
      for (const target of targets) {
        const known = target.state?.clients;
        clients.fault ??= faultIn(known);
        for (const ca of target.files.some(({ role }) => role === "crl") ? casOf(target) : [])
          clients.revocations[ca] = Math.min(
            clients.revocations[ca] ?? Infinity,
            known?.revocations?.[ca] ?? 0,
          );
      }
    }
    // A host that installs nothing, such as an administrator's laptop, must not be reported as quiet later.
    const stray = (await context.records.watch.get(ONLY).catch(() => undefined))?.data.stray;
    if (serving.length === 0 && !isDaemon && !stray) return await hosts.delete(hostId(context));
    const expectedBy = iso(Date.now() + PATIENCE[isDaemon ? "daemon" : "cron"]);
    await hosts.update(hostId(context), () => ({
      seenAt: iso(Date.now()),
      expectedBy,
      serving,
      clients,
      stray,
      version: VERSION,
      format: FORMAT,
    }));
  } catch (error) {
    context.emit({ type: "debug", message: `Could not report to the other hosts: ${error}` });
  }
}

/** Reports until the returned function is called. */
export function startHeartbeat(context: Context): () => Promise<void> {
  const stopped = new AbortController();
  const beating = (async () => {
    while (!stopped.signal.aborted) {
      await reportHost(context);
      await sleep(HEARTBEAT, stopped.signal).catch(() => {});
    }
  })();
  return () => {
    stopped.abort();
    return beating;
  };
}

export type HostReport = v.InferOutput<typeof hostSchema> & { id: string };

export async function listHosts(context: Context): Promise<HostInfo[]> {
  return (await readReports(context)).map(({ id, version, seenAt, serving, expectedBy }) => ({
    id,
    version,
    seenAt,
    serving,
    quiet: Date.parse(expectedBy) < Date.now(),
  }));
}

export async function otherHosts(context: Context): Promise<HostReport[]> {
  return (await readReports(context)).filter(({ id }) => id !== hostId(context));
}

/** The certificates that another home on this machine installs, into servers that we see too. */
export async function servedNextDoor(context: Context): Promise<Set<string>> {
  const isHere = ({ id }: HostReport) => id.replace(/-[^-]*$/, "") === hostname();
  const reports = (await otherHosts(context)).filter(isHere);
  return new Set(reports.flatMap(({ serving }) => serving.map(({ name }) => name)));
}

/** Whether a daemon made this report, and has not gone quiet since. */
export function isListening({ seenAt, expectedBy }: HostReport): boolean {
  const due = Date.parse(expectedBy);
  return due >= Date.now() && due - Date.parse(seenAt) < PATIENCE.cron / 2;
}

/**
 * A certctl reads the store's format only when it starts, and drops the fields that it does not know. So a
 * daemon that is too old goes on running, and damages records. One that is run afresh refuses the store.
 */
export function whyOutdated(host: HostReport, format: number): { message: string; hint: string } | undefined {
  const { id, version, expectedBy } = host;
  if ((host.format ?? FIRST_FORMAT) >= format || Date.parse(expectedBy) < Date.now()) return undefined;
  const release = version
    ? `certctl ${version}, which is`
    : "a certctl that does not report its version, and may be";
  return {
    message: `${id} runs ${release} too old for the store's format ${format}`,
    hint: "Upgrade certctl there, and restart its daemon. Until then it may drop settings from the records that it writes.",
  };
}

/** Has the store name the hosts that are too old for a format, as it is raised to that. */
export function announceRaises(context: Context): void {
  const { store } = context;
  const raiseFormat = store.raiseFormat.bind(store);
  store.raiseFormat = async (format) => {
    if ((await store.format()) >= format) return;
    await raiseFormat(format);
    for (const host of await otherHosts(context).catch(() => [])) {
      const fault = whyOutdated(host, format);
      if (fault) context.emit({ type: "warning", ...fault });
    }
  };
}

/** Another host's fault, as it is told here. */
export function onHost(id: string, fault: ErrorInfo): ErrorInfo {
  return {
    ...fault,
    message: `On ${id}: ${fault.message}`,
    hint: `On that host: ${fault.hint}\nThen run \`certctl renew\` there.`,
  };
}

async function readReports({ records: { hosts } }: Context): Promise<HostReport[]> {
  const entries = await Promise.all(
    (await hosts.ids()).map((id) => hosts.get(id).catch(ifDamaged(undefined))),
  );
  return entries.flatMap((entry) => (entry ? { id: entry.id, ...entry.data } : []));
}
