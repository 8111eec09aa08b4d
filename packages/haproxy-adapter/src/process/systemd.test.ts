import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { afterEach, expect, test, vi } from "vitest";
import { freePort, readText, scratch, startHaproxy, writeFile } from "../../../../test/harness/index.ts";
import { haproxyAdapter } from "../adapter.ts";

// Tests may not start services, so the cgroup, systemctl and journalctl are fakes. HAProxy is real.
afterEach(() => vi.unstubAllEnvs());

async function underSystemd(cgroup, { mainPid = undefined, reload = undefined } = {}) {
  const haproxy = await startHaproxy({ body: `frontend web\n bind 127.0.0.1:${await freePort()}` });
  const bin = scratch();
  const calls = writeFile(join(bin, "calls"), "");
  const script = `#!/bin/sh
    echo "$*" >> ${calls}
    if [ "$1" = show ]; then printf 'MainPID=${mainPid ?? haproxy.pid()}\\nCanReload=yes\\n'
    else ${reload ?? `kill -USR2 ${haproxy.pid()}`}; fi`;
  writeFile(join(bin, "systemctl"), script, 0o755);
  writeFile(join(bin, "journalctl"), "#!/bin/sh\necho '[ALERT]    (1) : from the journal'", 0o755);
  vi.stubEnv("PATH", `${bin}:${process.env.PATH}`);
  const read = (path, as) =>
    path.endsWith("/cgroup") ? `0::${cgroup}\n` : liveHost.processes.read(path, as);
  const host = { ...liveHost, processes: { ...liveHost.processes, read } };
  const server = await haproxyAdapter(host).open({ config: [haproxy.config] });
  const activate = () => server.activate([{ path: join(haproxy.dir, "site.key"), role: "key", content: "" }]);
  return { haproxy, activate, calls: () => readText(calls) };
}

test("the unit whose main process is the master is asked to reload", async () => {
  const { haproxy, activate, calls } = await underSystemd("/system.slice/system-lb.slice/lb@edge.service");
  const [old] = haproxy.workers();
  expect(await activate()).toBe("reload");
  expect(calls()).toMatch(/reload -- lb@edge.service\n$/);
  expect(haproxy.workers().some((pid) => pid !== old)).toBe(true);
});

test.each([
  ["/system.slice/cron.service", 1],
  ["/user.slice/user-1000.slice/user@1000.service/app.slice/haproxy.service", undefined],
])("a master that merely runs in %s is signalled", async (cgroup, mainPid) => {
  const { activate, calls } = await underSystemd(cgroup, { mainPid });
  expect(await activate()).toBe("reload");
  expect(calls()).not.toMatch(/ reload /);
});

test("a failed job is reported in systemd's and HAProxy's words", async () => {
  const { activate } = await underSystemd("/system.slice/haproxy.service", {
    reload: "echo Job failed >&2; exit 1",
  });
  await expect(activate()).rejects.toMatchObject({
    code: "RELOAD_FAILED",
    message: expect.stringMatching(/haproxy.service exited with 1\nJob failed\n.*from the journal/),
  });
});
