import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { waitFor, writeFile } from "../harness/index.ts";
import { withCa } from "../harness/scenes/nginx-site.ts";

test("daemon --apply follows its file through a mistake, and applies it again on SIGHUP", async () => {
  const certctl = await withCa();
  const at = (name: string) => join(certctl.cwd, name);
  const list = (...names: string[]) => {
    const certificates = names.map((name) => ({ names: [name], install: [{ type: "files", dir: name }] }));
    return writeFile(at("certs.json"), JSON.stringify({ certificates }));
  };
  const installed = (name: string) => waitFor(name, () => existsSync(at(`${name}/fullchain.pem`)), 30_000);
  const daemon = certctl.start("daemon", "--apply", list("a.test"));
  await installed("a.test");

  writeFile(at("certs.json"), '{ "certificats": [] }');
  await daemon.waitForOutput(/certificats/);
  list("a.test", "b.test");
  await installed("b.test");

  await certctl.ok("remove", "b.test");
  rmSync(at("b.test"), { recursive: true });
  process.kill(daemon.pid, "SIGHUP");
  await installed("b.test");
  expect((await certctl.ok("list")).stdout).toMatch(/a\.test[\s\S]*b\.test|b\.test[\s\S]*a\.test/);
});
