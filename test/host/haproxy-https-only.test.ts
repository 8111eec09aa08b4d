// HAProxy has only an HTTPS frontend, and the CA comes in on port 80.
import { createServer } from "node:http";
import { beforeEach, expect, test } from "vitest";
import { curl, HAPROXY_CONFIG, hostCommand, resetHost, startHostPebble, systemctl } from "../harness/host.ts";
import { isListening, listen, opensslCertificate, readText, writeFile } from "../harness/index.ts";

const certctl = hostCommand();
beforeEach(resetHost);

test("an added frontend answers challenges and redirects, opens nothing, and goes with the last certificate", async () => {
  const pebble = await startHostPebble();
  const app = await listen(createServer((_, response) => response.end("app")));
  writeFile("/etc/haproxy/old.pem", readText((await opensslCertificate(["old.test"])).combined), 0o600);
  const text = `global
  nbthread 1
defaults
  mode tcp
  timeout connect 5s
  timeout client 5s
  timeout server 5s
listen db
  bind :5433
  server db 127.0.0.1:${app}
frontend web
  mode http
  bind :443 ssl crt /etc/haproxy/old.pem
  http-request deny if { path_beg /admin/ }
  default_backend app
backend app
  mode http
  server app 127.0.0.1:${app}
`;
  writeFile(HAPROXY_CONFIG, text, 0o644);
  await systemctl("start", "haproxy");
  const issue = (name: string, ...more: string[]) =>
    certctl.run("issue", name, ...pebble.args, "--haproxy", ...more);
  const status = async (url: string, ...more: string[]) => (await pebble.curl(url, ...more)).status;

  expect(await issue("a.test")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("+frontend certctl_http"),
  });
  expect(await issue("a.test", "--edit-config")).toMatchObject({ code: 0 });
  expect(await issue("b.test", "--edit-config", "--no-redirect")).toMatchObject({ code: 0 });
  const edited = readText(HAPROXY_CONFIG);
  expect(await issue("a.test", "--edit-config")).toMatchObject({ code: 0 });
  expect(readText(HAPROXY_CONFIG)).toBe(edited);
  expect([await status("http://a.test/", "-L"), await status("http://a.test/admin/", "-L")]).toEqual([
    200, 403,
  ]);
  for (const url of ["http://b.test/", "http://b.test/admin/", "http://other.test/"])
    expect((await curl(url)).status).toBe(404);

  await certctl.ok("uninstall", "a.test", "haproxy", "--edit-config");
  await certctl.ok("renew", "b.test", "--force");
  expect(await status("https://b.test/")).toBe(200);
  await certctl.ok("uninstall", "b.test", "haproxy", "--edit-config");
  expect([readText(HAPROXY_CONFIG), await isListening(80)]).toEqual([text, false]);
});
