import { chmodSync, existsSync, mkdirSync, rmdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { CertctlError } from "../../api/errors.ts";
import type { Solver } from "../../api/solver.ts";
import { createFile, discard, PUBLIC, temporaryName } from "../../store/durable.ts";
import { fileError } from "../../system/failure.ts";

/** Leaves answers for a web server to serve, readable whatever the umask, and removes all that it made. */
export function webrootSolver(webroots: Record<string, string>): Solver {
  const roots = [...new Set(Object.values(webroots))];
  const made: string[] = [];

  async function write(root: string, name: string, content: string): Promise<string> {
    let folder = root;
    try {
      for (const part of [".well-known", "acme-challenge"]) {
        folder = join(folder, part);
        if (existsSync(folder)) continue;
        mkdirSync(folder);
        made.push(folder);
        chmodSync(folder, 0o755);
      }
      const path = join(folder, name);
      rmSync(path, { force: true });
      await createFile(path, content, PUBLIC);
      return path;
    } catch (error) {
      discard(join(folder, name));
      throw fileError(`write in ${folder}`, error);
    }
  }

  function rootOf(identifier: string): string {
    if (Object.hasOwn(webroots, identifier) && webroots[identifier]) return webroots[identifier];
    throw new CertctlError("SOLVER_FAILED", `No webroot is known for ${identifier}`, {
      hint: "Give one with --webroot.",
    });
  }

  return {
    name: `webroot ${roots.join(", ")}`,
    type: "http-01",
    async open() {
      for (const root of roots) {
        if (!statSync(root, { throwIfNoEntry: false })?.isDirectory()) {
          throw new CertctlError("SOLVER_FAILED", `The webroot ${root} is not a folder`, {
            hint: "Give the folder that the web server serves for these names, or create it.",
          });
        }
        rmSync(await write(root, temporaryName(), "\n"));
      }
    },
    present: async ({ identifier, token, value }) => void (await write(rootOf(identifier), token, value)),
    cleanUp: async ({ identifier, token }) =>
      rmSync(join(rootOf(identifier), ".well-known/acme-challenge", token), { force: true }),
    async close() {
      for (const folder of made.toReversed()) {
        try {
          rmdirSync(folder);
        } catch {
          // Another order is using it.
        }
      }
    },
  };
}
