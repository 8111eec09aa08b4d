import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { beforeEach, expect, test } from "vitest";
import {
  freePort,
  opensslCertificate,
  scratch,
  startHaproxy,
  writeFile,
} from "../../../test/harness/index.ts";
import { haproxyAdapter } from "./adapter.ts";

// With no configuration named, the adapter looks round the machine. Here it sees only what a test started.
const sight = { pids: [], uid: undefined };
const hide = (path) => String(path).replace(/^\/etc\/haproxy/, "/no/such/folder");
const { processes } = liveHost;
const host = {
  ...liveHost,
  stat: (path) => liveHost.stat(hide(path)),
  read: (path, limit) => liveHost.read(hide(path), limit),
  processes: {
    ...processes,
    list: () =>
      processes.list().filter(({ pid, parent }) => sight.pids.some((each) => [pid, parent].includes(each))),
    ownerOf: (pid) => sight.uid ?? processes.ownerOf(pid),
  },
  get unplanned() {
    return host;
  },
};
beforeEach(() => {
  Object.assign(sight, { pids: [], uid: undefined });
});

const outline = { name: "a.test", names: ["a.test"], keyType: "p256", forServers: true };
const locate = (options) =>
  haproxyAdapter(host).locate(outline, { config: [], hasReloadCommand: false, ...options });

async function startOne(more = {}) {
  const { combined } = await opensslCertificate(["a.test"]);
  const body = `frontend web\n bind 127.0.0.1:${await freePort()} ssl crt ${combined}`;
  const haproxy = await startHaproxy({ socket: true, body, ...more });
  sight.pids.push(haproxy.pid());
  return { ...haproxy, pem: combined };
}

test("the only running HAProxy gives its configuration", async () => {
  await expect(locate({})).rejects.toMatchObject({ code: "SERVER_NOT_FOUND" });
  const { config, pem } = await startOne();
  expect(await locate({})).toEqual({
    files: [{ path: pem, role: "combined" }],
    server: { config: [config] },
  });
});

test("of two, it is the one with the socket or file that was named", async () => {
  const [one, two] = [await startOne(), await startOne()];
  await expect(locate({})).rejects.toMatchObject({
    code: "CONFIG_UNCLEAR",
    message: expect.stringContaining(two.config),
  });
  expect((await locate({ socket: one.socket })).server.config).toEqual([one.config]);
  expect((await locate({ pem: two.pem, hasReloadCommand: true })).server.config).toEqual([two.config]);
});

test("a file with its own reload command is not pinned on an unrelated HAProxy", async () => {
  await startOne();
  const pem = join(scratch(), "container.pem");
  const { server, files } = await locate({ pem, hasReloadCommand: true });
  expect({ server, files }).toEqual({ server: { config: [] }, files: [{ path: pem, role: "combined" }] });
  const opened = await haproxyAdapter(host).open(server);
  expect(await opened.isRunning()).toBeUndefined();
  expect(await opened.check()).toBeUndefined();
  expect(opened.usage(outline, files).unverifiable).toContain("--verify");
});

test("another user's process neither chooses the configuration nor adds to it", async () => {
  const extra = writeFile(join(scratch(), "extra.cfg"), "backend app\n");
  const { config } = await startOne({ args: ["-f", extra] });
  writeFile(extra, "nonsense\n");
  sight.uid = 54321;
  await expect(locate({})).rejects.toMatchObject({ code: "SERVER_NOT_FOUND" });
  const server = await haproxyAdapter(host).open({ config: [config] });
  expect(await server.check()).toBeUndefined();
});
