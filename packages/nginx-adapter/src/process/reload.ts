import type { Host } from "@certctl/core/adapter";
import { CertctlError } from "@certctl/core/api";
import { errnoOf, MINUTE, messageOf, SECOND, steadyNow, waitFor } from "@certctl/core/system";
import type { ErrorLog } from "./error-log.ts";
import { findMaster, type Master, type Subject } from "./master.ts";
import { acceptingWorkers, isBusy, listNginxProcesses, statusOf } from "./processes.ts";

/** How long nothing may happen. Where we cannot see the master at work, it covers 2.5 s of bind() retries. */
const PATIENCE = 5 * SECOND;
/** For a master that is still loading a huge configuration, or workers that are slow to hand over. */
const LIMIT = 2 * MINUTE;

/**
 * Reloads, and returns once only workers started afterwards accept connections. nginx acknowledges
 * nothing, and no handshake shows a new CRL, so the change of workers is the proof.
 */
export async function reload(
  subject: Subject,
  master: Master,
  log: ErrorLog,
  command: (() => Promise<void>) | undefined,
): Promise<void> {
  const { host } = subject;
  // The workers of someone else's reload, begun before our files were written, would pass for ours.
  await waitFor(() => !isBusy(host, master.pid), { timeout: PATIENCE });
  const old = acceptingWorkers((await listNginxProcesses(host)) ?? [], master.pid);
  if (command) await command();
  else hangUp(host, master.pid);

  let lastProgress = steadyNow();
  const outcome = await waitFor(
    async () => {
      const processes = (await listNginxProcesses(host)) ?? [];
      // The user's command may be a restart.
      const pid = command ? findMaster(processes, subject)?.pid : master.pid;
      // A worker that someone has stopped cannot hand over. Core finds it among the socket's holders, and names it.
      const workers = (pid === undefined ? [] : acceptingWorkers(processes, pid)).filter(
        (each) => statusOf(host, each, "State")?.[0] !== "T",
      );
      const fresh = workers.filter((worker) => !old.includes(worker));
      const busy = pid !== undefined && isBusy(host, pid);
      if (fresh.length > 0 && fresh.length === workers.length && !busy) return "done";
      if (busy || fresh.length > 0) lastProgress = steadyNow();
      else if (log.showsRefusalBy(pid ?? master.pid)) return "refused";
      return steadyNow() - lastProgress > PATIENCE ? "ignored" : undefined;
    },
    { timeout: LIMIT, longestPause: 50 },
  );
  if (outcome !== "done") throw failure(outcome, log.complaints(), Boolean(command));
}

function hangUp(host: Host, pid: number): void {
  try {
    host.processes.signal(pid, "SIGHUP");
  } catch (cause) {
    const denied = errnoOf(cause) === "EPERM";
    const reason = denied ? "it belongs to another user" : messageOf(cause);
    throw new CertctlError("RELOAD_FAILED", `Cannot signal nginx's master, process ${pid}: ${reason}`, {
      hint: denied
        ? "Run as that user, or install with a command that may reload it: --reload-cmd 'sudo nginx -s reload'."
        : "Check that nginx is running.",
      cause,
    });
  }
}

function failure(outcome: "refused" | "ignored" | undefined, logged: string | undefined, byCommand: boolean) {
  const headline = {
    refused: "nginx refused the reload",
    ignored: `nginx started no new workers after the reload${byCommand ? " command" : ""}`,
    late: `nginx did not finish reloading in ${LIMIT / SECOND} s`,
  }[outcome ?? "late"];
  let hint = "See nginx's error log for the cause, and fix it.";
  if (/Address (already )?in use/.test(logged ?? ""))
    hint = "Free the port, or take it out of the configuration.";
  else if (outcome === "refused") hint = "Fix what the error log names.";
  else if (byCommand) hint = "Check that --reload-cmd reloads this nginx, and see its error log.";
  return new CertctlError("RELOAD_FAILED", logged ? `${headline}\n${logged}` : headline, { hint });
}
