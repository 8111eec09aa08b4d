// An edit for one name leaves the blocks around it as their visitors know them.
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createNginx, freePorts, handshake, readText, run, scratch } from "../harness/index.ts";
import { oldFiles, withCa } from "../harness/scenes/nginx-site.ts";

async function serve(http: (plain: number, other: number) => string) {
  const [certctl, [plain, other, https]] = await Promise.all([withCa(), freePorts(3)]);
  const nginx = createNginx({ http: http(plain, other) });
  await nginx.start();
  const flags = ["--nginx", "--config", nginx.config, "--edit-config", "--https-port", https];
  const replace = async (old: string, text: string) => {
    nginx.configure({ http: http(plain, other).replace(old, text) });
    await nginx.reload();
  };
  return { plain, replace, issue: () => certctl.run("issue", "shop.test", ...flags) };
}

test("a panel that has the site's name on another port keeps its certificate, and the hint works", async () => {
  const panel = await oldFiles(["panel.test"]);
  const before = readText(panel.cert);
  const { replace, issue } = await serve(
    (plain, other) => `
    server { listen 127.0.0.1:${other} ssl; server_name shop.test; ${panel.directives} return 200 panel; }
    server { listen 127.0.0.1:${plain}; server_name shop.test; return 200 shop; }`,
  );
  expect(await issue()).toMatchObject({ code: 1, stderr: expect.stringContaining("for panel.test") });
  await replace("shop.test", "panel.test");
  expect(await issue()).toMatchObject({ code: 0 });
  expect(readText(panel.cert)).toBe(before);
});

test("a site that another one proxies to is not redirected", async () => {
  const { plain, issue } = await serve(
    (plain) => `
    server { listen 127.0.0.1:${plain}; server_name shop.test; location / { return 200 shop; } }
    server { listen 127.0.0.1:${plain}; server_name other.test;
      location /api/ { proxy_pass http://127.0.0.1:${plain}; proxy_set_header Host shop.test; } }`,
  );
  expect(await issue()).toMatchObject({ code: 0, stderr: expect.stringContaining("for another site") });
  const args = ["-s", "--noproxy", "*", "-H", "Host: other.test", `http://127.0.0.1:${plain}/api/x`];
  expect((await run("curl", args)).stdout).toBe("shop");
});

test("a configuration that is reached through a linked folder is edited", async () => {
  const [certctl, [http, https]] = await Promise.all([withCa(), freePorts(2)]);
  const dir = join(scratch(), "linked");
  symlinkSync(scratch(), dir);
  const nginx = createNginx({
    dir,
    http: `server { listen 127.0.0.1:${http}; server_name a.test; return 200; }`,
  });
  await nginx.start();
  const flags = ["--nginx", "--config", nginx.config, "--edit-config", "--https-port", https];
  const { serial } = await certctl.json("issue", "a.test", ...flags);
  expect((await handshake(https, { servername: "a.test" })).serial).toBe(serial);
});
