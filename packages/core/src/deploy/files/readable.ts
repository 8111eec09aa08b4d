import { spawnSync } from "node:child_process";
import { dirname } from "node:path";
import { CertctlError } from "../../api/errors.ts";
import { isWithin } from "../../containers/container.ts";
import type { Host } from "../../host/host.ts";
import { asUser } from "../../host/trust.ts";
import type { Target } from "../../model/binding.ts";
import type { Reader } from "../../seams/adapter.ts";
import { type Access, PRIVATE } from "../../store/durable.ts";
import type { InstalledFile } from "./installed-file.ts";

const [READ, ENTER] = [4, 1];

/**
 * A server that is handed a certificate through a socket serves it, and then cannot start if it may not read
 * the file. So the file gets the reader's group, unless the user has chosen its access; then it is refused.
 */
export function readableBy(
  host: Host,
  reader: Reader | undefined,
  file: InstalledFile,
  target: Target,
): InstalledFile {
  if (!reader || reader.uid === 0) return file;
  const who = `${reader.label} (user ${reader.uid})`;
  const closed = foldersAbove(host, file.path).find(
    (folder) =>
      (reader.below?.some((top) => isWithin(top, folder)) ?? true) &&
      !allows(host.stat(folder) ?? PRIVATE, reader, ENTER) &&
      !admits(host, folder, reader),
  );
  if (closed) {
    throw new CertctlError(
      "PATH_CONFLICT",
      `${who} could not load ${file.path}: it may not enter ${closed}`,
      {
        hint: "Let that user pass through the folder, or choose another path with --dir or --pem.",
      },
    );
  }
  if (allows({ uid: process.geteuid?.(), gid: process.getegid?.(), ...defined(file.access) }, reader, READ))
    return file;
  if (target.mode === undefined && target.gid === undefined)
    return { ...file, access: { ...file.access, gid: reader.gids[0], mode: file.access.mode | 0o040 } };
  throw new CertctlError(
    "PATH_CONFLICT",
    `${who} could not read ${file.path} with the access that was asked for`,
    {
      hint: `Install with --group ${reader.gids[0]} --mode 640.`,
    },
  );
}

function defined({ mode, uid, gid }: Access): Access {
  return { mode, ...(uid !== undefined && { uid }), ...(gid !== undefined && { gid }) };
}

function allows({ mode, uid, gid }: Access, reader: Reader, bit: number): boolean {
  const shift = uid === reader.uid ? 6 : gid !== undefined && reader.gids.includes(gid) ? 3 : 0;
  return ((mode >> shift) & bit) !== 0;
}

/** An access list can admit a user whom the mode does not, and only the kernel knows. */
function admits(host: Host, folder: string, { uid, gids }: Reader): boolean {
  const [setpriv, ...identity] = process.geteuid?.() === 0 ? asUser(host, uid, gids) : [];
  return setpriv !== undefined && spawnSync(setpriv, [...identity, "test", "-x", folder]).status === 0;
}

/** Those that exist. Any that we make is open to all. */
function foldersAbove(host: Host, path: string): string[] {
  const folder = dirname(path);
  if (folder === path) return [];
  return host.stat(folder)
    ? [host.realPath(folder), ...foldersAbove(host, host.realPath(folder))]
    : foldersAbove(host, folder);
}
