import { accessSync, constants, readFileSync, statfsSync } from "node:fs";

const FOLDER = "/dev/shm";
const ROOM = 2 * 1024 ** 3;

/** A temporary folder where a flush costs nothing, if there is one with room that lets hooks run. */
export function memoryFolder(): string | undefined {
  try {
    accessSync(FOLDER, constants.W_OK);
    const { bavail, bsize } = statfsSync(FOLDER);
    const mounts = readFileSync("/proc/mounts", "utf8").split("\n");
    const mount = mounts.filter((line) => line.split(" ")[1] === FOLDER).at(-1);
    return mount && !mount.includes("noexec") && bavail * bsize >= ROOM ? FOLDER : undefined;
  } catch {
    return undefined;
  }
}
