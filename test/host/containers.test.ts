// certctl on the host, and the server in a container with published ports. Pebble is the CA, and curl the visitor.
import { chmodSync, existsSync, mkdirSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeAll, describe, expect, test } from "vitest";
import { IMAGES, makeImages, nginxMain, removeHostServers, untilAnswered } from "../harness/containers.ts";
import {
  curl,
  HOST_HOME,
  type HostPebble,
  hostCommand,
  startHostPebble,
  systemctl,
} from "../harness/host.ts";
import {
  handshake,
  REPOSITORY,
  readText,
  run,
  runOk,
  scratch,
  serialOf,
  snapshot,
  waitFor,
  writeFile,
} from "../harness/index.ts";

const NAME = "example.com";
const DIR = "/srv/site";
const SITE = readText(join(REPOSITORY, "examples/compose/nginx/conf.d/site.conf"));
const BALANCER = readText(join(REPOSITORY, "examples/compose/haproxy/haproxy/haproxy.cfg"));
const PORTS = ["-p", "80:80", "-p", "443:443"];
const CONF_D = ["-v", `${DIR}/conf.d:/etc/nginx/conf.d:ro`];

let pebble: HostPebble;
let engine = "docker";
const certctl = hostCommand();
const served = async (port = 443) => (await handshake(port, { servername: NAME })).serial;
const issue = (type = "nginx", ...more: string[]) =>
  certctl.run("issue", NAME, ...pebble.args, `--${type}`, "--container", "web", "--edit-config", ...more);
const ended = (code: number, words = /./) => ({ code, output: expect.stringMatching(words) });
const writeSite = (text = SITE) => writeFile(`${DIR}/conf.d/site.conf`, text);

async function startWeb(type: string, ...flags: string[]): Promise<void> {
  const lowPorts = ["--sysctl", "net.ipv4.ip_unprivileged_port_start=0"];
  await runOk(engine, ["run", "--detach", "--name", "web", ...lowPorts, ...flags, IMAGES[type]]);
  await untilAnswered(`http://${NAME}/`);
}

async function expectHttps(): Promise<void> {
  await untilAnswered(`https://${NAME}/`, "--insecure");
  expect(await pebble.curl(`https://${NAME}/`)).toMatchObject({ status: 200, body: "It works\n" });
  expect((await curl(`http://${NAME}/`)).location).toBe(`https://${NAME}/`);
  expect(await served()).toBe(serialOf(certctl.live(NAME).cert));
}

beforeAll(async () => {
  await makeImages("docker", "podman");
  pebble = await startHostPebble({ profiles: { default: 90 * 86_400, brief: 30 } });
}, 180_000);
afterEach(async () => {
  await run(engine, ["rm", "--force", ...(engine === "podman" ? ["--time", "0"] : []), "web"]);
  await run(engine, ["volume", "rm", "conf"]);
  for (const path of [DIR, HOST_HOME]) rmSync(path, { recursive: true, force: true });
  engine = "docker";
});

test("without the flag the container is named, and the host's stopped nginx is left alone", async () => {
  writeSite();
  await startWeb("nginx", ...PORTS, ...CONF_D);
  const before = snapshot("/etc/nginx");
  const result = await certctl.run("issue", NAME, ...pebble.args, "--nginx", "--edit-config");
  expect(result).toMatchObject(ended(1, /--container web/));
  expect(snapshot("/etc/nginx")).toEqual(before);
  removeHostServers();
});

/** Each writes a plain HTTP site, and gives the server and the container's flags. */
const KINDS: Record<string, () => Promise<[string, ...string[]]>> = {
  async "a read-only conf.d"() {
    writeSite();
    return ["nginx", ...CONF_D];
  },
  async "a single nginx.conf"() {
    writeFile(`${DIR}/nginx.conf`, nginxMain(SITE));
    mkdirSync(`${DIR}/certs`);
    return [
      "nginx",
      "-v",
      `${DIR}/nginx.conf:/etc/nginx/nginx.conf:ro`,
      "-v",
      `${DIR}/certs:/etc/nginx/certs:ro`,
    ];
  },
  async "a named volume"() {
    await runOk(engine, ["volume", "create", "conf"]);
    const { stdout } = await runOk(engine, ["volume", "inspect", "--format", "{{.Mountpoint}}", "conf"]);
    writeFile(join(stdout.trim(), "site.conf"), SITE);
    return ["nginx", "-v", "conf:/etc/nginx/conf.d"];
  },
  async "a HAProxy that is not root"() {
    writeFile(`${DIR}/lb/haproxy.cfg`, BALANCER);
    return ["haproxy", "-v", `${DIR}/lb:/usr/local/etc/haproxy:ro`];
  },
};

describe.for(["docker", "podman"])("on %s", (name) => {
  test.for(Object.keys(KINDS))("%s takes one command, renews, and outlives its container", async (kind) => {
    engine = name;
    const [type, ...mounts] = await KINDS[kind]();
    await startWeb(type, ...PORTS, ...mounts);
    expect(await issue(type, "--profile", "default")).toMatchObject(ended(0));
    await expectHttps();
    await runOk(engine, ["rm", "--force", "web"]);
    await startWeb(type, ...PORTS, ...mounts);
    await expectHttps();
    const first = await served();
    await certctl.ok("renew", "--dry-run");
    await certctl.ok("renew", "--force");
    await expectHttps();
    expect(await served()).not.toBe(first);
    await certctl.ok("check");
    expect(JSON.parse(readText(`${HOST_HOME}/format.json`)).format).toBe(3);
    const { sites } = await certctl.json("scan", "--container", "web");
    expect(sites).toContainEqual(expect.objectContaining({ names: [NAME], renewedBy: "certctl" }));
  });
});

test("a Compose service is renewed by the timer, and served after down and up and a restart of the engine", {
  timeout: 240_000,
}, async () => {
  writeSite();
  const service = {
    image: IMAGES.nginx,
    restart: "unless-stopped",
    ports: ["80:80", "443:443"],
    volumes: [CONF_D[1]],
  };
  writeFile(`${DIR}/compose.yaml`, JSON.stringify({ services: { web: service } }));
  const compose = (...args: string[]) => runOk("docker", ["compose", ...args], { cwd: DIR });
  await compose("up", "--detach");
  try {
    await untilAnswered(`http://${NAME}/`);
    expect(await issue("nginx", "--profile", "brief")).toMatchObject(ended(0));
    await certctl.ok("schedule", "install");
    const labels = ["project=other", "service=web"].flatMap((each) => [
      "--label",
      `com.docker.compose.${each}`,
    ]);
    await runOk("docker", ["run", "--detach", "--name", "other-web-1", ...labels, IMAGES.nginx]);
    await compose("down");
    await compose("up", "--detach");
    await untilAnswered(`https://${NAME}/`, "--insecure");
    const first = await served();
    const unit = readdirSync("/etc/systemd/system").find((name) => /^certctl-renew.*\.service$/.test(name));
    await waitFor(
      "a renewal",
      async () => (await run("systemctl", ["start", unit])) && (await served()) !== first,
      90_000,
    );
    await expectHttps();
    await systemctl("restart", "docker");
    await untilAnswered(`https://${NAME}/`, "--insecure");
    expect(await served()).toBe(serialOf(certctl.live(NAME).cert));
  } finally {
    await certctl.run("schedule", "remove");
    await run("docker", ["rm", "--force", "other-web-1"]);
    await compose("down");
  }
});

test("an nginx that cannot start without its certificate gets a placeholder, and then the real one", async () => {
  const pair = "ssl_certificate /etc/nginx/certs/site.crt; ssl_certificate_key /etc/nginx/certs/site.key;";
  writeSite(SITE.replace("listen 80;", `listen 80; listen 443 ssl; ${pair}`));
  const mounts = [...CONF_D, "-v", `${DIR}/certs:/etc/nginx/certs:ro`];
  await run("docker", ["run", "--name", "web", ...PORTS, ...mounts, IMAGES.nginx]);
  expect(await issue("nginx", "--profile", "default")).toMatchObject(ended(1, /Start web/));
  await runOk("docker", ["start", "web"]);
  await untilAnswered(`http://${NAME}/`);
  expect(await issue("nginx", "--profile", "default")).toMatchObject(ended(0));
  await expectHttps();
});

describe("with the private CA", () => {
  const issuePrivate = (...more: string[]) =>
    certctl.run("issue", NAME, "--nginx", "--container", "web", "--edit-config", ...more);
  async function setUp(flags = [...PORTS, ...CONF_D], text = SITE) {
    writeSite(text);
    await certctl.ok("ca", "init");
    await startWeb("nginx", ...flags);
  }

  test("visitors are sent to the published port", async () => {
    await setUp(["-p", "80:80", "-p", "8443:443", ...CONF_D]);
    expect(await issuePrivate()).toMatchObject(ended(0));
    expect((await curl(`http://${NAME}/`)).location).toBe(`https://${NAME}:8443/`);
    expect(await served(8443)).toBe(serialOf(certctl.live(NAME).cert));
  });

  test("a missing port is given as Compose lines, and nothing changes", async () => {
    await setUp(["-p", "80:80", ...CONF_D]);
    const before = snapshot(DIR);
    expect(await issuePrivate()).toMatchObject(ended(1, /ports:\s+- "443:443"/));
    expect(snapshot(DIR)).toEqual(before);
  });

  test("a missing mount is given as Compose lines, and nothing changes", async () => {
    await setUp([...PORTS, "-v", `${DIR}/conf.d/site.conf:/etc/nginx/conf.d/site.conf:ro`]);
    const before = snapshot(DIR);
    expect(await issuePrivate()).toMatchObject(ended(1, /volumes:\s+- ".\/certs:\/etc\/nginx\/certs:ro"/));
    expect(snapshot(DIR)).toEqual(before);
  });

  test("a configuration that is made from a template gets a patch for the template", async () => {
    writeFile(`${DIR}/templates/site.conf.template`, SITE.replace(NAME, "$SITE_NAME"));
    await setUp([...PORTS, ...CONF_D, "-v", `${DIR}/templates:/etc/nginx/templates:ro`]);
    const before = snapshot(DIR);
    expect(await issuePrivate()).toMatchObject(ended(1, /\+\+\+ .*site\.conf\.template/));
    expect(snapshot(DIR)).toEqual(before);
  });

  test("a certificate that the server refuses is rolled back, also for the next start", async () => {
    await setUp(undefined, `ssl_ciphers DEFAULT:@SECLEVEL=3;\n${SITE}`);
    expect(await issuePrivate()).toMatchObject(ended(0));
    const first = await served();
    expect(await issuePrivate("--key-type", "rsa2048", "--force")).toMatchObject(ended(1, /key too small/));
    await runOk("docker", ["restart", "web"]);
    await untilAnswered(`https://${NAME}/`, "--insecure");
    expect(await served()).toBe(first);
  });

  test("a mounted file that an editor has replaced is not edited until the container has it", async () => {
    const [, ...mounts] = await KINDS["a single nginx.conf"]();
    await setUp([...PORTS, ...mounts]);
    expect(await issuePrivate()).toMatchObject(ended(0));
    await runOk("sed", ["-i", "s/It works/New/", `${DIR}/nginx.conf`]);
    await certctl.ok("renew", "--force");
    expect(await certctl.run("uninstall", NAME, "--edit-config")).toMatchObject(
      ended(1, /Restart the container/),
    );
    await runOk("docker", ["restart", "web"]);
    await untilAnswered(`http://${NAME}/`);
    await certctl.ok("uninstall", NAME, "--edit-config");
    expect(await curl(`http://${NAME}/`)).toMatchObject({ status: 200, body: "New\n" });
  });

  test("a broken configuration is critical", async () => {
    await setUp();
    expect(await issuePrivate()).toMatchObject(ended(0));
    writeFile(`${DIR}/conf.d/typo.conf`, "no_such_directive on;");
    expect(await certctl.run("check")).toMatchObject(ended(2, /no_such_directive/));
  });

  test("a stopped container gets its files, and serves them when it starts", async () => {
    await setUp();
    expect(await issuePrivate()).toMatchObject(ended(0));
    await runOk("docker", ["stop", "web"]);
    expect((await certctl.run("renew", "--force")).output).toMatch(/not running/);
    await runOk("docker", ["start", "web"]);
    await untilAnswered(`https://${NAME}/`, "--insecure");
    expect(await served()).toBe(serialOf(certctl.live(NAME).cert));
  });

  test("an engine that fails or hangs is named, and the site keeps its certificate", {
    timeout: 120_000,
  }, async () => {
    await setUp();
    expect(await issuePrivate()).toMatchObject(ended(0));
    const first = await served();
    for (const script of ["exit 1", "exec sleep 600"]) {
      const bin = scratch();
      chmodSync(writeFile(join(bin, "docker"), `#!/bin/sh\n${script}\n`), 0o755);
      const broken = hostCommand({ env: { PATH: `${bin}:${process.env.PATH}` } });
      expect(await broken.run("renew", "--force")).toMatchObject(ended(1, /docker ps/));
      expect(await served()).toBe(first);
    }
    await certctl.ok("renew");
    expect(await served()).toBe(serialOf(certctl.live(NAME).cert));
  });

  test("a files target says what it leaves unchecked, warns of docker kill, and obeys --check-cmd", async () => {
    await setUp();
    expect(await issuePrivate()).toMatchObject(ended(0));
    await certctl.ok("uninstall", NAME);
    const install = (...more: string[]) =>
      certctl.run(
        "install",
        NAME,
        "files",
        "--dir",
        `${DIR}/conf.d/.certctl/certs/${NAME}`,
        "--verify",
        "127.0.0.1:443",
        ...more,
      );
    const { output } = await install("--reload-cmd", "docker kill -s HUP web");
    expect(output).toMatch(/stopped by hand/);
    expect(output).toMatch(/--check-cmd/);
    const commands = [
      "--check-cmd",
      "docker exec web nginx -t",
      "--reload-cmd",
      "docker exec web nginx -s reload",
    ];
    expect(await install(...commands)).toMatchObject(ended(0));
    const first = await served();
    writeFile(`${DIR}/conf.d/typo.conf`, "no_such_directive on;");
    expect(await certctl.run("check")).toMatchObject(ended(2, /no_such_directive/));
    expect(await certctl.run("renew", "--force")).toMatchObject(ended(1, /no_such_directive/));
    expect(await served()).toBe(first);
  });

  test("HAProxy, installed without --container, fails no later than its dry run", async () => {
    await certctl.ok("ca", "init");
    await certctl.ok("issue", NAME);
    const [folder, inside] = [`${DIR}/lb`, "/usr/local/etc/haproxy"];
    const { fullchain, key } = certctl.live(NAME);
    writeFile(`${folder}/site.pem`, readText(fullchain) + readText(key));
    const config = BALANCER.replace("bind :80", `bind :80\n    bind :443 ssl crt ${inside}/site.pem`);
    writeFile(
      `${folder}/haproxy.cfg`,
      `global\n    stats socket ${inside}/admin.sock level admin\n${config}`,
    );
    await startWeb("haproxy", "--user", "root", ...PORTS, "-v", `${folder}:${inside}`);
    const flags = { pem: "site.pem", socket: "admin.sock", config: "haproxy.cfg" };
    const paths = Object.entries(flags).flatMap(([flag, name]) => [`--${flag}`, `${folder}/${name}`]);
    const install = await certctl.run("install", NAME, "haproxy", ...paths, "--verify", "127.0.0.1:443");
    const trial = install.code === 0 ? await certctl.run("renew", "--dry-run") : install;
    expect(trial).toMatchObject(ended(1, /--container/));
    await certctl.run("uninstall", NAME);
    await certctl.ok("install", NAME, "haproxy", "--container", "web");
    await certctl.ok("renew", "--force");
    expect(await served()).toBe(serialOf(certctl.live(NAME).cert));
  });

  test("a revoked client is refused, and another gets in", async () => {
    await setUp();
    expect(await issuePrivate()).toMatchObject(ended(0));
    for (const name of ["alice", "bob"]) await certctl.ok("issue", name, "--client");
    const [ca, crl] = ["ca.pem", "ca.crl"].map((name) => `/etc/nginx/conf.d/${name}`);
    await certctl.ok("install", NAME, "nginx", "--ca-file", ca, "--crl-file", crl);
    const rules = `ssl_verify_client on; ssl_verify_depth 2; ssl_client_certificate ${ca}; ssl_crl ${crl};`;
    writeFile(`${DIR}/conf.d/clients.conf`, rules);
    await runOk("docker", ["restart", "web"]);
    await untilAnswered(`https://${NAME}/`, "--insecure");
    const visit = async (name: string) => {
      const { cert, key } = certctl.live(name);
      return (await curl(`https://${NAME}/`, "--insecure", "--cert", cert, "--key", key)).status;
    };
    expect(await visit("alice")).toBe(200);
    await certctl.ok("revoke", "alice");
    expect([await visit("alice"), await visit("bob")]).toEqual([400, 200]);
  });

  test("a link that names a path of the host leads to no file of the host", async () => {
    const outside = `${DIR}/outside`;
    writeFile(`${outside}/secret.conf`, "server { listen 80; server_name secret.test; }");
    await setUp();
    expect(await issuePrivate()).toMatchObject(ended(0));
    const before = snapshot(outside);
    symlinkSync(`${outside}/secret.conf`, `${DIR}/conf.d/linked.conf`);
    expect((await certctl.run("scan", "--container", "web")).output).not.toContain("secret.test");
    rmSync(`${DIR}/conf.d/linked.conf`);

    const own = `${DIR}/conf.d/.certctl/certs/${NAME}`;
    expect(existsSync(own)).toBe(true);
    for (const folder of [own, `${DIR}/conf.d/.certctl`]) {
      rmSync(folder, { recursive: true });
      symlinkSync(outside, folder);
      expect((await certctl.run("renew", "--force")).code).toBe(1);
      expect((await issuePrivate()).code).toBe(1);
      expect(snapshot(outside)).toEqual(before);
    }
  });
});
