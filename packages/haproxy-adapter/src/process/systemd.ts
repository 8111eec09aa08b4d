import type { Host } from "@certctl/core/adapter";
import type { RunResult } from "@certctl/core/system";

export interface Unit {
  name: string;
  reload(): Promise<RunResult>;
}

/**
 * The system service whose main process this is, if it knows how to reload. A HAProxy started from cron or
 * an SSH session is in a service's cgroup too, and that service is not ours to touch.
 */
export async function unitOf(host: Host, pid: number): Promise<Unit | undefined> {
  const cgroups = host.processes.read(`${pid}/cgroup`) ?? "";
  // In a container the path has a prefix. A service within another service belongs to some other systemd.
  const name = /^\d+:(?:name=systemd)?:(?![^\n]*\.service\/)[^\n]*\.slice\/([^/\n]+\.service)$/m.exec(
    cgroups,
  )?.[1];
  const systemctl = name && host.findProgram("systemctl");
  if (!name || !systemctl) return undefined;
  const { stdout } = await host.run(systemctl, ["show", "--property=MainPID,CanReload", "--", name]);
  const properties = stdout.split("\n");
  if (!properties.includes(`MainPID=${pid}`) || !properties.includes("CanReload=yes")) return undefined;
  return { name, reload: () => host.run(systemctl, ["--no-ask-password", "reload", "--", name]) };
}

/** The account under which haproxy.service would start, if it names these files and a user. */
export async function accountOfStoppedUnit(host: Host, paths: readonly string[]) {
  const systemctl = host.stat("/run/systemd/system") && host.findProgram("systemctl");
  if (!systemctl) return undefined;
  const properties = "--property=User,Group,ExecStart,Environment";
  const { stdout } = await host.run(systemctl, ["show", properties, "--", "haproxy.service"]);
  const [user, group] = [/^User=(.+)$/m, /^Group=(.+)$/m].map((pattern) => pattern.exec(stdout)?.[1]);
  const words = stdout.split(/[\s="]/);
  return user && paths.some((path) => words.includes(path)) ? { user, group } : undefined;
}

/** What a service's process has written since that time. */
export async function journalOf(host: Host, pid: number, since: number): Promise<string> {
  const journalctl = host.findProgram("journalctl");
  if (!journalctl) return "";
  // Since 3.1 it is the new worker that complains, so the whole service is asked for.
  const unit = await unitOf(host, pid);
  const args = [
    "--quiet",
    "--no-pager",
    "--output=cat",
    `--since=@${Math.floor(since / 1000)}`,
    unit ? `_SYSTEMD_UNIT=${unit.name}` : `_PID=${pid}`,
  ];
  return (await host.run(journalctl, args)).stdout;
}
