import {
  constants,
  existsSync,
  fstatSync,
  ftruncateSync,
  futimesSync,
  linkSync,
  lstatSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { liveHost } from "../../host/live.ts";
import { copyLabel } from "../../host/selinux.ts";
import type { SwapPlan } from "../../model/journal.ts";
import { createFile, removeFile, setAccess, settle, syncFolder, withFile } from "../../store/durable.ts";
import { checkWay, makeWithMode } from "../../store/folders.ts";
import { fileError, unlessMissing } from "../../system/failure.ts";
import { SECOND, sleep } from "../../system/time.ts";
import type { InstalledFile } from "./installed-file.ts";

export type Side = "old" | "new";

/**
 * Replaces a group of files, such as a certificate and its key, so that at no instant, a crash included,
 * is one new and another old.
 *
 * Both versions wait in a hidden folder beside the files, which nginx and HAProxy pass over:
 *
 *     .certctl-1f2e/old/0  old/1  new/0  new/1  current -> old
 *
 * To switch, each path becomes a link through `current`, which changes nothing that a reader sees. One
 * rename turns `current`. Then each path becomes a real file again. The same steps lead either way and
 * from any point between, so rollback and recovery after a crash are both `switchTo("old")`.
 */
export class Swap {
  readonly plan: SwapPlan;

  constructor(plan: SwapPlan) {
    this.plan = plan;
  }

  /** Writes both versions aside. Going back then needs no free space. */
  async stage(files: readonly (InstalledFile & { content: string })[]): Promise<void> {
    await this.#step(async () => {
      for (const { path } of files) checkWay(dirname(path));
      for (const folder of this.#folders) await makePublicFolder(folder);
      // A service that reads its files as another user must be able to pass through.
      for (const folder of this.#workFolders) makeWithMode(folder, 0o711);
      await settle(
        files.map(async (file, index) => {
          await createFile(this.#slot("new", index), file.content, file.access);
          if (file.old) await copyLabel(liveHost, file.path, this.#slot("new", index));
          await this.#keepOld(file, this.#slot("old", index));
        }),
      );
      for (const [index, { path }] of files.entries()) {
        if (this.#work(path) === this.#pivot) continue;
        for (const side of ["old", "new"] as const) {
          const entry = join(this.#pivot, side, String(index));
          symlinkSync(linkText(entry, this.#slot(side, index)), entry);
        }
      }
      await settle([...this.#workFolders, ...this.#folders].map(syncFolder));
      symlinkSync("old", this.#current);
      await syncFolder(this.#pivot);
    });
  }

  /** `current` exists from when both versions are safe until the outcome is final. */
  get isArmed(): boolean {
    return unlessMissing(() => lstatSync(this.#current)) !== undefined;
  }

  async switchTo(side: Side): Promise<void> {
    const { files, inPlace } = this.plan;
    await this.#step(async () => {
      if (files.length > 1 && !inPlace) {
        for (const [index, { path }] of files.entries()) {
          const through = join(linkText(path, this.#pivot), "current", String(index));
          this.#put(path, (spare) => symlinkSync(through, spare));
        }
        await settle(this.#folders.map(syncFolder));
        this.#put(this.#current, (spare) => symlinkSync(side, spare), this.#pivot);
        await syncFolder(this.#pivot);
      }
      for (const index of files.keys()) await this.#makeReal(side, index);
      await settle(this.#folders.map(syncFolder));
    });
  }

  /** Makes the present side final. */
  async finish(): Promise<void> {
    await this.#step(async () => {
      if (this.isArmed) {
        removeFile(this.#current);
        await syncFolder(this.#pivot);
      }
      for (const { path } of this.plan.files) {
        if (existsSync(this.#work(path))) rmSync(this.#work(path), { recursive: true });
      }
    });
  }

  /** For one that was cut off, at whatever point. */
  async undo(): Promise<void> {
    const { files } = this.plan;
    if (files.every(({ path }) => existsSync(this.#work(path)))) {
      if (this.isArmed) await this.switchTo("old");
    } else {
      // It was not begun, or is over, or someone has deleted a work folder. Then no link of ours may stay.
      await this.#step(async () => {
        for (const [index, { path }] of files.entries()) {
          if (!this.#leadsThroughPivot(path)) continue;
          await this.#makeReal("old", index);
          await syncFolder(dirname(path));
        }
      });
    }
    await this.finish();
  }

  /** A second name for the same inode where possible, so that a container's mount of it survives a rollback. */
  async #keepOld({ path, old, link }: InstalledFile, slot: string): Promise<void> {
    if (!old) return;
    try {
      if (link === undefined && !this.plan.inPlace) return linkSync(path, slot);
    } catch {
      // Not ours to link, or on another mount. A copy restores it as well.
    }
    await createFile(slot, old.content, old.access);
  }

  async #makeReal(side: Side, index: number): Promise<void> {
    const { path = "", link } = this.plan.files[index] ?? {};
    const slot = this.#slot(side, index);
    if (side === "old" && link !== undefined && existsSync(this.#work(path)))
      this.#put(path, (spare) => symlinkSync(link, spare));
    else if (!existsSync(slot)) removeFile(path);
    else if (this.plan.inPlace && unlessMissing(() => lstatSync(path))?.isFile()) await overwrite(path, slot);
    else this.#put(path, (spare) => linkSync(slot, spare));
  }

  #leadsThroughPivot(path: string): boolean {
    return (
      unlessMissing(() => lstatSync(path))?.isSymbolicLink() === true &&
      readlinkSync(path).includes(this.plan.id)
    );
  }

  #put(path: string, make: (spare: string) => void, work = this.#work(path)): void {
    const spare = join(work, "spare");
    removeFile(spare);
    make(spare);
    renameSync(spare, path);
  }

  async #step(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      throw fileError("write", this.plan.files.map(({ path }) => path).join(", "), error);
    }
  }

  #work(path: string): string {
    return join(realFolder(path), this.plan.id);
  }

  #slot(side: Side, index: number): string {
    return join(this.#work(this.plan.files[index]?.path ?? ""), side, String(index));
  }

  get #pivot(): string {
    return this.#work(this.plan.files[0]?.path ?? "");
  }

  get #current(): string {
    return join(this.#pivot, "current");
  }

  get #folders(): string[] {
    return [...new Set(this.plan.files.map(({ path }) => realFolder(path)))];
  }

  get #workFolders(): string[] {
    return this.#folders.flatMap((folder) =>
      ["", "old", "new"].map((side) => join(folder, this.plan.id, side)),
    );
  }
}

function realFolder(path: string): string {
  return existsSync(dirname(path)) ? realpathSync.native(dirname(path)) : dirname(path);
}

/** Relative, so that it also holds inside a container that mounts the folder elsewhere. */
function linkText(link: string, destination: string): string {
  return relative(realFolder(link), destination);
}

/** Whatever the umask: the files guard themselves, and their owner may not be us. */
export async function makePublicFolder(path: string): Promise<void> {
  if (existsSync(path)) return;
  await makePublicFolder(dirname(path));
  // Another swap may have made it meanwhile.
  if (existsSync(path)) return;
  makeWithMode(path, 0o755);
  await syncFolder(dirname(path));
}

/** nginx from 1.27.4 keeps what it has read of a file whose inode and second are the same, so the time must move. */
async function overwrite(path: string, source: string): Promise<void> {
  const content = readFileSync(source);
  const { mode, uid, gid } = statSync(source);
  const before = statSync(path);
  const nextSecond = Math.floor(before.mtimeMs / SECOND) + 1;
  const maySetTime = [0, before.uid].includes(process.geteuid?.() ?? 0);
  if (!maySetTime) await sleep(Math.min(Math.max(nextSecond * SECOND + 20 - Date.now(), 0), 2 * SECOND));
  await withFile(path, constants.O_WRONLY | constants.O_NOFOLLOW, (fd) => {
    setAccess(fd, { mode: mode & 0o777, uid, gid });
    writeFileSync(fd, content);
    ftruncateSync(fd, content.length);
    if (maySetTime && fstatSync(fd).mtimeMs < nextSecond * SECOND) futimesSync(fd, nextSecond, nextSecond);
  });
}
