import { existsSync, renameSync } from "node:fs";
import { dirname, join } from "node:path";
import { CertctlError } from "../api/errors.ts";
import type { Host } from "../host/host.ts";
import { syncFolder } from "../store/durable.ts";
import { fileError } from "../system/failure.ts";

export const DEFAULT_ROOT = "/etc/letsencrypt";
/** certbot reads only `renewal/*.conf`, so this ending hides a certificate from it. */
const RETIRED = ".certctl";

/** One certificate in certbot's folder. */
export interface TreeEntry {
  certbotName: string;
  /** The file with its renewal settings. */
  conf: string;
  /** Its folder in `live/`. */
  live: string;
  /** An earlier take-over has hidden it from certbot. */
  isRetired: boolean;
}

export function readTree(host: Host, root: string): TreeEntry[] {
  const files = new Set(host.list(join(root, "renewal")));
  const names = [...files].flatMap((file) => /^(.+)\.conf(\.certctl)?$/.exec(file)?.[1] ?? []);
  if (names.length === 0) {
    throw new CertctlError("NOT_FOUND", `There is no renewal/*.conf in ${root}`, {
      hint: "Give certbot's configuration folder.",
    });
  }
  return [...new Set(names)].sort().map((certbotName) => {
    const isRetired = !files.has(`${certbotName}.conf`);
    const conf = join(root, "renewal", `${certbotName}.conf${isRetired ? RETIRED : ""}`);
    return { certbotName, conf, live: join(root, "live", certbotName), isRetired };
  });
}

/** Once its links are files, every `certbot renew` would call this certificate broken and exit with 1. */
export async function retire({ conf, isRetired }: TreeEntry): Promise<void> {
  if (isRetired) return;
  const retired = conf + RETIRED;
  try {
    if (existsSync(retired)) renameSync(retired, `${retired}.${Date.now()}`);
    renameSync(conf, retired);
    await syncFolder(dirname(conf));
  } catch (error) {
    throw fileError("rename", conf, error);
  }
}
