import { isatty } from "node:tty";
import type { DaemonOptions } from "@certctl/core/api";
import type { Command } from "commander";
import { command } from "../define.ts";
import { restrainHeap } from "../heap.ts";
import { run } from "../session.ts";

export function daemon(program: Command): void {
  command(
    program,
    "daemon",
    "renew, rehearse and repair until stopped, logging JSON to standard output",
    "certctl daemon --metrics 9793",
  )
    .option("--apply <file>", "apply this file at start, on SIGHUP and when it changes")
    .option("--cron <expr>", "when to make a pass, in UTC (default: hourly, at a random minute)")
    .option("--dry-run-cron <expr>", "when to rehearse all (default: each weekly, spread out)")
    .option("--metrics <[host:]port>", "serve a status page, /metrics and /healthz (default host: 127.0.0.1)")
    .option(
      "--challenges <[host:]port>",
      "answer the store's HTTP-01 challenges (default with PostgreSQL: 127.0.0.1, on 8402 and for root 488)",
    )
    .action(async (flags: DaemonOptions, self: Command) => {
      const terminalGone = watchTerminal();
      await restrainHeap("both");
      const logger = (await import("../terminal/json-log.ts")).jsonLog(self.optsWithGlobals());
      await run(
        self,
        ({ certctl, signal }) =>
          certctl.daemon({ ...flags, ownsProcess: true, signal: AbortSignal.any([signal, terminalGone]) }),
        logger,
        ["SIGINT", "SIGTERM"],
      );
    });
}

/**
 * Fires when the terminal that the daemon was started on has gone away. SIGHUP alone does not show that,
 * since it is also how a pass is asked for.
 */
function watchTerminal(): AbortSignal {
  const gone = new AbortController();
  const terminals = [0, 1, 2].filter(isatty);
  const look = () => {
    if (!terminals.every(isatty)) gone.abort();
  };
  process.on("SIGHUP", look);
  // The signal may come before the terminal is closed. Then it is a line of the log that finds out.
  if (process.stdout.isTTY) process.stdout.on("error", () => gone.abort());
  return gone.signal;
}
