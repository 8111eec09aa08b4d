// A dry run after a deploy that was killed between switching the files and finishing.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readText, serialOf, writeFile } from "../harness/index.ts";
import { NAME, oneSite } from "../harness/scenes/nginx-site.ts";

const KILL = new URL("../harness/kill.mjs", import.meta.url).href;

test("each dry run reports the unfinished deploy and changes no file; a real run then finishes", async () => {
  const { certctl, old, nginx, install, served } = await oneSite();
  await nginx.start();
  await certctl.ok(...install);
  const killed = certctl.with({ nodeArgs: ["--import", KILL], env: { TEST_KILL_ON: "^unlink .*/journal/" } });
  expect((await killed.run("renew", "--force")).code).not.toBe(0);
  const entry = { names: [NAME], install: [{ type: "nginx", config: nginx.config }] };
  const file = writeFile(join(certctl.cwd, "certs.json"), JSON.stringify({ certificates: [entry] }));
  const state = () => [
    readdirSync(old.dir),
    readText(old.cert),
    readdirSync(join(certctl.home, "journal")),
    nginx.reloads(),
  ];
  const before = state();

  for (const args of [["apply", file], ["issue", NAME, "--nginx", "--config", nginx.config], ["renew"]]) {
    const { stderr } = await certctl.ok(...args, "--dry-run");
    expect(stderr).toContain(`An interrupted deploy to ${old.cert} is unfinished`);
    expect(state()).toEqual(before);
  }
  await certctl.ok("renew");
  expect(await served()).toBe(serialOf(certctl.live(NAME).cert));
  expect((await certctl.ok("renew", "--dry-run")).stderr).not.toContain("unfinished");
});
