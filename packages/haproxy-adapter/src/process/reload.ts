import type { Host } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { lastWords, messageOf, SECOND, waitFor } from "@certctl/core/system";
import { overTcp } from "../config/address.ts";
import type { Installation } from "../installation.ts";
import type { RuntimeApi } from "../runtime/api.ts";
import { alertsIn, checkConfig } from "./check.ts";
import { Handover, type Outcome } from "./handover.ts";
import { type Instance, listInstances, runsConfig, stillRuns } from "./instance.ts";
import { addressesOf } from "./sharers.ts";
import { journalOf, unitOf } from "./systemd.ts";

const FAILURES: Record<Exclude<Outcome, "done">, string> = {
  refused: "HAProxy refused the reload",
  ended: "HAProxy ended during the reload",
  "not begun": "HAProxy started no new worker after the reload",
  "timed out": "HAProxy's old worker was still taking connections a minute after the reload",
};
const SUCCESSOR_TIMEOUT = 5 * SECOND;
const FIX = "Fix what HAProxy complains of, then run the command again.";

/** Reloads through systemd or by signal, and returns once the new worker has taken over. */
export async function reloadMaster(installation: Installation, master: Instance): Promise<void> {
  const { host } = installation;
  const since = Date.now();
  const unit = await unitOf(host, master.pid);
  const handover = await Handover.watch(host, master);
  if (unit) {
    const result = await unit.reload();
    if (!result.ok) {
      const words = [lastWords(result), alertsIn(await journalOf(host, master.pid, since))];
      throw failure([`systemctl reload ${unit.name} ${result.ending}`, ...words], FIX);
    }
  } else if (stillRuns(host, master)) {
    try {
      host.processes.signal(master.pid, "SIGUSR2");
    } catch (error) {
      throw failure(
        [`Cannot signal HAProxy's master (pid ${master.pid}): ${messageOf(error)}`],
        "Run as the user that HAProxy runs as, or install with --reload-cmd.",
      );
    }
  }
  const outcome = await handover.finish();
  if (outcome === "done") return;
  const output = unit ? await journalOf(host, master.pid, since) : handover.output();
  throw failure([FAILURES[outcome], await explain(installation, handover, output)], FIX);
}

/** "unseen" means that we have no way to watch, and "none" that we watched and HAProxy did not reload. */
export type Evidence = "reloaded" | "none" | "unseen";

/** Runs the user's command, and gives HAProxy `patience` milliseconds to begin a reload. */
export async function reloadByCommand(
  host: Host,
  installation: Installation | undefined,
  api: RuntimeApi | undefined,
  command: () => Promise<void>,
  patience: number,
): Promise<Evidence> {
  const running = () =>
    listInstances(host).filter((each) => runsConfig(host, each, installation?.paths ?? []));
  const earlier = running();
  const instance = earlier.find(({ pid }) => pid === installation?.instance?.pid) ?? earlier[0];
  if (!installation || !instance) {
    const before = await api?.worker();
    await command();
    if (!api || !before) return "unseen";
    // In a container that was restarted the new worker may have the old pid, so no change proves nothing.
    const isNew = async () => ((await api.worker()) ?? before) !== before;
    return (await waitFor(isNew, { timeout: patience })) ? "reloaded" : "unseen";
  }

  const since = Date.now();
  const handover = instance.isMaster ? await Handover.watch(host, instance) : undefined;
  await command();
  const outcome = await handover?.finish(patience);
  if (outcome === "done") return "reloaded";
  if (handover && (outcome === "refused" || outcome === "timed out")) {
    const output = handover.output() || (await journalOf(host, instance.pid, since));
    throw failure([FAILURES[outcome], await explain(installation, handover, output)], FIX);
  }
  // The command may restart HAProxy, or start another that takes over with -sf.
  const hasSuccessor = () =>
    running().some(({ pid }) => !earlier.some((old) => old.pid === pid)) &&
    (!stillRuns(host, instance) || addressesOf(host, instance).size === 0);
  const timeout = outcome === "ended" ? SUCCESSOR_TIMEOUT : handover ? 0 : patience;
  return (await waitFor(hasSuccessor, { timeout })) ? "reloaded" : "none";
}

/** A daemon's own words go to /dev/null, and then we look for the two usual causes ourselves. */
async function explain(installation: Installation, handover: Handover, output: string): Promise<string> {
  if (output.includes("[ALERT]")) return alertsIn(output);
  const problem = installation.program && (await checkConfig(installation));
  if (problem) return problem.output;
  const taken = handover.foreignPorts();
  return installation.config.binds
    .flatMap(({ at, endpoints }) => overTcp(endpoints).map(({ port }) => ({ at, port })))
    .filter(({ port }) => taken.has(port))
    .map(({ at, port }) => `${at}: port ${port} is already in use by another program`)
    .concat(alertsIn(output) || [])
    .join("\n");
}

export function failure(lines: (string | undefined)[], hint: string): CertctlError {
  return new CertctlError("RELOAD_FAILED", lines.filter(Boolean).join("\n"), { hint });
}
