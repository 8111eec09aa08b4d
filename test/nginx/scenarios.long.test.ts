// Each scenario runs on a configuration that `certctl config nginx` printed.
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { beforeAll, expect, test } from "vitest";
import {
  command,
  createNginx,
  defer,
  freePort,
  freshName,
  handshake,
  httpsRequest,
  leafOf,
  listen,
  readText,
  scratch,
  serialOf,
  snapshot,
  startPebble,
} from "../harness/index.ts";
import { NAME, oldFiles, withCa } from "../harness/scenes/nginx-site.ts";
import { expectSmoothRotations } from "../harness/scenes/rotations.ts";

let pebble;
beforeAll(async () => {
  pebble = await startPebble();
});

async function printedNginx(certctl, name, ...options) {
  const [dir, port] = [scratch(), await freePort()];
  const where = [
    "--run-dir",
    dir,
    "--listen",
    "127.0.0.1",
    "--http-port",
    pebble.httpPort,
    "--https-port",
    port,
  ];
  const { stdout } = await certctl.ok(
    "config",
    "nginx",
    name,
    "--dir",
    join(dir, "tls"),
    ...where,
    ...options,
  );
  return { ...createNginx({ dir, text: stdout }), port };
}

async function twoBackends() {
  const servers = ["one", "two"].map((body) => createServer((_, response) => response.end(body)));
  const ports = await Promise.all(servers.map((server) => listen(server)));
  return { servers, args: ports.flatMap((port) => ["--upstream", `127.0.0.1:${port}`]) };
}

async function answers(port, options) {
  const bodies = [];
  for (let count = 0; count < 4; count++) bodies.push((await httpsRequest(port, options)).body);
  return bodies.sort();
}

test("a self-signed certificate in front of two backends", async () => {
  const [certctl, backends] = [command(), await twoBackends()];
  const nginx = await printedNginx(certctl, NAME, ...backends.args);
  await certctl.ok("issue", "--self-signed", NAME, "--nginx", "--config", nginx.config);
  await nginx.start();

  const trust = { servername: NAME, ca: certctl.live(NAME).cert };
  expect(await answers(nginx.port, trust)).toEqual(["one", "one", "two", "two"]);
  expect((await handshake(nginx.port, trust)).protocol).toBe("TLSv1.3");
  expect((await handshake(nginx.port, { ...trust, maxVersion: "TLSv1.2" })).protocol).toBe("TLSv1.2");
  const { headers } = await fetch(`http://127.0.0.1:${pebble.httpPort}/a?b`, { redirect: "manual" });
  expect(headers.get("location")).toBe(`https://127.0.0.1:${nginx.port}/a?b`);
  backends.servers[0].close();
  expect(await answers(nginx.port, trust)).toEqual(["two", "two", "two", "two"]);
});

test("from no certificate to one by webroot, in front of two sticky backends", async () => {
  const [certctl, backends, name, webroot] = [command(), await twoBackends(), freshName(), scratch()];
  const nginx = await printedNginx(certctl, name, "--webroot", webroot, "--sticky", ...backends.args);
  const issue = ["issue", name, ...pebble.args, "--nginx", "--config", nginx.config];
  expect((await nginx.check()).code).toBe(1);

  const first = await certctl.run(...issue);
  expect(first.code).toBe(1);
  expect(first.output).toMatch(/start nginx/i);
  await nginx.start();
  const placeholder = leafOf(join(nginx.dir, "tls/fullchain.pem"));
  expect(Date.parse(placeholder.validTo) - Date.now()).toBeLessThan(8 * 24 * 3600 * 1000);

  await certctl.ok(...issue);
  const trust = { servername: name, ca: pebble.rootPem };
  expect(new Set(await answers(nginx.port, trust)).size).toBe(1);
  const { serial } = await handshake(nginx.port, trust);
  await certctl.ok("renew", "--force");
  expect(serialOf(certctl.live(name).cert)).not.toBe(serial);
  expect((await handshake(nginx.port, trust)).serial).toBe(serialOf(certctl.live(name).cert));
  expect(snapshot(webroot)).toEqual({});
});

test("a challenge that nginx routes to a loopback port is answered there", async () => {
  const [certctl, name] = [command(), freshName()];
  const nginx = await printedNginx(certctl, name, "--challenge-port", await freePort());
  const issue = ["issue", name, ...pebble.args, "--nginx", "--config", nginx.config];
  await certctl.run(...issue);
  await nginx.start();

  await certctl.ok(...issue);
  expect(await httpsRequest(nginx.port, { servername: name, ca: pebble.rootPem })).toMatchObject({
    status: 200,
  });
});

test("standalone, with hooks that stop and start nginx", async () => {
  const [certctl, name] = [command(), freshName()];
  const nginx = await printedNginx(certctl, name);
  const stop = `[ ! -s ${nginx.pidFile} ] || { ${nginx.commandLine} -s stop; while [ -e ${nginx.pidFile} ]; do sleep 0.05; done; }`;
  const hooks = ["--pre-hook", stop, "--post-hook", nginx.commandLine];
  await certctl.ok("issue", "--self-signed", name, "--nginx", "--config", nginx.config);
  await nginx.start();

  for (const args of [
    ["issue", name, "--force", ...pebble.args, ...pebble.standaloneArgs, ...hooks],
    ["renew", "--force"],
  ]) {
    const master = nginx.pid();
    expect((await certctl.ok(...args)).output).not.toMatch(/not verified/);
    expect(nginx.pid()).not.toBe(master);
    const { serial } = await handshake(nginx.port, { servername: name, ca: pebble.rootPem });
    expect(serial).toBe(serialOf(certctl.live(name).cert));
  }
});

test("gRPC with mTLS on both hops", async () => {
  const certctl = await withCa();
  for (const args of [[NAME], ["backend.test"], ["proxy", "--client"], ["ann", "--client"]])
    await certctl.ok("issue", ...args);
  const { ca } = certctl.live(NAME);
  const pem = (name) => ({
    cert_chain: readFileSync(certctl.live(name).fullchain),
    private_key: readFileSync(certctl.live(name).key),
  });

  const [path, encode, decode] = ["/test.Echo/Who", (text) => Buffer.from(text), String];
  const backend = new grpc.Server();
  defer(() => backend.forceShutdown());
  const who = (call, reply) => {
    const peer = call.getAuthContext().sslPeerCertificate.subject.CN;
    reply(null, `${call.request} from ${call.metadata.get("x-client-subject")} through ${peer}`);
  };
  backend.register(path, who, encode, decode, "unary");
  const address = `127.0.0.1:${await freePort()}`;
  const credentials = grpc.ServerCredentials.createSsl(readFileSync(ca), [pem("backend.test")], true);
  await promisify(backend.bindAsync.bind(backend))(address, credentials);

  const trust = scratch();
  const front = ["--client-ca", join(trust, "ca.pem"), "--client-crl", join(trust, "crl.pem")];
  const back = [
    "--upstream",
    address,
    "--upstream-ca",
    ca,
    "--upstream-name",
    "backend.test",
    "--upstream-cert",
    "proxy",
  ];
  const nginx = await printedNginx(certctl, NAME, "--grpc", ...front, ...back);
  const printedCommands = [...readText(nginx.config).matchAll(/^# +certctl (.*)$/gm)];
  expect(printedCommands).toHaveLength(2);
  for (const [, line] of printedCommands)
    await certctl.ok(...line.split(" ").map((word) => (word === "FILE" ? nginx.config : word)));
  await nginx.start();

  async function call(identity) {
    const channel = grpc.credentials.createSsl(readFileSync(ca), identity?.private_key, identity?.cert_chain);
    const options = {
      "grpc.ssl_target_name_override": NAME,
      "grpc.enable_http_proxy": 0,
      "grpc.use_local_subchannel_pool": 1,
    };
    const client = new grpc.Client(`127.0.0.1:${nginx.port}`, channel, options);
    return promisify(client.makeUnaryRequest.bind(client))(path, encode, decode, "hello").finally(() =>
      client.close(),
    );
  }
  const [ann, stranger] = [pem("ann"), await oldFiles(["stranger"])];
  expect(await call(ann)).toBe("hello from CN=ann through proxy");
  await expect(call()).rejects.toThrow(/400/);
  await expect(
    call({ cert_chain: readFileSync(stranger.cert), private_key: readFileSync(stranger.key) }),
  ).rejects.toThrow(/400/);

  await certctl.ok("renew", "--force");
  expect(await call(ann)).toBe("hello from CN=ann through proxy");
});

test("50 rotations under a stream of new connections fail no request", async () => {
  const [certctl, backends] = [await withCa(), await twoBackends()];
  const nginx = await printedNginx(certctl, NAME, ...backends.args);
  await certctl.ok("issue", NAME, "--nginx", "--config", nginx.config);
  await nginx.start();
  await expectSmoothRotations(certctl, NAME, nginx.port);
});
