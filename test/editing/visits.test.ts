// An edit is judged by what visitors get. Each fault here lies in the application, where no reading of the
// configuration could find it. curl is the visitor.
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { createHaproxy, createNginx, freePorts, listen, readText, run, writeFile } from "../harness/index.ts";
import { withCa } from "../harness/scenes/nginx-site.ts";

const SERVERS = {
  nginx: (http, app) =>
    createNginx({
      http: ["a.test", "b.test"]
        .map(
          (name) => `server {
  listen 127.0.0.1:${http};
  server_name ${name};
  proxy_set_header Host $host;
  proxy_set_header X-Scheme $scheme;
  location / { proxy_pass http://127.0.0.1:${app}; }
  location /admin/ { proxy_pass http://127.0.0.1:${app}; }
}`,
        )
        .join("\n"),
    }),
  haproxy: (http, app) =>
    createHaproxy({
      body: `frontend web
  bind 127.0.0.1:${http}
  http-request set-header X-Scheme %[ssl_fc,iif(https,http)]
  use_backend app if { path_beg /admin/ }
  default_backend app
backend app
  server one 127.0.0.1:${app}`,
    }),
};

/** Two plain HTTP sites in front of an application. `answer` gives a status, or an address to redirect to. */
async function sites(type, answer) {
  const [certctl, [http, https]] = await Promise.all([withCa(), freePorts(2)]);
  const requests = [];
  const application = createServer((request, response) => {
    const name = request.headers.host.replace(/:\d+$/, "");
    requests.push(`${request.method} ${name}${request.url}`);
    const reply = answer({ name, path: request.url, isTls: request.headers["x-scheme"] === "https", http });
    response.writeHead(...(typeof reply === "number" ? [reply] : [302, { location: reply }])).end();
  });
  const server = SERVERS[type](http, await listen(application));
  await server.start();
  const ca = writeFile(join(certctl.cwd, "ca.pem"), (await certctl.ok("ca", "export")).stdout);
  /** The status and the scheme on which a visitor ends. */
  const visit = async (scheme, path = "/", name = "a.test") => {
    const resolve = [http, https].flatMap((port) => ["--resolve", `${name}:${port}:127.0.0.1`]);
    const url = `${scheme}://${name}:${scheme === "https" ? https : http}${path}`;
    const args = [
      "-sL",
      "--noproxy",
      "*",
      "--max-redirs",
      5,
      "--cacert",
      ca,
      "-w",
      "%{http_code} %{scheme}",
      ...resolve,
      url,
    ];
    return (await run("curl", args)).stdout.toLowerCase().trim();
  };
  const flags = ["--config", server.config, "--edit-config", "--https-port", https];
  const entries = ["a.test", "b.test"].map((name) => ({
    names: [name],
    editConfig: true,
    httpsPort: https,
    install: [{ type, config: server.config }],
  }));
  const file = writeFile(join(certctl.cwd, "certs.json"), JSON.stringify({ certificates: entries }));
  return {
    certctl,
    server,
    requests,
    visit,
    file,
    issue: () => certctl.run("issue", "a.test", `--${type}`, ...flags),
  };
}

describe.for(["nginx", "haproxy"])("on %s", (type) => {
  test("a sound edit is kept, and a renewal sends the application no request", async () => {
    const { certctl, requests, visit, issue } = await sites(type, () => 200);
    expect(await issue()).toMatchObject({ code: 0 });
    expect(requests).toEqual(expect.arrayContaining(["HEAD a.test/", "HEAD a.test/admin/"]));
    expect(requests.filter((each) => !each.startsWith("HEAD "))).toEqual([]);
    requests.length = 0;
    await certctl.ok("renew", "--force");
    await certctl.run("check");
    expect(requests).toEqual([]);
    expect([await visit("http"), await visit("http", "/", "b.test")]).toEqual(["200 https", "200 http"]);
  });

  test("a redirect that would loop is left out, and the hint adds it once the application is fixed", async () => {
    let insistsOnHttp = true;
    const { certctl, visit, issue } = await sites(type, ({ isTls, name, http }) =>
      isTls && insistsOnHttp ? `http://${name}:${http}/` : 200,
    );
    const { code, stderr } = await issue();
    expect([code, stderr]).toEqual([
      0,
      expect.stringMatching(/not redirected to HTTPS.*redirects in a loop/),
    ]);
    expect([await visit("http"), await visit("https")]).toEqual(["200 http", "200 http"]);

    insistsOnHttp = false;
    await certctl.ok(.../then run: certctl (.*)/.exec(stderr)[1].split(" "));
    expect(await visit("http")).toBe("200 https");
  });

  test("in an apply, one site loses only its own redirect, and the next apply leaves it at that", async () => {
    const { certctl, server, visit, file } = await sites(type, ({ isTls, name, path }) =>
      isTls && name === "a.test" && path === "/admin/" ? 404 : 200,
    );
    expect((await certctl.ok("apply", file)).stderr).toMatch(/not redirected.*\/admin\/.*HTTP 404/);
    const ends = [await visit("http", "/admin/"), await visit("https"), await visit("http", "/", "b.test")];
    expect(ends).toEqual(["200 http", "200 https", "200 https"]);
    const reloads = server.reloads();
    expect(await certctl.json("apply", file)).toMatchObject({ ok: true, changed: false });
    expect(server.reloads()).toBe(reloads);
  });

  test.for([
    [
      "opens what was denied",
      ({ isTls, path }) => (path === "/admin/" && !isTls ? 403 : 200),
      /\/admin\/ .*HTTP 200; without the edit .*HTTP 403/,
    ],
    [
      "has no site over HTTPS",
      ({ isTls }) => (isTls ? 404 : 200),
      /https:.*HTTP 404; without the edit http:.*HTTP 200/,
    ],
  ])("an edit that %s is rolled back, and an apply does not repeat it", async ([, answer, said]) => {
    const { certctl, server, visit, file } = await sites(type, answer);
    const [text, before] = [readText(server.config), await visit("http", "/admin/")];
    expect(await certctl.run("apply", file)).toMatchObject({ code: 1, stderr: expect.stringMatching(said) });
    expect([readText(server.config), await visit("http", "/admin/"), await visit("https")]).toEqual([
      text,
      before,
      "000",
    ]);
    const reloads = server.reloads();
    expect(await certctl.run("apply", file)).toMatchObject({ code: 1, stderr: expect.stringMatching(said) });
    expect(server.reloads()).toBe(reloads);
  });

  let count = 0;
  test.for([
    ["is down", () => 503],
    ["fails two times in three", () => (count++ % 3 === 0 ? 200 : 502)],
    ["knows no HEAD", () => 405],
  ])("an application that %s is no reason to refuse", async ([, answer]) => {
    const { visit, issue } = await sites(type, answer);
    expect(await issue()).toMatchObject({ code: 0 });
    expect(await visit("http")).toMatch(/^\d+ https$/);
  });

  test("an application that goes down during the edit is no reason either", async () => {
    let isDown = false;
    const { visit, issue } = await sites(type, ({ isTls }) => {
      isDown ||= isTls;
      return isDown ? 503 : 200;
    });
    expect(await issue()).toMatchObject({ code: 0 });
    isDown = false;
    expect(await visit("http")).toBe("503 https");
  });
});
