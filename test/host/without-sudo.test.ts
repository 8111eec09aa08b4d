// A user who is not root, and root's server.
import { chownSync, cpSync, mkdtempSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, beforeEach, expect, test } from "vitest";
import { COMMAND } from "../harness/certctl.ts";
import { resetHost } from "../harness/host.ts";
import { run } from "../harness/index.ts";
import { expectUntouched } from "./first-minute-checks.ts";
import { RECIPES, startApplication, startSite } from "./first-minute-sites.ts";

const USER = 4321;

beforeAll(startApplication);
beforeEach(resetHost);

test.each(["a proxy_pass site", "a plain HAProxy frontend"])(
  "%s: says to use sudo, and offers no patch",
  async (title) => {
    const site = await startSite(RECIPES[title]);
    // The repository may be out of that user's reach.
    const home = mkdtempSync("/tmp/user-");
    chownSync(home, USER, USER);
    cpSync(dirname(COMMAND), join(home, "dist"), { recursive: true });
    const asUser = [
      `--reuid=${USER}`,
      `--regid=${USER}`,
      "--clear-groups",
      process.execPath,
      join(home, "dist/certctl.cjs"),
    ];
    const args = ["issue", site.name, "--self-signed", `--${site.server}`, "--edit-config"];
    expect(await run("setpriv", [...asUser, ...args], { cwd: home, env: { HOME: home } })).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining("sudo"),
    });
    await expectUntouched(site);
  },
);
