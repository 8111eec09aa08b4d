import { existsSync, rmdirSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Solver } from "../../api/solver.ts";
import type { SolverSettings } from "../../model/binding.ts";
import { createFile, PUBLIC, removeFile, temporaryName } from "../../store/durable.ts";
import { checkNoLinks, inFolder, makeWithMode } from "../../store/folders.ts";
import { fileError } from "../../system/failure.ts";
import { claimWebroot } from "../own-route.ts";
import { CHALLENGE_PATH } from "./challenge-server.ts";
import { solverFailed } from "./solver-step.ts";

/** Orders that overlap share these, and the last to close removes them. */
const made = new Set<string>();

type Settings = Extract<SolverSettings, { type: "webroot" }>;

/**
 * Leaves answers for a web server to serve, readable whatever the umask, and removes all that it made.
 * A webroot that the user typed must exist. One that the server's configuration names is made if need be.
 * `own` is the webroot that our edits name. It stays, or another user could make it between two orders.
 */
export function webrootSolver(
  { webroots, flat, hasNoLinks }: Settings,
  mayCreate = false,
  own?: string,
): Solver {
  const roots = [...new Set(Object.values(webroots))];
  const folderOf = (name: string) => join(rootOf(name), flat?.includes(name) ? "" : CHALLENGE_PATH, ".");

  async function makeFolder(folder: string): Promise<void> {
    if (existsSync(folder)) return;
    await makeFolder(dirname(folder));
    await inFolder(dirname(folder), (held) => {
      if (existsSync(folder)) return;
      makeWithMode(join(held, basename(folder)), 0o755);
      if (folder !== own) made.add(folder);
    });
  }

  async function write(folder: string, name: string, content: string): Promise<void> {
    try {
      if (hasNoLinks) checkNoLinks(folder);
      await makeFolder(folder);
      await inFolder(folder, async (held) => {
        if (hasNoLinks) checkNoLinks(folder);
        const path = join(held, name);
        removeFile(path);
        await createFile(path, content, PUBLIC).catch((error) => {
          removeFile(path);
          throw error;
        });
      });
    } catch (error) {
      throw fileError("write in", folder, error);
    }
  }

  async function remove(folder: string, name: string): Promise<void> {
    if (hasNoLinks) checkNoLinks(folder);
    if (existsSync(folder)) await inFolder(folder, (held) => removeFile(join(held, name)));
  }

  function rootOf(identifier: string): string {
    if (Object.hasOwn(webroots, identifier) && webroots[identifier]) return webroots[identifier];
    throw solverFailed(`No webroot is known for ${identifier}`, "Give one with --webroot.");
  }

  return {
    name: `webroot ${roots.join(", ")}`,
    type: "http-01",
    async open() {
      for (const root of roots) {
        if (!mayCreate && !statSync(root, { throwIfNoEntry: false })?.isDirectory()) {
          throw solverFailed(
            `The webroot ${root} is not a folder`,
            "Give the folder that the web server serves for these names, or create it.",
          );
        }
      }
      if (own && roots.includes(own) && existsSync(own)) claimWebroot(own);
      for (const folder of new Set(Object.keys(webroots).map(folderOf))) {
        const name = temporaryName();
        await write(folder, name, "\n");
        await remove(folder, name);
      }
    },
    present: ({ identifier, token, value }) => write(folderOf(identifier), token, value),
    cleanUp: ({ identifier, token }) => remove(folderOf(identifier), token),
    async close() {
      for (const folder of [...made].reverse()) {
        try {
          await inFolder(dirname(folder), (held) => rmdirSync(join(held, basename(folder))));
          made.delete(folder);
        } catch {
          // Another order is using it.
        }
      }
    },
  };
}
