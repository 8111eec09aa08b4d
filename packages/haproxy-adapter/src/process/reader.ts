import type { Host, Reader } from "@certctl/core/adapter";
import { linesOf } from "../config/lines.ts";
import type { Config } from "../config/model.ts";
import type { Instance } from "./instance.ts";
import { accountOfStoppedUnit } from "./systemd.ts";

// Who loads the certificate files at the next start or reload. Undefined means root, or as good as root.

const LABEL = "HAProxy";
/** CAP_DAC_OVERRIDE and CAP_DAC_READ_SEARCH: with either, a process reads any file. */
const READS_ALL = 0b110n;

export function readerOf({ pid, uid, isMaster }: Instance, { host, sections }: Config): Reader | undefined {
  // A lone process loads its files first and then becomes the configured user. A master stays what it was.
  const changesUser = sections.some((each) => each.type === "global" && linesOf(each, "user", "uid")[0]);
  if (uid === 0 || (!isMaster && changesUser)) return undefined;
  const status = host.processes.read(`${pid}/status`) ?? "";
  const field = (name: string) => new RegExp(`^${name}:(.*)$`, "m").exec(status)?.[1]?.match(/\w+/g) ?? [];
  const [gid] = field("Gid");
  if (!gid || BigInt(`0x${field("CapEff")[0] ?? 0}`) & READS_ALL) return undefined;
  return { uid, gids: [...new Set([gid, ...field("Groups")].map(Number))], label: LABEL };
}

/** The `User=` and `Group=` of the service that would start this configuration. */
export async function readerOfStopped(host: Host, paths: readonly string[]): Promise<Reader | undefined> {
  const account = await accountOfStoppedUnit(host, paths);
  if (!account) return undefined;
  const numbers = async (program: string, ...args: string[]) =>
    ((await host.run(program, args)).stdout.match(/(?<=^|[ :])\d+\b/g) ?? []).map(Number);
  const [uid] = await numbers("id", "-u", "--", account.user);
  const [primary, ...others] = await numbers("id", "-G", "--", account.user);
  const [gid] = account.group ? (await numbers("getent", "group", account.group)).slice(-1) : [primary];
  return uid && gid !== undefined ? { uid, gids: [gid, ...others], label: LABEL } : undefined;
}
