import {
  constants,
  existsSync,
  ftruncateSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname } from "node:path";
import { CertctlError } from "../../api/errors.ts";
import type { Host } from "../../host/host.ts";
import type { ConfigChange } from "../../seams/edit.ts";
import { PUBLIC, removeFile, replaceFile, syncFolder, withFile } from "../../store/durable.ts";
import { checkNoLinks } from "../../store/folders.ts";
import { sweepFolder } from "../../store/sweep.ts";
import { fileError, unlessMissing } from "../../system/failure.ts";
import { makePublicFolder } from "../files/swap.ts";
import { renderPatch, revertWithin } from "./patch.ts";

// Writes a server's configuration files. Unlike a certificate's files they are also edited by people, so
// each is compared before it is replaced, and an undo keeps what was changed in between.

/** What tools write at the top of a file that they will write again, with their misspellings. */
const NOTICES = [
  /(do\s*not|don\S{0,3}t|never|(should|must)\s+not\s+be)\s+(\w+ly\s+|hand[ -])?(edit|modif|change|touch|alter)/,
  /auto(matic\w*)?[ _-]*(generated|created|written)|(machine|dynamically)[ -]generated/,
  /generated\s+(by|from|with|via|automatic)|(created|written)\s+automatic|(is|was)\s+(a\s+)?generated|generated\s+file/,
  /(will|may|might|can)\s+(be|get)\s+(\w+ly\s+)?(overwritten|overridden|lost|regenerated|discarded|reverted)/,
  /ansible[ _]managed|managed\s+by\s+(?!certbot)\w|(maintained|controlled)\s+by\s+(puppet|chef|salt|ansible|cfengine)/,
];
const GENERATED = new RegExp(`^\\s*#.*\\b(${NOTICES.map(({ source }) => source).join("|")}).*`, "im");
const HEADER_LINES = 15;

function read(path: string): string | undefined {
  return unlessMissing(() => readFileSync(path, "latin1"));
}

/** Why these changes are not ours to make, if they are not. */
export function objectionTo(host: Host, changes: readonly ConfigChange[]): string | undefined {
  for (const { path, before, inPlace } of changes) {
    const notice = GENERATED.exec(before?.split("\n", HEADER_LINES).join("\n") ?? "")?.[0].trim();
    if (notice) return `${path} is written by another tool ("${notice.slice(0, 100)}")`;
    const now = host.stat(path) && host.read(path, Number.POSITIVE_INFINITY).toString("latin1");
    if (now !== before) return `${path} was changed while certctl was at work`;
    if (!isWritable(host, path)) return `${path} is read-only`;
    // A new file at the path would part it from its other names, or fail on a mount point.
    const [stats, folder] = [path, dirname(path)].map((each) => host.stat(each));
    if (!inPlace && stats?.ino && (stats.nlink > 1 || stats.dev !== folder?.dev))
      return `${path} is a hard link or a mount point, which cannot be replaced in one step`;
  }
  return undefined;
}

/** Root may write anything, so a mode without write permission is taken as the owner's wish. */
function isWritable(host: Host, path: string): boolean {
  const stats = host.stat(path);
  // A file that does not exist, or is only planned, depends on its folder.
  if (!stats?.ino) return isWritable(host, dirname(path));
  return (
    host.mayWrite(path) &&
    (stats.mode & 0o222) !== 0 &&
    (stats.isDirectory() || isWritable(host, dirname(path)))
  );
}

/**
 * Edits that were each worked out on top of the one before, as one. A change that does not follow from the last to
 * its file stays apart, and so meets an objection.
 */
export function joinChanges(changes: readonly ConfigChange[]): ConfigChange[] {
  const joined = new Set<ConfigChange>();
  const latest = new Map<string, ConfigChange>();
  for (const change of changes) {
    const last = latest.get(change.path);
    const next =
      last && last.after === change.before ? Object.assign(last, { after: change.after }) : { ...change };
    // It moves to the end, after the new files that it may name by now. A new file stays ahead of those that name it.
    if (next.before !== undefined) joined.delete(next);
    joined.add(next);
    latest.set(next.path, next);
  }
  return [...joined];
}

export async function applyChanges(host: Host, changes: readonly ConfigChange[]): Promise<void> {
  const objection = objectionTo(host, changes);
  if (objection) {
    throw new CertctlError("CONFIG_UNCLEAR", `${objection}, so nothing was edited`, {
      hint: "Run this again, to have the edit worked out afresh.",
      patch: await renderPatch(changes),
    });
  }
  for (const change of changes) await put(change, change.after);
}

/** From any point of `applyChanges`, or of an earlier undo. */
export async function undoChanges(changes: readonly ConfigChange[]): Promise<void> {
  for (const change of changes.toReversed()) {
    const { path, before, after } = change;
    const now = read(path);
    sweepFolder(dirname(path));
    if (now === after || before === undefined) await put(change, before);
    else if (now !== undefined && now !== before) {
      const reverted = await revertWithin(now, change);
      if (reverted === undefined) {
        throw new CertctlError(
          "CONFIG_UNCLEAR",
          `${path} was changed around the lines that certctl had added`,
          {
            hint: "Take out the lines that name certctl, then run `certctl renew`.",
          },
        );
      }
      await put(change, reverted);
    }
  }
}

/** A file keeps its owner and mode. Our own folder goes with its last file. */
async function put({ path, inPlace }: ConfigChange, text: string | undefined): Promise<void> {
  const folder = dirname(path);
  try {
    // The path had no link when the edit was worked out. A container could have put one there since.
    checkNoLinks(path);
    if (text === undefined) {
      if (!existsSync(folder)) return;
      removeFile(path);
      await syncFolder(folder);
      if (basename(folder) === "certctl" && readdirSync(folder).length === 0) rmdirSync(folder);
    } else if (inPlace) {
      await withFile(path, constants.O_WRONLY | constants.O_NOFOLLOW, (fd) => {
        writeFileSync(fd, text, "latin1");
        ftruncateSync(fd, text.length);
      });
    } else if (text !== read(path)) {
      const stats = unlessMissing(() => statSync(path));
      await makePublicFolder(folder);
      const access = stats ? { mode: stats.mode & 0o7777, uid: stats.uid, gid: stats.gid } : PUBLIC;
      await replaceFile(path, Buffer.from(text, "latin1"), access);
    }
  } catch (error) {
    throw fileError("write", path, error);
  }
}
