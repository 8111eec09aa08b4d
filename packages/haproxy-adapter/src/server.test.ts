import { rmSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { beforeAll, expect, test } from "vitest";
import * as harness from "../../../test/harness/index.ts";
import { haproxyAdapter } from "./adapter.ts";

const { createHaproxy, freePort, handshake, readText, writeFile } = harness;
let old;
let next;
let other;

beforeAll(async () => {
  [old, next, other] = await Promise.all(
    ["a.test", "a.test", "b.test"].map((name) => harness.opensslCertificate([name])),
  );
});

/** A HAProxy that is not yet started, with these certificates in its folder. */
async function prepare(options, files, more = {}) {
  const port = await freePort();
  const body = `frontend web\n bind 127.0.0.1:${port} ssl ${options}\n http-request return status 200`;
  const haproxy = createHaproxy({ socket: true, body, ...more });
  for (const [name, source] of Object.entries(files)) writeFile(join(haproxy.dir, name), readText(source));
  return {
    haproxy,
    port,
    body,
    open: () => haproxyAdapter(liveHost).open({ config: [haproxy.config] }),
    served: async (servername = "a.test") => (await handshake(port, { servername })).serial,
    /** Does the transaction's part: puts the file on disk. */
    change(name, source, role = "combined") {
      const path = join(haproxy.dir, name);
      const content = source && harness.pemText(source);
      if (content) writeFile(path, content);
      else rmSync(path);
      return { path, role, content };
    },
  };
}

async function running(options, files, more = {}) {
  const site = await prepare(options, files, more);
  await site.haproxy.start();
  return { ...site, server: await site.open() };
}

/** Starts it as a daemon, whose messages go nowhere. */
async function daemonize(haproxy, ...flags) {
  await harness.runOk("haproxy", ["-D", ...flags, "-f", haproxy.config], { cwd: haproxy.dir });
  const pid = await harness.waitFor("the pid file", () => Number(readText(haproxy.pidFile)));
  harness.defer(() => harness.stopMaster(pid));
  return pid;
}

test("a certificate with a separate key and a .crt name is swapped in one payload", async () => {
  const { server, change, served } = await running("crt a.crt", { "a.crt": old.cert, "a.crt.key": old.key });
  const changes = [change("a.crt", next.cert, "fullchain"), change("a.crt.key", next.key, "key")];
  expect(await server.activate(changes)).toBe("runtime-api");
  expect(await served()).toBe(next.serial);
});

test("a payload with CRLF and blank lines arrives whole", async () => {
  const { server, change, port } = await running("crt a.pem", { "a.pem": old.combined });
  const untidy = [next.cert, other.cert, next.key].map(readText).join("\n").replaceAll("\n", "\r\n");
  expect(await server.activate([change("a.pem", untidy)])).toBe("runtime-api");
  const { stdout } = await harness.run("openssl", [
    "s_client",
    "-showcerts",
    "-connect",
    `127.0.0.1:${port}`,
  ]);
  expect(harness.certificatesIn(stdout).map((each) => each.serialNumber)).toEqual([
    next.serial,
    other.serial,
  ]);
});

test("a file that is new in a directory is added, and taken out again by a rollback", async () => {
  const { server, change, served, haproxy } = await running("crt d/", { "d/0.pem": other.combined });
  expect(await server.activate([change("d/a.pem", next.combined)])).toBe("runtime-api");
  expect(await served()).toBe(next.serial);
  expect(await server.activate([change("d/a.pem", undefined)])).toBe("runtime-api");
  expect(await served()).toBe(other.serial);
  expect(await haproxy.ask("show ssl cert")).not.toContain("a.pem");
});

test.each([
  ["with a socket", true],
  ["without one", false],
])("a file that HAProxy does not use needs nothing, %s", async (_, socket) => {
  const { server, change } = await running("crt a.pem", { "a.pem": old.combined }, { socket });
  expect(await server.activate([change("b.pem", next.combined), change("crl.pem", next.cert, "crl")])).toBe(
    "none",
  );
});

test("a name that would break the command line is never sent", async () => {
  const name = "a b;c.pem";
  const { server, change, served } = await running(`crt '${name}'`, { [name]: old.combined });
  expect(await server.activate([change(name, next.combined)])).toBe("reload");
  expect(server.complaints()).toMatch(/cannot be written in a command/);
  expect(await served()).toBe(next.serial);
});

test("someone else's open transaction means a reload", async () => {
  const files = { "a.pem": old.combined, "b.pem": other.combined };
  const { server, change, served, haproxy } = await running("crt a.pem crt b.pem", files);
  await haproxy.ask(`set ssl cert b.pem <<\n${readText(other.combined)}`);
  expect(await server.activate([change("a.pem", next.combined)])).toBe("reload");
  expect(await served()).toBe(next.serial);
});

test("after someone has changed a CA file in memory, the certificate still gets served", async () => {
  const files = { "a.pem": old.combined, "ca.pem": other.cert };
  const { server, change, served, haproxy } = await running(
    "crt a.pem verify optional ca-file ca.pem",
    files,
  );
  await haproxy.ask(`set ssl ca-file ca.pem <<\n${readText(other.cert)}`);
  expect(await haproxy.ask("commit ssl ca-file ca.pem")).toContain("Success!");
  await server.activate([change("a.pem", next.combined)]);
  expect(await served()).toBe(next.serial);
});

test("a swap never hands the name to a later file", async () => {
  const { server, change, served } = await running("crt d", {
    "d/1.pem": old.combined,
    "d/2.pem": old.combined,
  });
  expect(await server.activate([change("d/1.pem", next.combined)])).toBe("reload");
  expect(await served()).toBe(next.serial);
});

test("a refused commit leaves no transaction, and no key in the error", async () => {
  const { haproxy, change, served } = await running("crt a.pem", { "a.pem": old.combined });
  const server = await haproxyAdapter(liveHost).open({ config: [], socket: haproxy.socket });
  const error = await server
    .activate([change("a.pem", readText(next.cert) + readText(other.key))])
    .catch((e) => e);
  expect(error).toMatchObject({
    code: "RELOAD_FAILED",
    message: expect.stringContaining("commit ssl cert a.pem"),
  });
  expect(error.message).not.toContain(readText(other.key).split("\n")[1]);
  expect(await haproxy.ask("show ssl cert")).not.toContain("*");
  expect(await served()).toBe(old.serial);
});

test("a reload returns while an old worker still holds a connection", async () => {
  const { server, change, served, haproxy, port } = await running(
    "crt a.pem",
    { "a.pem": old.combined },
    { socket: false },
  );
  const [worker] = haproxy.workers();
  const client = harness.start("openssl", ["s_client", "-connect", `127.0.0.1:${port}`], {
    input: "GET / HTTP/1.1\r\n",
  });
  await client.waitForOutput(/Verify return code/);
  for (const certificate of [next, old, next]) {
    expect(await server.activate([change("a.pem", certificate.combined)])).toBe("reload");
    expect(await served()).toBe(certificate.serial);
  }
  expect(harness.isAlive(worker)).toBe(true);
});

test("a daemon's refused reload names the port that is taken", async () => {
  const { haproxy, body, open, change, served } = await prepare(
    "crt a.pem",
    { "a.pem": old.combined },
    { socket: false },
  );
  await daemonize(haproxy, "-W");
  const taken = await harness.listen(createServer());
  haproxy.configure({ body: `${body}\n bind 127.0.0.1:${taken}` });
  await expect((await open()).activate([change("a.pem", next.combined)])).rejects.toMatchObject({
    code: "RELOAD_FAILED",
    message: expect.stringContaining(`port ${taken} is already in use`),
  });
  await expect.poll(served).toBe(old.serial);
});

test("a daemon with no master is not signalled", async () => {
  const { haproxy, open, change, served } = await prepare(
    "crt a.pem",
    { "a.pem": old.combined },
    { socket: false },
  );
  await daemonize(haproxy);
  await expect((await open()).activate([change("a.pem", next.combined)])).rejects.toMatchObject({
    code: "RELOAD_FAILED",
    message: expect.stringContaining("without a master"),
  });
  expect(await served()).toBe(old.serial);
});

test("a stale pid file that now names another HAProxy is not believed", async () => {
  const neighbour = await running("crt a.pem", { "a.pem": old.combined });
  const { haproxy, open, change } = await prepare("crt a.pem", { "a.pem": old.combined });
  writeFile(haproxy.pidFile, `${neighbour.haproxy.pid()}\n`);
  const server = await open();
  expect(await server.isRunning()).toBe(false);
  await expect(server.activate([change("a.pem", next.combined)])).rejects.toMatchObject({
    code: "RELOAD_FAILED",
  });
  expect(neighbour.haproxy.reloads()).toBe(0);
});

test("the check uses the master's other files and its variables", async () => {
  const extra = writeFile(join(harness.scratch(), "extra.cfg"), "backend app\n");
  const more = { args: ["-f", extra], env: { SITE_PEM: "a.pem" } };
  const { server, change } = await running('crt "$SITE_PEM"', { "a.pem": old.combined }, more);
  expect(await server.check()).toBeUndefined();
  writeFile(extra, "backend app\n nonsense\n");
  expect(await server.check()).toEqual({
    output: expect.stringContaining("extra.cfg:2"),
    missingFile: false,
  });
  writeFile(extra, "backend app\n");
  change("a.pem", undefined);
  expect(await server.check()).toEqual({ output: expect.stringContaining("a.pem"), missingFile: true });
});
