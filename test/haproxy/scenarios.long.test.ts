import { createServer } from "node:http";
import { join } from "node:path";
import * as grpc from "@grpc/grpc-js";
import { expect, test } from "vitest";
import {
  command,
  createHaproxy,
  defer,
  freePorts,
  freshName,
  httpsRequest,
  listen,
  readText,
  scratch,
  serialOf,
  startNginx,
  startPebble,
  waitFor,
} from "../harness/index.ts";
import { prepareCa } from "../harness/library.ts";
import { ended } from "../harness/scenes/haproxy-site.ts";
import { expectSmoothRotations } from "../harness/scenes/rotations.ts";

/** A HAProxy, not yet started, whose whole configuration is what `certctl config` printed. */
async function printedHaproxy(certctl, name, ...options) {
  const dir = scratch();
  const [httpsPort, sparePort] = await freePorts(2);
  const httpPort = options.includes("--http-port") ? [] : ["--http-port", sparePort];
  const { stdout } = await certctl.ok(
    ...["config", "haproxy", name, "--run-dir", dir, "--pem", join(dir, "site.pem"), "--listen", "127.0.0.1"],
    ...["--https-port", httpsPort, ...httpPort, ...options],
  );
  return { haproxy: createHaproxy({ dir, text: stdout }), port: httpsPort };
}

const upstreams = (ports) => ports.flatMap((port) => ["--upstream", `127.0.0.1:${port}`]);

test("HAProxy ends TLS, routes the challenge to standalone and re-encrypts to backends that it verifies", async () => {
  const [certctl, name, pebble] = [command(), freshName(), await startPebble()];
  const [challengePort, ...backendPorts] = await freePorts(4);
  await certctl.ok("ca", "init");
  await certctl.ok("issue", "backend.internal");
  await certctl.ok("issue", "impostor.internal");
  const servers = ["backend.internal", "backend.internal", "impostor.internal"].map((each, index) => {
    const { fullchain, key } = certctl.live(each);
    return `server {
      listen 127.0.0.1:${backendPorts[index]} ssl;
      ssl_certificate ${fullchain};
      ssl_certificate_key ${key};
      return 200 "backend ${index}";
    }`;
  });
  await startNginx({ http: servers.join("\n") });
  const { haproxy, port } = await printedHaproxy(
    certctl,
    name,
    ...["--http-port", pebble.httpPort, "--challenge-port", challengePort, ...upstreams(backendPorts)],
    ...["--upstream-ca", certctl.live("backend.internal").ca, "--upstream-name", "backend.internal"],
  );

  // HAProxy cannot start without a certificate, nor the challenge be routed without HAProxy.
  const issue = () => certctl.run("issue", name, ...pebble.args, "--haproxy", "--config", haproxy.config);
  expect(await issue()).toMatchObject(ended(1, /placeholder/));
  await haproxy.start();
  expect(await issue()).toMatchObject(ended(0, /HAProxy is serving it/));

  await waitFor("the impostor to fail its check", () => haproxy.log().includes("app/app3 is DOWN"));
  const request = () => httpsRequest(port, { servername: name, ca: pebble.rootPem });
  const answers = [await request(), await request(), await request(), await request()];
  expect(new Set(answers.map(({ body }) => body))).toEqual(new Set(["backend 0", "backend 1"]));

  await certctl.ok("renew", "--force", name);
  const { serial } = await request();
  expect(serial).toBe(serialOf(certctl.live(name).cert));
  expect(serial).not.toBe(answers[0].serial);
  expect(haproxy.reloads()).toBe(0);
});

test("50 rotations under a stream of new connections fail no request and cause no reload", async () => {
  const certctl = command();
  const backend = await listen(createServer((_, response) => response.end("ok")));
  await prepareCa(certctl, "a.test");
  const { haproxy, port } = await printedHaproxy(certctl, "a.test", ...upstreams([backend]));
  await certctl.ok("install", "a.test", "haproxy", "--config", haproxy.config);
  await haproxy.start();
  const workers = haproxy.workers();
  await expectSmoothRotations(certctl, "a.test", port);
  expect(haproxy.reloads()).toBe(0);
  expect(haproxy.workers()).toEqual(workers);
});

test("gRPC passes through HAProxy with mTLS on both hops", async () => {
  const certctl = command();
  await prepareCa(certctl, "a.test", "backend.internal");
  for (const name of ["lb", "ann"]) await certctl.ok("issue", name, "--client");
  const { ca } = certctl.live("a.test");
  const bytes = (path) => Buffer.from(readText(path));
  const same = (message) => message;
  const echo = { path: "/test.Echo/Say", requestDeserialize: same, responseSerialize: same };

  const server = new grpc.Server();
  server.addService({ say: echo }, { say: (call, reply) => reply(null, call.request) });
  const { fullchain, key } = certctl.live("backend.internal");
  const pair = { cert_chain: bytes(fullchain), private_key: bytes(key) };
  const [backend] = await freePorts(1);
  await new Promise((resolve) =>
    server.bindAsync(
      `127.0.0.1:${backend}`,
      grpc.ServerCredentials.createSsl(bytes(ca), [pair], true),
      resolve,
    ),
  );
  defer(() => server.forceShutdown());

  const { haproxy, port } = await printedHaproxy(
    certctl,
    "a.test",
    ...["--grpc", "--client-ca", ca, ...upstreams([backend])],
    ...["--upstream-ca", ca, "--upstream-name", "backend.internal", "--upstream-cert", "lb"],
  );
  for (const name of ["a.test", "lb"])
    await certctl.ok("install", name, "haproxy", "--config", haproxy.config);
  await haproxy.start();

  const say = (...identity) => {
    const credentials = grpc.credentials.createSsl(bytes(ca), ...identity.map(bytes));
    const options = { "grpc.ssl_target_name_override": "a.test", "grpc.enable_http_proxy": 0 };
    const client = new grpc.Client(`127.0.0.1:${port}`, credentials, options);
    return new Promise((resolve) =>
      client.makeUnaryRequest(echo.path, same, String, Buffer.from("hello"), (error, text) =>
        resolve(text ?? error.code),
      ),
    ).finally(() => client.close());
  };
  const ann = certctl.live("ann");
  expect(await say(ann.key, ann.fullchain)).toBe("hello");
  expect(await say()).toBe(grpc.status.UNAVAILABLE);
  await certctl.ok("renew", "--force", "a.test", "lb");
  expect(await say(ann.key, ann.fullchain)).toBe("hello");
  expect(haproxy.reloads()).toBe(0);
});
