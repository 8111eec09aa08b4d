import { chmodSync, existsSync, mkdirSync, rmdirSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import type { Solver } from "../../api/solver.ts";
import type { SolverSettings } from "../../model/binding.ts";
import { createFile, discard, PUBLIC, temporaryName } from "../../store/durable.ts";
import { fileError } from "../../system/failure.ts";
import { CHALLENGE_PATH } from "./challenge-server.ts";
import { solverFailed } from "./solver-step.ts";

/** Orders that overlap share these, and the last to close removes them. */
const made = new Set<string>();

type Settings = Extract<SolverSettings, { type: "webroot" }>;

/**
 * Leaves answers for a web server to serve, readable whatever the umask, and removes all that it made.
 * A webroot that the user typed must exist. One that the server's configuration names is made if need be.
 */
export function webrootSolver({ webroots, flat }: Settings, mayCreate = false): Solver {
  const roots = [...new Set(Object.values(webroots))];
  const folderOf = (name: string) => join(rootOf(name), flat?.includes(name) ? "" : CHALLENGE_PATH, ".");

  function makeFolder(folder: string): void {
    if (existsSync(folder)) return;
    makeFolder(dirname(folder));
    mkdirSync(folder);
    made.add(folder);
    chmodSync(folder, 0o755);
  }

  async function write(folder: string, name: string, content: string): Promise<string> {
    const path = join(folder, name);
    try {
      makeFolder(folder);
      rmSync(path, { force: true });
      await createFile(path, content, PUBLIC);
      return path;
    } catch (error) {
      discard(path);
      throw fileError("write in", folder, error);
    }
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
      for (const folder of new Set(Object.keys(webroots).map(folderOf)))
        rmSync(await write(folder, temporaryName(), "\n"));
    },
    present: async ({ identifier, token, value }) => void (await write(folderOf(identifier), token, value)),
    cleanUp: async ({ identifier, token }) => rmSync(join(folderOf(identifier), token), { force: true }),
    async close() {
      for (const folder of [...made].reverse()) {
        try {
          rmdirSync(folder);
          made.delete(folder);
        } catch {
          // Another order is using it.
        }
      }
    },
  };
}
