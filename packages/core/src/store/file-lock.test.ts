import { existsSync, lutimesSync, readdirSync, readlinkSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { expect, test, vi } from "vitest";
import { withFault } from "../../../../test/harness/disk-faults.ts";
import { start } from "../../../../test/harness/process.ts";
import { readText, scratch } from "../../../../test/harness/scratch.ts";
import { withFileLock } from "./file-lock.ts";
import { newOwner } from "./owner.ts";

/** A program with `withFileLock`, `fs` and `dir`, for a process of its own. */
function program(body: string): string {
  const outfile = join(scratch(), "program.mjs");
  const contents = `import fs from "node:fs"; import { withFileLock } from "./file-lock.ts";
    const dir = process.argv[2]; ${body}`;
  const resolveDir = fileURLToPath(new URL(".", import.meta.url));
  buildSync({ stdin: { contents, resolveDir }, bundle: true, platform: "node", format: "esm", outfile });
  return outfile;
}

/** Whether the lock can be had without waiting. */
function isFree(path: string): Promise<boolean> {
  const giveUp = new AbortController();
  return withFileLock(path, async () => true, { signal: giveUp.signal, onWait: () => giveUp.abort() }).catch(
    (error) => (error.code === "ABORTED" ? false : Promise.reject(error)),
  );
}

test("contenders who all find a dead holder get the lock one at a time", async () => {
  const [dir, processes, rounds] = [scratch(), 8, 12];
  // Every turn ends by leaving a dead holder's lock, so every next one is a takeover. The stall between
  // looking at a lock and removing it makes the race that would otherwise be rare.
  const contender = program(`
    import { syncBuiltinESMExports } from "node:module";
    const { readlinkSync } = fs;
    fs.readlinkSync = (path) => {
      const text = readlinkSync(path);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
      return text;
    };
    syncBuiltinESMExports();
    console.log("ready");
    await new Promise((resolve) => process.stdin.on("end", resolve).resume());
    for (let round = 0; round < ${rounds}; round++) {
      await withFileLock(dir + "/lock", async () => {
        fs.appendFileSync(dir + "/log", "(");
        await new Promise((resolve) => setTimeout(resolve, 3));
        fs.appendFileSync(dir + "/log", ")");
        const [space, pid, , nonce] = readlinkSync(dir + "/lock").split("-");
        fs.symlinkSync([space, pid, "0", nonce].join("-"), dir + "/dead");
        fs.renameSync(dir + "/dead", dir + "/lock");
      });
      await new Promise((resolve) => setTimeout(resolve, 3));
    }`);
  const all = Array.from({ length: processes }, () => start(process.execPath, [contender, dir]));
  for (const each of all) await each.waitForOutput(/ready/);
  for (const each of all) each.stdin.end();

  for (const each of all) expect(await each.done).toMatchObject({ code: 0 });
  expect(readText(join(dir, "log"))).toBe("()".repeat(processes * rounds));
  expect(readdirSync(dir).sort()).toEqual(["lock", "log"]);
});

test("a lock is held while its process lives, and free as soon as that is killed", async () => {
  const dir = scratch();
  const holding = `await withFileLock(dir + "/lock", () => new Promise(() => { console.log("held"); process.stdin.resume(); }));`;
  const holder = start(process.execPath, [program(holding), dir]);
  await holder.waitForOutput(/held/);
  expect(await isFree(join(dir, "lock"))).toBe(false);
  await holder.stop("SIGKILL");
  expect(await isFree(join(dir, "lock"))).toBe(true);
  expect(readdirSync(dir)).toEqual([]);
});

/** Our own owner text, as another boot would have written it, on this machine or on another. */
const ofAnotherBoot = (machine?: string) =>
  newOwner()
    .replace(/^\w+/, "elsewhere")
    .replace(/(\w*)_\w+_(\w+)$/, (_, ours, nonce) => `${machine ?? ours}_former_${nonce}`);

test("a lock of an earlier boot is dead at once, where this machine can be told from others", async () => {
  const path = join(scratch(), "lock");
  symlinkSync(ofAnotherBoot(), path);
  const isContainer = readlinkSync("/proc/self/ns/pid") !== "pid:[4026531836]";
  const hasId = existsSync("/etc/machine-id") && readText("/etc/machine-id").trim() !== "";
  expect(await isFree(path)).toBe(hasId && !isContainer);
  expect(newOwner().length).toBeLessThan(60);
});

test.each([
  ["another machine", ofAnotherBoot("0123456789")],
  ["a container", ofAnotherBoot("")],
  ["an earlier release", "0123456789ab-1-2-0123456789ab"],
])(
  "a lock of %s is not taken for dead, and its silence counts even if its clock is ahead",
  async (_, owner) => {
    const [path, tomorrow] = [join(scratch(), "lock"), new Date(Date.now() + 86_400_000)];
    symlinkSync(owner, path);
    lutimesSync(path, tomorrow, tomorrow);
    expect(await isFree(path)).toBe(false);
    const later = vi.spyOn(Date, "now").mockReturnValue(Date.now() + 61_000);
    expect(await isFree(path).finally(() => later.mockRestore())).toBe(true);
  },
);

test("a holder in another container loses the lock after a minute's silence", async () => {
  const path = join(scratch(), "lock");
  symlinkSync(newOwner().replace(/^\w+/, "elsewhere"), path);
  expect(await isFree(path)).toBe(false);
  const then = new Date(Date.now() - 61_000);
  lutimesSync(path, then, then);
  expect(await isFree(path)).toBe(true);
});

test("a lock on a disk that turned read-only is not waited for, and is let go once the disk is back", async () => {
  const dir = scratch();
  const take = () => withFileLock(join(dir, "lock"), async () => "taken");
  const { error } = await withFault(dir, { code: "EROFS", at: 1, lasting: true }, () => take().then(take));
  expect(error).toMatchObject({ code: "IO", message: expect.stringContaining("read-only") });
  expect(await take()).toBe("taken");
});
