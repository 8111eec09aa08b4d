import { chmodSync, chownSync, copyFileSync, rmSync, statSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { findProgram } from "@certctl/core/system";
import { describe, expect, test, vi } from "vitest";
import {
  createNginx,
  defer,
  freePort,
  handshake,
  isAlive,
  isListening,
  listen,
  OBEY_FILE_MODES,
  opensslCertificate,
  readText,
  run,
  scratch,
  start,
  startNginx,
  waitFor,
  writeFile,
} from "../../../test/harness/index.ts";
import { nginxAdapter } from "./adapter.ts";

// Other nginx servers may run on this machine, so the adapter is shown only the processes that a test
// started. Hiding /proc altogether stands in for macOS and the BSDs.
const view = { masters: new Set(), hasProc: true };
const isOurs = ({ pid, parent }) => pid === process.pid || view.masters.has(pid) || view.masters.has(parent);
const adapter = nginxAdapter({
  ...liveHost,
  processes: {
    ...liveHost.processes,
    list: () => (view.hasProc ? liveHost.processes.list().filter(isOurs) : []),
    read: (...args) => (view.hasProc ? liveHost.processes.read(...args) : undefined),
  },
});

const OUTLINE = { name: "a.test", names: ["a.test"], keyType: "p256", forServers: true };
const locate = (options) => adapter.locate(OUTLINE, { config: [], hasReloadCommand: false, ...options });
const open = (nginx) => adapter.open({ config: [nginx.config] });

async function site(dir = scratch()) {
  const port = await freePort();
  const files = { cert: join(dir, "fullchain.pem"), key: join(dir, "privkey.pem") };
  async function renew() {
    const next = await opensslCertificate(["a.test"]);
    copyFileSync(next.cert, files.cert);
    copyFileSync(next.key, files.key);
    return next.serial;
  }
  await renew();
  const http = `server { listen 127.0.0.1:${port} ssl; server_name a.test;
    ssl_certificate ${files.cert}; ssl_certificate_key ${files.key}; }`;
  return { dir, port, http, renew, ...files };
}

async function running(more = "") {
  const served = await site();
  const nginx = await startNginx({ http: served.http + more });
  view.masters.add(nginx.pid());
  return { ...served, nginx };
}

/** An nginx in the foreground, with a command line of the test's choosing. */
async function foreground(args, port, options = {}) {
  const master = start("nginx", args, options);
  view.masters.add(master.pid);
  await master.until("a handshake", async () => (await isListening(port)) && handshake(port));
  return master;
}

describe("activate", () => {
  test.each([true, false])("returns only once the new files are served (/proc: %s)", async (hasProc) => {
    const { nginx, port, renew } = await running();
    view.hasProc = hasProc;
    defer(() => Object.assign(view, { hasProc: true }));
    const server = await open(nginx);
    expect(await server.isRunning()).toBe(true);
    for (let round = 0; round < 3; round++) {
      const serial = await renew();
      await server.activate([]);
      for (const seen of await Promise.all([handshake(port), handshake(port)]))
        expect(seen.serial).toBe(serial);
    }
  });

  test("quotes the log when the master refuses", async () => {
    const { nginx, http } = await running();
    nginx.configure({ http: `${http} server { listen 127.0.0.1:${await listen(createServer())}; }` });
    const server = await open(nginx);
    expect(await server.check()).toBeUndefined();
    await expect(server.activate([])).rejects.toMatchObject({
      code: "RELOAD_FAILED",
      message: expect.stringMatching(/refused the reload\nerror log: bind\(\) to .* Address already in use/),
    });
  });

  test("follows a command that restarts, and sees through one that does nothing", async () => {
    const { nginx, port, renew } = await running();
    const server = await open(nginx);
    const serial = await renew();
    await server.activate([], async () => {
      await nginx.stop();
      await nginx.start();
      view.masters.add(nginx.pid());
    });
    expect((await handshake(port)).serial).toBe(serial);
    await expect(server.activate([], async () => {})).rejects.toThrow(
      /no new workers after the reload command/,
    );
  });
});

describe("the master", () => {
  test("is found without its pid file", async () => {
    const { nginx } = await running();
    rmSync(nginx.pidFile);
    await (await open(nginx)).activate([]);
    expect(nginx.reloads()).toBe(1);
  });

  test("is never some other process that the pid file names", async () => {
    const [{ nginx: other }, bystander, stopped] = [await running(), start("sleep", [600]), createNginx()];
    for (const pid of [other.pid(), bystander.pid, "", "-1", "junk"]) {
      writeFile(stopped.pidFile, `${pid}\n`);
      const server = await open(stopped);
      expect(await server.isRunning()).toBe(false);
      await expect(server.activate([])).rejects.toMatchObject({ code: "RELOAD_FAILED" });
    }
    expect(other.reloads()).toBe(0);
    expect(isAlive(bystander.pid)).toBe(true);
  });

  test("lends its relative -p, -c and -g to the search, the check and the reload", async () => {
    const { dir, port, http, renew, cert } = await site();
    const nginx = createNginx({ http });
    const text = readText(nginx.config)
      .replace(/^pid .*/m, "")
      .replace(/^error_log .*/m, "error_log logs/error.log;");
    const config = writeFile(join(dir, "my prefix/conf/site.conf"), text);
    writeFile(join(dir, "my prefix/logs/error.log"), "");
    const args = ["-p", "my prefix", "-c", "conf/site.conf", "-g", "daemon off; pid logs/nginx.pid;"];
    await foreground(args, port, { cwd: dir });

    const placement = await locate({});
    expect(placement.server).toEqual({ config: [config], prefix: join(dir, "my prefix") });
    expect(placement.files[0].path).toBe(cert);
    const server = await adapter.open(placement.server);
    expect(await server.check()).toBeUndefined();
    const serial = await renew();
    await server.activate([]);
    expect((await handshake(port)).serial).toBe(serial);
  });

  test("keeps its temporary folders when it is unprivileged", async () => {
    const { dir, port, http, key } = await site();
    const nginx = createNginx({ http, dir });
    const uid = process.getuid() || 4242;
    const user = process.getuid() ? {} : { uid, gid: uid };
    // Anyone could have made a folder here, so it is the configuration's owner that shows whose server it is.
    for (const path of [dir, key, nginx.config]) chownSync(path, uid, -1);
    await foreground(["-c", nginx.config, "-g", "daemon off;"], port, user);
    await waitFor("the pid file", nginx.pid);

    const server = await open(nginx);
    expect(await server.check()).toBeUndefined();
    await server.activate([]);
    expect(statSync(join(dir, "temp-proxy")).uid).toBe(uid);
  });
});

describe("locate", () => {
  test("falls back on the compiled-in configuration", async () => {
    const { http, cert } = await site();
    const nginx = createNginx({ http });
    // Only a stand-in can have been compiled for a scratch folder.
    const script = `#!/bin/sh\necho "configure arguments: --prefix=${nginx.dir} --conf-path=nginx.conf" >&2\n`;
    writeFile(join(nginx.dir, "bin/nginx"), script, 0o755);
    vi.stubEnv("PATH", join(nginx.dir, "bin"));
    defer(vi.unstubAllEnvs);
    expect(await locate({})).toMatchObject({
      files: [{ path: cert }, {}],
      server: { config: [nginx.config] },
    });
  });

  test("with a reload command, takes a running nginx only if it uses the folder", async () => {
    const { nginx, dir } = await running();
    expect((await locate({ dir, hasReloadCommand: true })).server).toEqual({ config: [nginx.config] });
    expect((await locate({ dir: scratch(), hasReloadCommand: true })).server).toEqual({ config: [] });
  });

  test.each([
    ["server { listen 1 ssl\n server_name a.test; }", /invalid parameter "server_name" in .*nginx.conf:\d+/],
    ["server {", /never closed\nnginx: \[emerg\] unexpected end of file/],
  ])("gives nginx's own words for a broken configuration (%#)", async (http, message) => {
    await expect(locate({ config: [createNginx({ http }).config] })).rejects.toMatchObject({
      code: "CONFIG_BROKEN",
      message: expect.stringMatching(message),
    });
  });
});

test("check passes where only privilege is lacking", async () => {
  const { http } = await site();
  const nginx = createNginx({ http });
  const locked = scratch();
  chmodSync(locked, 0o555);
  nginx.configure({ text: readText(nginx.config).replace(nginx.pidFile, join(locked, "nginx.pid")) });
  // Under root, a wrapper takes away nginx's right to write anywhere, and we pass for another user.
  const wrapper = `#!/bin/sh\nexec ${OBEY_FILE_MODES.join(" ")} ${findProgram("nginx")} "$@"\n`;
  const program = writeFile(join(nginx.dir, "bin/nginx"), wrapper, 0o755);
  vi.stubEnv("PATH", join(nginx.dir, "bin"));
  vi.spyOn(process, "geteuid").mockReturnValue(4242);
  defer(() => [vi.unstubAllEnvs(), vi.restoreAllMocks()]);

  expect((await run(program, ["-t", "-c", nginx.config])).output).toContain("Permission denied");
  expect(await (await open(nginx)).check()).toBeUndefined();
});

test("check tells a missing certificate, CA or CRL from other faults", async () => {
  const { http, cert } = await site();
  const check = async (text) => (await open(createNginx({ http: text }))).check();
  const verifying = `ssl_verify_client on; ssl_client_certificate`;
  for (const text of [
    http.replace(cert, "gone"),
    `${verifying} gone; ${http}`,
    `${verifying} ${cert}; ssl_crl gone; ${http}`,
  ]) {
    expect(await check(text)).toMatchObject({ missingFile: true });
  }
  expect(await check(`ssl_dhparam gone; ${http}`)).toMatchObject({ missingFile: false });
});
