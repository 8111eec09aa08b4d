// The cases of "verified" that need a current nginx, other users, or a host's own network settings.
import { chownSync, mkdirSync, rmSync, statSync } from "node:fs";
import { beforeEach, expect, test } from "vitest";
import { curl, enableSite, hostCommand, resetHost, systemctl } from "../harness/host.ts";
import { defer, modeOf, openssl, readText, run, runOk, serialOf, writeFile } from "../harness/index.ts";
import { prepare, prepareCa } from "../harness/library.ts";
import { NAME, oldFiles } from "../harness/scenes/nginx-site.ts";
import { shownTo } from "../harness/scenes/openssl-clients.ts";

const certctl = hostCommand();
const serial = () => serialOf(certctl.live(NAME).cert);
const shown = (port = 443) => shownTo("default", `127.0.0.1:${port}`, NAME);

beforeEach(async () => {
  await resetHost();
  rmSync("/etc/nginx/sites-enabled/default");
  await prepareCa(certctl, NAME);
});

/** A first certificate in /etc/nginx/FOLDER. */
async function filesAt(folder: string) {
  const old = await oldFiles();
  const cert = writeFile(`/etc/nginx/${folder}/fullchain.pem`, readText(old.cert));
  const key = writeFile(`/etc/nginx/${folder}/privkey.pem`, readText(old.key), 0o600);
  return {
    cert,
    key,
    directives: `server_name ${NAME}; ssl_certificate ${cert}; ssl_certificate_key ${key};`,
  };
}

test("a QUIC block with files of its own is watched, and critical once they have expired", async () => {
  const [tcp, quic] = await Promise.all([filesAt("tcp"), filesAt("quic")]);
  enableSite(
    "site",
    `server { listen 443 ssl; ${tcp.directives} } server { listen 443 quic; ${quic.directives} }`,
  );
  await systemctl("start", "nginx");
  const { output } = await certctl.ok("install", NAME, "nginx");
  expect(output).toContain("is serving it");
  expect(output).toContain(`over QUIC on 0.0.0.0:443 with another certificate (${quic.cert})`);
  await certctl.ok("check");

  writeFile(
    quic.cert,
    await openssl(
      "req",
      "-x509",
      "-key",
      quic.key,
      "-subj",
      `/CN=${NAME}`,
      "-not_before",
      "20200101000000Z",
      "-not_after",
      "20200201000000Z",
    ),
  );
  await systemctl("restart", "nginx");
  const quicClient = ["s_client", "-quic", "-alpn", "h3", "-connect", "127.0.0.1:443", "-servername", NAME];
  // Nothing queues a datagram for a worker that has yet to start.
  await expect
    .poll(async () => serialOf(await openssl(...quicClient)), { timeout: 90_000 })
    .toBe(serialOf(quic.cert));
  expect(await shown()).toBe(serial());
  const check = await certctl.run("check");
  expect(check.code).toBe(2);
  expect(check.output).toContain(`(${quic.cert}), which expired`);
});

test("a wildcard listener is probed past a block that has 127.0.0.1 to itself", async () => {
  const [{ directives }, other] = await Promise.all([filesAt("tls"), oldFiles(["other.test"])]);
  const ours = `server { listen 443 ssl; listen [::]:443 ssl; ${directives} deny all; }`;
  const file = enableSite("site", `${ours} server { listen 127.0.0.1:443 ssl; ${other.directives} }`);
  await systemctl("start", "nginx");

  expect((await certctl.ok("install", NAME, "nginx")).output).toContain(
    `not verified: ${NAME} is answered on 127.0.0.1:443 with another certificate (${other.cert})`,
  );
  expect(await shown()).toBe(other.serial);

  writeFile(file, ours);
  await systemctl("restart", "nginx");
  await certctl.ok("check");
  for (const address of ["127.0.0.1:443", "127.0.0.2:443", "[::1]:443"])
    expect(await shownTo("default", address, NAME)).toBe(serial());
});

test("stream blocks are told apart by server_name, and a key from a store is not called verified", async () => {
  const [{ key, directives }, other] = await Promise.all([filesAt("tls"), oldFiles(["other.test"])]);
  const main = readText("/etc/nginx/nginx.conf");
  const stream = (ours: string) =>
    writeFile(
      "/etc/nginx/nginx.conf",
      `${main} stream {
        server { listen 8443 ssl; ssl_reject_handshake on; }
        server { listen 8443 ssl; server_name other.test; ${other.directives} return other; }
        server { listen 8443 ssl; ${ours} return ours; } }`,
    );
  stream(directives);
  await systemctl("start", "nginx");
  expect((await certctl.ok("install", NAME, "nginx")).output).toContain("is serving it");
  expect(await shown(8443)).toBe(serial());
  expect(await shownTo("default", "127.0.0.1:8443", "other.test")).toBe(other.serial);

  stream(directives.replace(key, `store:file:${key}`));
  await systemctl("restart", "nginx");
  expect((await certctl.ok("renew", "--force")).output).toMatch(
    /not verified: .* ssl_certificate_key store:…/,
  );
  expect(await shown(8443)).toBe(serial());
});

test("a standby's address is left out with a warning, and the other listeners decide", async () => {
  // Beside a wildcard listener, nginx can name an address that keepalived has given to the other node.
  const { directives } = await filesAt("tls");
  enableSite("site", `server { listen 192.0.2.10:443 ssl; listen 443 ssl; ${directives} }`);
  await systemctl("start", "nginx");

  const { output } = await certctl.ok("install", NAME, "nginx");
  expect(output).toContain("This host does not hold 192.0.2.10:443");
  expect(output).toContain("is serving it on 127.0.0.1:443");
  expect(await shown()).toBe(serial());

  writeFile(
    "/etc/nginx/sites-available/site",
    `server { listen 443 ssl; ssl_reject_handshake on; } server { listen 192.0.2.10:443 ssl; ${directives} }`,
  );
  await systemctl("restart", "nginx");
  expect((await certctl.ok("renew", "--force")).output).toMatch(
    /not verified: it listens only on 192.0.2.10:443/,
  );
  await runOk("ip", ["address", "add", "192.0.2.10/32", "dev", "lo"]);
  defer(async () => void (await runOk("ip", ["address", "del", "192.0.2.10/32", "dev", "lo"])));
  expect(await shownTo("default", "192.0.2.10:443", NAME)).toBe(serial());
});

test("with --in-place, each of several revocations in quick succession locks its client out", async () => {
  const { directives } = await filesAt("tls");
  const [caFile, crlFile] = ["/etc/nginx/clients.pem", "/etc/nginx/clients.crl"];
  const site = (more: string) => `server { listen 443 ssl; ${directives} ${more} return 200; }`;
  const file = enableSite("site", site(""));
  await systemctl("start", "nginx");
  const clients = ["ann", "bob", "cy", "dee", "eve"];
  await prepare(certctl, async (library) => {
    for (const name of clients) await library.issue({ names: [name], client: true });
    await library.install(NAME, { type: "nginx", inPlace: true, caFile, crlFile });
    writeFile(
      file,
      site(`ssl_verify_client on; ssl_verify_depth 2; ssl_client_certificate ${caFile}; ssl_crl ${crlFile};`),
    );
    await systemctl("restart", "nginx");
    const visit = async (name: string) => {
      const { fullchain, key, ca } = certctl.live(name);
      return (
        await curl(
          `https://${NAME}/`,
          "--resolve",
          `${NAME}:443:127.0.0.1`,
          "--cacert",
          ca,
          "--cert",
          fullchain,
          "--key",
          key,
        )
      ).status;
    };

    // nginx keeps a file that has the inode and the second of the one that it has loaded.
    const { ino } = statSync(crlFile);
    const seconds = new Set<number>();
    for (const name of clients.slice(0, -1)) {
      await library.revoke({ name });
      seconds.add(Math.floor(statSync(crlFile).mtimeMs / 1000));
      expect(await visit(name)).toBe(400);
    }
    expect([statSync(crlFile).ino, seconds.size]).toEqual([ino, 4]);
    expect(await visit("eve")).toBe(200);
  });
});

test("workers that cache certificates from a path with a variable serve each renewal", async () => {
  const base = "/etc/nginx/tls/$ssl_server_name";
  enableSite(
    "site",
    `server { listen 443 ssl; server_name ${NAME}; ssl_certificate_cache max=10 valid=1h inactive=1h;
      ssl_certificate ${base}/fullchain.pem; ssl_certificate_key ${base}/privkey.pem; }`,
  );
  await systemctl("start", "nginx");
  const dir = `/etc/nginx/tls/${NAME}`;
  expect((await certctl.ok("install", NAME, "nginx", "--dir", dir)).output).toContain("is serving it");
  expect(await runOk("stat", ["-c", "%U:%G %a", `${dir}/privkey.pem`])).toMatchObject({
    stdout: "root:www-data 640\n",
  });
  await certctl.ok("renew", "--force");
  expect(await shown()).toBe(serial());
  await systemctl("restart", "nginx");
  expect(await shown()).toBe(serial());
});

test("a master that is not root can restart with the files, and a mode that would stop it is refused", async () => {
  const { cert, key, directives } = await filesAt("tls");
  chownSync(key, 33, 33);
  enableSite("site", `server { listen 8443 ssl; ${directives} }`);
  const dropIn = "/etc/systemd/system/nginx.service.d";
  mkdirSync(dropIn, { recursive: true });
  writeFile(
    `${dropIn}/user.conf`,
    "[Service]\nUser=www-data\nRuntimeDirectory=nginx\nPIDFile=/run/nginx/nginx.pid\n",
  );
  defer(async () => {
    await systemctl("stop", "nginx");
    rmSync(dropIn, { recursive: true });
    await systemctl("daemon-reload");
  });
  const temporary = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"].map(
    (kind) => `${kind}_temp_path /run/nginx/${kind};`,
  );
  writeFile(
    "/etc/nginx/nginx.conf",
    `pid /run/nginx/nginx.pid; error_log /run/nginx/error.log; events {}
    http { access_log off; ${temporary.join(" ")} include sites-enabled/*; }`,
  );
  await systemctl("daemon-reload");
  await systemctl("start", "nginx");
  rmSync(key);
  const install = ["install", NAME, "nginx", "--config", "/etc/nginx/nginx.conf"];

  expect(await certctl.run(...install, "--mode", "600")).toMatchObject({
    code: 1,
    output: expect.stringContaining("could not read"),
  });
  expect((await certctl.ok(...install)).output).toContain("is serving it");
  expect([modeOf(key), serialOf(cert)]).toEqual(["640", serial()]);
  await systemctl("restart", "nginx");
  expect(await shown(8443)).toBe(serial());
});

test("a user who may not read nginx's key is told to use sudo, and nginx is not blamed", async () => {
  enableSite("site", `server { listen 443 ssl; ${(await filesAt("root-only")).directives} }`);
  await systemctl("start", "nginx");
  const issue = ["certctl", "--home", "/var/tmp/nobody", "issue", NAME, "--self-signed", "--nginx"];
  const asNobody = ["--reuid=nobody", "--regid=nogroup", "--clear-groups"];
  const { code, output } = await run("setpriv", [...asNobody, ...issue, "--dir", "/var/tmp/nobody-tls"], {
    cwd: "/",
  });
  expect([code, output]).toEqual([1, expect.stringMatching(/This user cannot check.*sudo/s)]);
});
