import { existsSync, readdirSync } from "node:fs";
import { commandFailed, findProgram, OUTPUT_LIMIT, runProgram, shellQuote } from "../system/process.ts";
import { readProc } from "../system/process-table.ts";
import type { InstalledEntry, ScheduleEntry, Scheduler } from "./scheduler.ts";

// Other people's lines are carried as Latin-1, which gives back every byte as it came.

const UNCHANGED = "The crontab was not changed. Fix or install cron, or run `certctl daemon` instead.";

const isOurs = (id: string) => (line: string) => line.trimEnd().endsWith(`# ${id}`) && !/^\s*#/.test(line);

export const cron: Scheduler = {
  async read(id) {
    const line = findProgram("crontab") ? (await readTable()).find(isOurs(id)) : undefined;
    return line === undefined ? undefined : parse(Buffer.from(line, "latin1").toString());
  },
  async whyIdle() {
    if (await mayBeRunning()) return undefined;
    return {
      message: "cron is not running",
      hint: "Start the cron service (crond on some systems), or run `certctl daemon` instead.",
    };
  },
  render,
  async write(entry) {
    const lines = await readTable();
    const ours = Buffer.from(render(entry)).toString("latin1");
    const at = lines.findIndex(isOurs(entry.id));
    const others = lines.filter((line) => !isOurs(entry.id)(line));
    const wanted = others.toSpliced(at < 0 ? others.length : at, 0, ours);
    if (wanted.join("\n") !== lines.join("\n")) await writeTable(wanted);
  },
  async remove(id) {
    await writeTable((await readTable()).filter((line) => !isOurs(id)(line)));
  },
};

function render({ id, command, environmentFile, minute }: ScheduleEntry): string {
  // To cron a bare % is a line break, even in quotes. Closing them first keeps a backslash before it harmless.
  // Some crons also read two backslashes as one, so no two are left side by side.
  const quote = (word: string) =>
    shellQuote(word)
      .replace(/\\(?=\\)/g, "\\''")
      .replaceAll("%", "'\\%'");
  const job = `set -a && . ${quote(environmentFile)} && ${command.map(quote).join(" ")}`;
  // cron mails what a job prints, and without a mailer throws it away. So a failure goes to syslog as well.
  const print = `printf ${quote("%s\\n")} "$said"`;
  const report = `${print}; ${print} | logger -t certctl -p daemon.err; exit 1`;
  return `${minute} * * * * said=$( exec 2>&1; ${job} ) || { ${report}; } # ${id}`;
}

/** Undoes `render`. */
function parse(text: string): InstalledEntry {
  const words = (text.match(/(?:'[^']*'|\\.|[^\s'\\])+/g) ?? []).map((word) =>
    word.replace(/'([^']*)'|\\(.)/g, "$1$2"),
  );
  const start = words.lastIndexOf("&&", words.indexOf("--home")) + 1 || 5;
  const end = words.findIndex((word) => word === ")" || word === "#");
  return {
    text,
    minute: Number.parseInt(text, 10),
    command: words.slice(start, end),
    environmentFile: words[start - 3] === "." ? words[start - 2] : undefined,
  };
}

/** False only if every process can be seen, and none of them is a cron. */
async function mayBeRunning(): Promise<boolean> {
  if (!existsSync("/proc/1/comm")) return true;
  const isCron = (pid: string) => /^\d+ \([bdfm]?cron(d|ie)?\) [^ZT]/.test(readProc(`${pid}/stat`) ?? "");
  if (readdirSync("/proc").some((name) => /^\d+$/.test(name) && isCron(name))) return true;
  // systemd-cron turns crontabs into timers, and has no process.
  return (
    existsSync("/run/systemd/system") && (await runProgram("systemctl", ["is-active", "cron.target"])).ok
  );
}

/** Only "no crontab" counts as empty. Treating another failure as empty would wipe the user's crontab. */
export async function readTable(): Promise<string[]> {
  const result = await runProgram("crontab", ["-l"], { encoding: "latin1", env: { LC_ALL: "C" } });
  if (result.ok && result.stdout.length < OUTPUT_LIMIT)
    return result.stdout ? result.stdout.replace(/\n$/, "").split("\n") : [];
  if (!result.stdout && /no crontab for|can't open '[^']+': No such file/i.test(result.stderr)) return [];
  throw commandFailed("crontab -l", { ...result, stdout: "" }, UNCHANGED);
}

export async function writeTable(lines: string[]): Promise<void> {
  const result = await runProgram("crontab", ["-"], {
    encoding: "latin1",
    input: lines.map((line) => `${line}\n`).join(""),
  });
  if (!result.ok) throw commandFailed("crontab", { ...result, stdout: "" }, UNCHANGED);
}
