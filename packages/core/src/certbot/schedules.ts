import { join } from "node:path";
import type { Host } from "../host/host.ts";
import { readTable, writeTable } from "../schedule/cron.ts";
import { PUBLIC, replaceFile } from "../store/durable.ts";
import { commandFailed } from "../system/process.ts";
import { hooksIn, onlyRenews, type RunHooks, runsRenew, worksOn } from "./command-line.ts";

const SNAP_TIMER = "snap.certbot.renew.timer";
/** Debian's, Fedora's and snap's. */
const TIMERS = ["certbot.timer", "certbot-renew.timer", SNAP_TIMER];
const MARK = "# Stopped by certctl: ";

/** Something that runs `certbot renew` on this machine. */
export interface CertbotSchedule {
  where: string;
  command: string;
  hooks: RunHooks;
  /** Absent for a cron line that does other work too, which is not ours to stop. */
  stop?: () => Promise<void>;
}

/** Only those that renew the certificates in `root`. */
export async function findSchedules(host: Host, root: string): Promise<CertbotSchedule[]> {
  const timers = host.stat("/run/systemd/system")
    ? await Promise.all(TIMERS.map((timer) => findTimer(host, timer)))
    : [];
  const cronFiles = host
    .list("/etc/cron.d")
    // cron skips other names, such as certbot.dpkg-old.
    .filter((name) => /^[\w-]+$/.test(name))
    .map((name) => join("/etc/cron.d", name));
  const tables = [
    ...["/etc/crontab", ...cronFiles].map((path) => systemTable(host, path)),
    ...(host.findProgram("crontab") ? [OWN_TABLE] : []),
  ];
  const lines = await Promise.all(tables.map(findLines));
  return [...timers, ...lines].flat().filter(({ command }) => worksOn(host, command, root));
}

async function findTimer(host: Host, timer: string): Promise<CertbotSchedule[]> {
  const show = (unit: string, property: string) =>
    run(host, "systemctl", "show", "--value", "-p", property, "--", unit);
  const [active, enabled] = [await show(timer, "ActiveState"), await show(timer, "UnitFileState")];
  if (active !== "active" && !enabled.startsWith("enabled")) return [];
  const service = await show(timer, "Unit");
  // Fedora's service takes its arguments from /etc/sysconfig/certbot.
  const variables = ((await show(service, "EnvironmentFiles")).match(/^\/\S+/gm) ?? [])
    .flatMap((path) => linesOf(host, path))
    .filter((line) => /^\w+=.*--/.test(line));
  const command = [await show(service, "ExecStart"), ...variables].join(" ");
  // snapd would turn its timer on again at the next refresh, unless it is the one that turned it off.
  const stop = async () => {
    if (timer === SNAP_TIMER && host.findProgram("snap"))
      await run(host, "snap", "stop", "--disable", "certbot.renew");
    else await run(host, "systemctl", "disable", "--now", timer);
  };
  // `show` drops the quotes around a hook.
  const written = command.includes("-hook") ? await run(host, "systemctl", "cat", "--", service) : "";
  const starts = written.replaceAll("\\\n", " ").match(/^ExecStart=.*/gm) ?? [];
  const values = variables.map((line) => line.replace(/^\w+=(["']?)(.*)\1$/, "$2"));
  const hooks = hooksIn([starts.at(-1)?.replace(/([%$])\1/g, "$1"), ...values].join(" "));
  return [{ where: timer, command, hooks, stop }];
}

/** Its lines are in Latin-1, which gives back every byte as it came. */
interface Table {
  where: string;
  /** What comes before the command. */
  lead: RegExp;
  read(): Promise<string[]>;
  write(lines: string[]): Promise<void>;
}

const OWN_TABLE: Table = {
  where: "the crontab",
  lead: /^\s*(@\w+\s+|([\d*]\S*\s+)(\S+\s+){4})/,
  read: readTable,
  write: writeTable,
};

function systemTable(host: Host, path: string): Table {
  return {
    where: path,
    lead: new RegExp(`${OWN_TABLE.lead.source}\\S+\\s+`),
    read: async () => linesOf(host, path),
    async write(lines) {
      const { mode, uid, gid } = host.stat(path) ?? PUBLIC;
      await replaceFile(host.realPath(path), Buffer.from(lines.join("\n"), "latin1"), {
        mode: mode & 0o777,
        uid,
        gid,
      });
    },
  };
}

/** A file that we may not read is another user's business. */
function linesOf(host: Host, path: string): string[] {
  return host
    .readPart(path, 0, host.stat(path)?.size ?? 0)
    .toString("latin1")
    .split("\n");
}

async function findLines({ where, lead, read, write }: Table): Promise<CertbotSchedule[]> {
  return (await read()).flatMap((line) => {
    const command = Buffer.from(line.replace(lead, ""), "latin1").toString();
    if (!lead.test(line) || !runsRenew(command)) return [];
    // Read again, since certctl's own line may have been added meanwhile.
    const stop = async () => {
      const lines = await read();
      if (lines.includes(line)) await write(lines.map((each) => (each === line ? MARK + each : each)));
    };
    return {
      where,
      command,
      hooks: hooksIn(command.replaceAll("\\%", "%")),
      stop: onlyRenews(command) ? stop : undefined,
    };
  });
}

async function run(host: Host, program: string, ...args: string[]): Promise<string> {
  const result = await host.run(program, args);
  if (result.ok) return result.stdout.trim();
  throw commandFailed(`${program} ${args.join(" ")}`, result, "Run this command again as root.");
}
