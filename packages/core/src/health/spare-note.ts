import { hash } from "node:crypto";
import { closeSync, constants, fstatSync, openSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as v from "valibot";
import { isTrustedUser } from "../host/trust.ts";
import { type AlertsRecord, alertsSchema } from "../model/settings.ts";
import { discard, PRIVATE, replaceFile } from "../store/durable.ts";

// While the home is full or read-only, what the alerts have told is noted on another file system. Otherwise
// every pass would send them again, and none would know to announce the recovery. The note holds no secret.

const noteSchema = v.object({ revision: v.optional(v.string()), told: alertsSchema.entries.told });

function pathsFor(home: string): string[] {
  const name = `certctl-alerts-${hash("sha256", home).slice(0, 24)}.json`;
  return ["/dev/shm", tmpdir()].map((folder) => join(folder, name));
}

/** What was told since the alerts' record had this revision, if that could not be stored in it. */
export function readSpareNote(home: string, revision: string | undefined): AlertsRecord["told"] | undefined {
  return pathsFor(home)
    .map(readOwn)
    .find((note) => note && note.revision === revision)?.told;
}

/** Anyone can write in these folders, so only a plain file that belongs to this user is believed. */
function readOwn(path: string): v.InferOutput<typeof noteSchema> | undefined {
  let fd: number | undefined;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    const stats = fstatSync(fd);
    if (!stats.isFile() || !isTrustedUser(stats.uid)) return undefined;
    return v.parse(noteSchema, JSON.parse(readFileSync(fd, "utf8")));
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** False if no folder would take it. */
export async function writeSpareNote(home: string, note: v.InferOutput<typeof noteSchema>): Promise<boolean> {
  for (const path of pathsFor(home)) {
    try {
      await replaceFile(path, JSON.stringify(note), PRIVATE);
      return true;
    } catch {
      // The next folder may be on another disk.
    }
  }
  return false;
}

export function dropSpareNote(home: string): void {
  for (const path of pathsFor(home)) if (readOwn(path)) discard(path);
}
