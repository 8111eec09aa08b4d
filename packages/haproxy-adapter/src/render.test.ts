import { mkdirSync } from "node:fs";
import { createServer, get } from "node:http";
import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { expect, test } from "vitest";
import * as harness from "../../../test/harness/index.ts";
import { haproxyAdapter } from "./adapter.ts";

const { createHaproxy, freePorts, httpsRequest, listen, readText, scratch, writeFile } = harness;

async function site(more = {}) {
  const [httpPort, httpsPort, challengePort] = await freePorts(3);
  const { combined } = await harness.opensslCertificate(["a.test"]);
  const pem = writeFile(join(scratch(), `it's "a" #1 $HOME\\x.pem`), readText(combined));
  const runDir = join(scratch(), "run 'dir'");
  mkdirSync(runDir);
  return {
    name: "a.test",
    names: ["a.test"],
    files: { certificate: pem, key: pem },
    runDir,
    listen: "127.0.0.1",
    httpPort,
    httpsPort,
    challenge: { host: "127.0.0.1", port: challengePort },
    upstreams: [],
    ...more,
  };
}

const backend = async (answer) => ({ host: "127.0.0.1", port: await listen(createServer(answer)) });

test("serves from awkward paths, redirects and routes the challenge", async () => {
  const config = await site();
  await listen(
    createServer((_, response) => response.writeHead(202).end()),
    config.challenge.port,
  );
  const haproxy = await harness.startHaproxy({ text: haproxyAdapter(liveHost).template.render(config) });
  const plain = (path, host) =>
    new Promise((resolve) =>
      get({ host: "127.0.0.1", port: config.httpPort, path, headers: { host }, agent: false }, resolve),
    );

  expect(await httpsRequest(config.httpsPort)).toMatchObject({ status: 200, body: "It works.\n" });
  for (const host of ["a.test", "[::1]"]) {
    const { headers } = await plain("/x?y=1", `${host}:${config.httpPort}`);
    expect(headers.location).toBe(`https://${host}:${config.httpsPort}/x?y=1`);
  }
  expect((await plain("/.well-known/acme-challenge/token", "a.test")).statusCode).toBe(202);
  expect(haproxy.log()).not.toContain("WARNING");

  const settings = { config: [haproxy.config] };
  expect(await haproxyAdapter(liveHost).findChallengeRoute(["a.test"], settings)).toMatchObject({
    port: config.challenge.port,
  });
  const outline = { name: "a.test", names: ["a.test"], keyType: "p256", forServers: true };
  const { files } = await haproxyAdapter(liveHost).locate(outline, { ...settings, hasReloadCommand: false });
  expect(files).toEqual([{ path: config.files.certificate, role: "combined" }]);
});

test("a sticky client keeps its backend, and a sick backend gets no one", async () => {
  const upstreams = await Promise.all(
    ["one", "two", "sick"].map((name) =>
      backend(({ url }, response) =>
        response.writeHead(name === "sick" && url === "/up?a='b'" ? 503 : 200).end(name),
      ),
    ),
  );
  const config = await site({ upstreams, sticky: true, healthPath: "/up?a='b'" });
  const haproxy = await harness.startHaproxy({ text: haproxyAdapter(liveHost).template.render(config) });
  await harness.waitFor("the health check", () => haproxy.log().includes("app/app3 is DOWN"));
  const bodies = async (headers) => {
    const answers = await Promise.all([1, 2, 3, 4].map(() => httpsRequest(config.httpsPort, { headers })));
    return new Set(answers.map(({ body }) => body));
  };
  expect(await bodies({})).toEqual(new Set(["one", "two"]));
  const first = await httpsRequest(config.httpsPort);
  expect(await bodies({ cookie: first.headers["set-cookie"][0].split(";")[0] })).toEqual(
    new Set([first.body]),
  );
});

test.each([false, true])(
  "HAProxy accepts the system-wide form with every option (gRPC: %s)",
  async (grpc) => {
    const base = await site();
    const ca = base.files.certificate;
    const text = haproxyAdapter(liveHost).template.render({
      ...base,
      runDir: undefined,
      listen: undefined,
      upstreams: [{ host: "::1", port: 8443 }],
      upstreamTls: { ca, serverName: "app.test", client: base.files },
      clientCa: ca,
      healthPath: "/",
      sticky: true,
      grpc,
    });
    const { code, output } = await createHaproxy({ text }).check();
    expect(output).not.toMatch(/WARNING|ALERT/);
    expect(code).toBe(0);
  },
);

test.each([
  { clientCa: "/ca.pem\n  bind :1" },
  { clientCrl: "/crl.pem" },
  { runDir: "/run/a,b" },
  { runDir: `/${"x".repeat(100)}` },
  { upstreams: [{ host: "a b", port: 1 }] },
  { upstreams: [{ host: "a", port: 1 }], healthPath: "/ HTTP/1.1" },
  { upstreams: [{ host: "a", port: 1 }], upstreamTls: { ca: "/ca", serverName: "a),lower" } },
  { upstreams: [{ host: "a", port: 1 }], upstreamTls: { ca: "/ca", serverName: "127.0.0.1" } },
  { files: { certificate: "/fullchain.pem", key: "/privkey.pem" } },
  { challenge: { webroot: "/var/www" } },
])("refuses what cannot be written: %j", async (more) => {
  const config = await site(more);
  expect(() => haproxyAdapter(liveHost).template.render(config)).toThrow(
    expect.objectContaining({ code: "INVALID_OPTION" }),
  );
});
