import type { OtherRenewer } from "../api/scan.ts";
import type { Host } from "../host/host.ts";
import { decodeText } from "../system/text.ts";

const MAX_BYTES = 1024 * 1024;

/** One certificate that another program renews. */
export interface Claim {
  renewer: OtherRenewer;
  /** The file that says so. */
  source: string;
  /** The files that it writes at each renewal. The first holds its current certificate. */
  files: string[];
  /** The command that renews it now. */
  renew?: string;
  /** How to make it stop, as a sentence. */
  stop: string;
}

/** Where one program keeps its certificates, and how to read them. */
export interface RenewerKind {
  /** Its usual folders. `home` is that of a user. */
  folders(home: string): string[];
  /** Matches a scheduler's line that runs it, with the folder that the line gives it. */
  folderOption: RegExp;
  /** The folder that this certificate file would be in, if it were this program's. */
  folderOf(path: string): string | undefined;
  claimsIn(host: Host, folder: string): Claim[];
}

/** Empty unless it is a regular file that we may read. Others' folders can hold anything, such as a pipe. */
export function textOf(host: Host, path: string): string {
  const stats = host.stat(path);
  return stats?.isFile() && stats.size <= MAX_BYTES ? decodeText(host.readPart(path, 0, stats.size)) : "";
}

export function namesIn(host: Host, folder: string): string[] {
  try {
    return host.stat(folder)?.isDirectory() ? host.list(folder) : [];
  } catch {
    return [];
  }
}
