import { createHash } from "node:crypto";
import {
  closeSync,
  constants,
  existsSync,
  lstatSync,
  openSync,
  readlinkSync,
  statSync,
  writeSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { CertctlError } from "../../api/errors.ts";
import type { Target } from "../../model/binding.ts";
import type { TargetFile } from "../../seams/adapter.ts";
import { type Access, discard, modeAfter, PRIVATE, setAccess, temporaryName } from "../../store/durable.ts";
import { checkNoLinks, checkWay } from "../../store/folders.ts";
import { fileError, unlessMissing } from "../../system/failure.ts";
import { readInput } from "../../system/input.ts";
import { holdsKey } from "./material.ts";
import { idOf } from "./owners.ts";

/** Linux's, which Node does not name. */
const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;

/** One of a target's paths: what is there now, and the access that the next file there gets. */
export interface InstalledFile extends TargetFile {
  old?: { content: Buffer; access: Required<Access> };
  /** The text of the symbolic link at this path. */
  link?: string;
  access: Access;
}

export function digestOf(content: string | Buffer): string {
  return createHash("sha256").update(content).digest("hex");
}

export function examine(file: TargetFile, target: Target): InstalledFile {
  const { path } = file;
  const isContained = target.server.container !== undefined;
  if (isContained) checkNoLinks(dirname(path));
  try {
    const link = unlessMissing(() => lstatSync(path))?.isSymbolicLink() ? readlinkSync(path) : undefined;
    // Writing through a link would change a file that belongs to someone else, such as certbot.
    if (link !== undefined && !target.replaceLinks) {
      throw new CertctlError("PATH_CONFLICT", `${path} is a symbolic link to ${link}`, {
        hint: "certctl never writes through a link. Install with --replace-links to put a file there and keep a backup.",
      });
    }
    // A container's link means another file on this host.
    const stats = isContained && link !== undefined ? undefined : unlessMissing(() => statSync(path));
    if (stats && !stats.isFile()) {
      throw new CertctlError("PATH_CONFLICT", `${path} is not a regular file`, {
        hint: "Move it away, or choose another path.",
      });
    }
    const old = stats && {
      content: readInput(path),
      access: { mode: stats.mode & 0o777, uid: stats.uid, gid: stats.gid },
    };
    const access = {
      mode: target.mode ?? modeAfter(stats, holdsKey(file.role)) | (target.gid === undefined ? 0 : 0o040),
      uid: target.owner ? idOf("owner", target.owner) : (target.uid ?? stats?.uid),
      gid: target.group ? idOf("group", target.group) : (target.gid ?? stats?.gid),
    };
    return { ...file, old, link, access };
  } catch (error) {
    throw fileError("read", path, error);
  }
}

export function holds({ old, link, access }: InstalledFile, content: string): boolean {
  if (!old || link !== undefined || !old.content.equals(Buffer.from(content))) return false;
  return old.access.mode === access.mode && old.access.uid === access.uid && old.access.gid === access.gid;
}

/** Proves that the file could be written with its owner, by writing a nameless one nearby. */
export function checkWritable({ path, access }: InstalledFile): void {
  let folder = dirname(path);
  while (!existsSync(folder)) folder = dirname(folder);
  checkWay(folder);
  try {
    const fd = openNameless(folder);
    try {
      writeSync(fd, "\n");
      setAccess(fd, access);
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    throw fileError("write", path, error);
  }
}

/** No record knows of this folder yet, so nobody would sweep up a file that a crash left in it. */
function openNameless(folder: string): number {
  try {
    if (process.platform === "linux") return openSync(folder, O_TMPFILE | constants.O_WRONLY, PRIVATE.mode);
  } catch {
    // Not every file system has them. Any other fault shows again below.
  }
  const trial = join(folder, temporaryName());
  const fd = openSync(trial, "wx", PRIVATE.mode);
  discard(trial);
  return fd;
}
