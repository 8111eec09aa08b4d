// Root's certctl on a host with a second user, mallory, whose listeners and processes only take notes.
import { existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { createServer } from "node:http";
import { beforeAll, beforeEach, expect, test } from "vitest";
import {
  enableSite,
  HAPROXY_CONFIG,
  HOST_HOME,
  type HostPebble,
  hostCommand,
  resetHost,
  startHostPebble,
  systemctl,
} from "../harness/host.ts";
import {
  COMMAND,
  command,
  handshake,
  isListening,
  listen,
  modeOf,
  opensslCertificate,
  readText,
  run,
  runOk,
  scratch,
  serialOf,
  start,
  startPostgres,
  waitFor,
  writeFile,
} from "../harness/index.ts";

const MALLORY = { uid: 2001, gid: 2001 };
const certctl = hostCommand();
const sh = (line: string, options = {}) => runOk("sh", ["-c", line], options);
const asMallory = (line: string) => sh(line, { ...MALLORY, cwd: "/" });
let pebble: HostPebble;

beforeAll(async () => {
  await sh("useradd -m -u 2001 mallory");
  pebble = await startHostPebble();
});
beforeEach(async () => {
  await resetHost();
  rmSync(`${HOST_HOME}-acme`, { recursive: true, force: true });
});

const haproxyConfig = (global: string, frontend: string) =>
  writeFile(
    HAPROXY_CONFIG,
    `global\n  ${global}\ndefaults\n  mode http\n  timeout connect 5s\n  timeout client 5s\n  timeout server 5s\nfrontend web\n  ${frontend}\n`,
  );
const served = async (servername: string) => (await handshake(443, { servername })).serial;

test("only root can answer on the route that an edit writes, and one command moves those of 1.0", async () => {
  haproxyConfig("nbthread 1", "bind :80\n  http-request return status 200");
  await systemctl("start", "haproxy");
  for (const name of ["a.test", "b.test"])
    await certctl.ok("issue", name, ...pebble.args, "--haproxy", "--edit-config");
  const edited = readText(HAPROXY_CONFIG);
  const [, port] = /server certctl 127.0.0.1:(\d+)/.exec(edited);
  const attempt = await run("socat", [`TCP-LISTEN:${port},bind=127.0.0.1`, "-"], MALLORY);
  expect(attempt.stderr).toMatch(/Permission denied/);

  // As 1.0 left the configuration and the records.
  await sh(`sed -i 's/\\b488\\b/8402/' ${HAPROXY_CONFIG} ${HOST_HOME}/bindings/*; systemctl restart haproxy`);
  await certctl.ok("renew", "--force");
  const { code, stdout } = await certctl.run("check");
  expect([code, stdout]).toEqual([1, expect.stringMatching(/port 8402, where any user/)]);
  await certctl.paste(/Run: (.*)/.exec(stdout)[1]);
  expect(readText(HAPROXY_CONFIG)).toBe(edited);
  await certctl.ok("check");
  expect((await certctl.ok("renew", "--force")).stderr).toContain("port 488");
  expect(await served("b.test")).toBe(serialOf(certctl.live("b.test").cert));
});

test("a fleet's daemon answers on the route of 1.0 and on the new one", { timeout: 120_000 }, async () => {
  const fleet = certctl.with({ env: (await (await startPostgres()).database()).env });
  const app = await listen(createServer((_, response) => response.end()));
  rmSync("/etc/nginx/sites-enabled/default");
  await systemctl("start", "nginx");
  const printed = await fleet.ok(
    "config",
    "nginx",
    "a.test",
    "--challenge-port",
    8402,
    "--upstream",
    `127.0.0.1:${app}`,
  );
  writeFile("/etc/nginx/conf.d/a.conf", printed.stdout);
  fleet.start("daemon");
  await waitFor("the daemon", () => isListening(8402));
  await fleet.ok("issue", "a.test", ...pebble.args, "--fleet", "--nginx");
  expect((await fleet.run("check", "--json")).json.problems).toMatchObject([{ code: "route-open" }]);
  await fleet.ok("reroute");
  expect(readText("/etc/nginx/conf.d/a.conf")).not.toContain("8402");
  await fleet.ok("renew", "--force");
  await fleet.ok("check");
});

test.for([
  ["only the effective id", "os.execv('/usr/bin/sleep', [title, '60'])"],
  ["every id", "os.setresuid(0, 0, 0); os.execv('/usr/bin/sleep', [title, '60'])"],
])("a process with nginx's title and %s of root's has no say in nginx -t", async ([, become]) => {
  const { cert, key } = await opensslCertificate(["a.test"]);
  enableSite(
    "a",
    `server { listen 443 ssl; server_name a.test; ssl_certificate ${cert}; ssl_certificate_key ${key}; }`,
  );
  const [dir, marker] = [scratch(), `${scratch()}/was-run`];
  // What any set-uid program is, when mallory starts it through a link called nginx.
  await sh(`ln -s /usr/bin/sleep ${dir}/nginx`);
  const title = `nginx: master process /usr/sbin/nginx -c /etc/nginx/nginx.conf -g error_log ${marker}; #`;
  const script = `import os; title = '${title}'; os.setresuid(2001, 0, 0); ${become.replace("/usr/bin/sleep", `${dir}/nginx`)}`;
  const { pid } = start("python3", ["-c", script]);
  await waitFor("the title", () => readText(`/proc/${pid}/comm`) === "nginx\n");
  writeFile("/run/nginx.pid", `${pid}\n`);
  expect((await certctl.ok("issue", "a.test", "--self-signed", "--nginx")).stderr).toMatch(/not running/);
  expect(existsSync(marker)).toBe(false);
  rmSync("/run/nginx.pid");
});

test("a stopped nginx whose configuration is mallory's is not checked as root", async () => {
  const [dir, closed] = [scratch(), scratch()];
  const config = writeFile(
    `${dir}/nginx.conf`,
    `error_log ${closed}/was-run;\nevents {}\nhttp { server { listen 8443 ssl; server_name a.test; ssl_certificate ${dir}/a.pem; ssl_certificate_key ${dir}/a.key; } }`,
  );
  await sh(`chown -R mallory: ${dir}`);
  await certctl.ok("issue", "a.test", "--self-signed", "--nginx", "--config", config);
  await certctl.run("check");
  expect(readdirSync(closed)).toEqual([]);
});

test.for([
  ["ipv4@127.0.0.1:9999", "TCP-LISTEN:9999,bind=127.0.0.1,reuseaddr", () => isListening(9999)],
  ["/tmp/admin.sock", "UNIX-LISTEN:/tmp/admin.sock", () => existsSync("/tmp/admin.sock")],
])(
  "nothing is sent to mallory's listener on a stopped HAProxy's admin socket %s",
  async ([socket, address, isUp]) => {
    const pem = writeFile(
      "/etc/haproxy/a.pem",
      readText((await opensslCertificate(["a.test"])).combined),
      0o600,
    );
    haproxyConfig(`stats socket ${socket} level admin`, `bind :443 ssl crt ${pem}`);
    const notes = "/home/mallory/notes";
    await asMallory(`: > ${notes}`);
    const listener = start("socat", [`${address},fork`, `SYSTEM:head -n 1 >> ${notes}; echo admin`], {
      ...MALLORY,
      cwd: "/",
    });
    await waitFor("the listener", isUp);
    await certctl.ok("issue", "a.test", "--self-signed", "--haproxy");
    expect(readText(notes)).toBe("");

    await listener.stop();
    await systemctl("start", "haproxy");
    const worker = async () => (await sh("pgrep -n haproxy")).stdout;
    const before = await worker();
    await certctl.ok("renew", "--force");
    expect([await served("a.test"), await worker()]).toEqual([serialOf(certctl.live("a.test").cert), before]);
  },
);

test("root refuses mallory's home and gives both ways out, takes an empty folder, and leaves her own use alone", async () => {
  const [home, marker] = ["/home/mallory/certs", "/home/mallory/hook-ran-as"];
  const hers = command({ home, cwd: "/home/mallory", ...MALLORY });
  await hers.ok("issue", "a.test", "--self-signed", "--deploy-hook", `id -u >> ${marker}`);
  await hers.ok("alerts", "set", "--command", `id -u >> ${marker}`);
  const root = command({ home });
  const { code, stderr } = await root.run("renew", "--force");
  expect([code, (await root.run("check")).code, readText(marker)]).toEqual([1, 3, "2001\n"]);
  await sh(
    /(sudo -u .*) COMMAND/
      .exec(stderr)[1]
      .replace(" certctl ", ` ${process.execPath} ${COMMAND} `)
      .concat(" renew --force"),
    { cwd: "/" },
  );
  expect(readText(marker)).toBe("2001\n2001\n");
  await sh(/chown -R .*/.exec(stderr)[0]);
  await root.ok("renew");

  await asMallory("mkdir -m 777 /home/mallory/empty");
  await command({ home: "/home/mallory/empty" }).ok("issue", "a.test", "--self-signed");
  expect([statSync("/home/mallory/empty").uid, modeOf("/home/mallory/empty")]).toEqual([0, "700"]);
});

test("our webroot is refused while mallory has something in it, and taken when it is empty", async () => {
  enableSite("a", "server { listen 80; server_name a.test; return 204; }");
  await systemctl("start", "nginx");
  const [inTmp, webroot] = [command({ home: "/tmp/certs" }), "/tmp/certs-acme"];
  const issue = () => inTmp.run("issue", "a.test", ...pebble.args, "--nginx", "--edit-config");
  await asMallory(`mkdir -p ${webroot}/.well-known`);
  expect(await issue()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/mallory can write in \/tmp\/certs-acme/),
  });
  await asMallory(`rmdir ${webroot}/.well-known`);
  expect((await issue()).code).toBe(0);
  expect(statSync(webroot).uid).toBe(0);
});

test("a link in the web user's webroot leads no write or change of mode to root's folders", async () => {
  const [webroot, closed] = ["/var/www/site", scratch()];
  enableSite("a", `server { listen 80; server_name a.test; root ${webroot}; }`);
  await sh(`install -d -o mallory ${webroot}; chmod 700 ${closed}; systemctl start nginx`);
  const issue = () => certctl.run("issue", "a.test", ...pebble.args, "--webroot", webroot);
  await asMallory(`ln -s ${closed} ${webroot}/.well-known`);
  expect(await issue()).toMatchObject({ code: 1, stderr: expect.stringMatching(/link of the user mallory/) });
  expect([readdirSync(closed), modeOf(closed)]).toEqual([[], "700"]);
  await asMallory(`cd ${webroot}; rm .well-known; mkdir shared; ln -s shared .well-known`);
  expect((await issue()).code).toBe(0);
});

test("export keeps a keystore's owner and mode, unless anyone could have put it there", async () => {
  await certctl.ok("issue", "a.test", "--self-signed");
  const password = writeFile(`${scratch()}/password`, "changeit\n");
  const exportTo = async (path: string) => {
    await certctl.ok("export", "a.test", "--out", path, "--password-file", password);
    return [statSync(path).uid, statSync(path).gid, modeOf(path)];
  };
  const keystore = `${scratch()}/keystore.p12`;
  await sh(`install -o mallory -g mallory -m 640 /dev/null ${keystore}`);
  expect(await exportTo(keystore)).toEqual([2001, 2001, "640"]);
  await asMallory("touch /tmp/keystore.p12");
  expect(await exportTo("/tmp/keystore.p12")).toEqual([0, 0, "600"]);
});

// SELinux cannot be enforced here. Its state file and `chcon` are stand-ins, which show only what certctl then does.
test("where SELinux says that it enforces, HAProxy's files go under /etc/haproxy, keep their label, and hints name it", async () => {
  const bin = scratch();
  writeFile(`${bin}/chcon`, `#!/bin/sh\necho "$1" >> ${bin}/log\n`, 0o755);
  const pretend =
    'mount -t tmpfs none /sys/fs && mkdir /sys/fs/selinux && echo 1 > /sys/fs/selinux/enforce && exec "$@"';
  const confined = certctl.with({
    wrapper: ["unshare", "--mount", "sh", "-c", pretend, "sh"],
    env: { PATH: `${bin}:${process.env.PATH}:/usr/sbin` },
  });
  haproxyConfig("nbthread 1", "bind :80\n  http-request return status 200");
  await systemctl("start", "haproxy");
  await confined.ok("issue", "a.test", "--self-signed", "--haproxy", "--edit-config");
  await confined.ok("renew", "--force");
  expect(readText(`${bin}/log`)).toContain("--reference=/etc/haproxy/certctl/a.test.pem");
  const failed = await confined.run(
    "install",
    "a.test",
    "files",
    "--dir",
    scratch(),
    "--reload-cmd",
    "false",
  );
  expect(failed.stderr).toMatch(/SELinux is enforcing/);
});
