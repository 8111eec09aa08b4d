import {
  closeSync,
  constants,
  existsSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readlinkSync,
  statSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { CertctlError } from "../api/errors.ts";
import { liveHost } from "../host/live.ts";
import { describeUser, isTrustedUser, misleadingLinkOn } from "../host/trust.ts";
import { shellLine } from "../system/process.ts";

// Folders in which another user may rename things at any moment. They are held by descriptor, since a path could
// lead elsewhere by the time it is used.

const FOLDER = constants.O_RDONLY | constants.O_DIRECTORY;
/** Linux's, which Node does not name. It needs no right to read the folder. */
const O_PATH = 0o10000000;

/** Whatever the umask. */
export function makeWithMode(path: string, mode: number): void {
  mkdirSync(path, 0o700);
  const fd = openSync(path, FOLDER | constants.O_NOFOLLOW);
  try {
    // Another folder may have been moved to this name.
    if (readdirSync(pathThrough(fd, path)).length === 0) fchmodSync(fd, mode);
  } finally {
    closeSync(fd);
  }
}

/** Refuses a path on which another user has put a link to something that is not theirs. */
export function checkWay(path: string): void {
  const link = misleadingLinkOn(liveHost, path);
  if (!link) return;
  throw new CertctlError(
    "UNTRUSTED",
    `${link.path} is a link of ${describeUser(liveHost, link.uid)}, and leads to a folder that is not theirs`,
    {
      hint: `Remove it. If it is right, make it ours: ${shellLine("chown", "-h", String(process.geteuid?.()), link.path)}`,
    },
  );
}

/** For a path whose links were all resolved, as one on a container's mount. A link there could lead anywhere on this host. */
export function checkNoLinks(path: string): void {
  for (let each = path; each !== dirname(each); each = dirname(each))
    if (liveHost.readLink(each) !== undefined)
      throw new CertctlError(
        "UNTRUSTED",
        `${each} has become a symbolic link, which certctl does not follow there`,
        {
          hint: "Put the folder or file back in its place, or install the certificate again.",
        },
      );
}

/** Gives `work` a path that stays with this very folder, whatever is renamed meanwhile. */
export async function inFolder<T>(path: string, work: (held: string) => T | Promise<T>): Promise<T> {
  const real = liveHost.realPath(path);
  checkWay(path);
  const fd = openSync(path, FOLDER | (HAS_PROC ? O_PATH : 0));
  try {
    const held = pathThrough(fd, path);
    if (HAS_PROC && (readlinkSync(held) !== real || liveHost.realPath(path) !== real))
      throw new CertctlError("UNTRUSTED", `${path} was moved while it was being opened`, {
        hint: "Find out who changes that folder.",
      });
    return await work(held);
  } finally {
    closeSync(fd);
  }
}

const HAS_PROC = process.platform === "linux" && existsSync("/proc/self/fd");

function pathThrough(fd: number, path: string): string {
  return HAS_PROC ? `/proc/self/fd/${fd}` : path;
}

/** An untrusted user who owns something directly in this folder. */
export function strangerIn(folder: string): number | undefined {
  const owners = readdirSync(folder).map(
    (name) => lstatSync(join(folder, name), { throwIfNoEntry: false })?.uid ?? 0,
  );
  return owners.find((uid) => !isTrustedUser(uid));
}

/** Makes another user's folder ours, if nothing in it is theirs. Returns the user for whose sake it does not. */
export function takeFolder(path: string, mode: number): number | undefined {
  if (isTrustedUser(statSync(path).uid)) return strangerIn(path);
  const fd = openSync(path, FOLDER);
  try {
    const held = pathThrough(fd, path);
    if (process.geteuid?.() !== 0 || strangerIn(held) !== undefined) return fstatSync(fd).uid;
    fchownSync(fd, 0, 0);
    fchmodSync(fd, mode);
    // They could write in it until just now.
    return strangerIn(held);
  } finally {
    closeSync(fd);
  }
}
