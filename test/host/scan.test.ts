import { rmSync, statSync } from "node:fs";
import { beforeAll, beforeEach, expect, test } from "vitest";
import {
  enableSite,
  type HostPebble,
  hostCommand,
  resetHost,
  startHostPebble,
  systemctl,
} from "../harness/host.ts";
import {
  handshake,
  httpsRequest,
  opensslCertificate,
  runOk,
  scratch,
  serialOf,
  writeFile,
} from "../harness/index.ts";

let pebble: HostPebble;
beforeAll(async () => {
  pebble = await startHostPebble();
});
beforeEach(resetHost);

const sh = (line: string) =>
  runOk("sh", ["-c", line], {
    env: { HOME: "/root", REQUESTS_CA_BUNDLE: pebble.caFile, CURL_CA_BUNDLE: pebble.caFile },
  });

function site(name: string, cert?: string, key?: string) {
  const tls = cert ? `listen 443 ssl;\n    ssl_certificate ${cert};\n    ssl_certificate_key ${key};` : "";
  rmSync(`/etc/nginx/sites-enabled/${name}`, { force: true });
  enableSite(
    name,
    `server {\n    listen 80;\n    server_name ${name};\n    root /var/www/html;\n    ${tls}\n}\n`,
  );
}

test("on a host with sites from certbot, acme.sh, dehydrated, openssl and none, scan names each and its commands work", {
  timeout: 300_000,
}, async () => {
  for (const name of ["bot.test", "sh.test", "dry.test", "plain.test"]) site(name);
  await systemctl("start", "nginx");
  await sh(
    `certbot --nginx -n --agree-tos --register-unsafely-without-email --server ${pebble.directory} -d bot.test`,
  );
  await sh(
    `acme.sh --issue -d sh.test -w /var/www/html --server ${pebble.directory} --ca-bundle ${pebble.caFile} -m a@example.com`,
  );
  await sh("acme.sh --install-cert -d sh.test --fullchain-file /etc/ssl/sh.crt --key-file /etc/ssl/sh.key");
  writeFile(
    "/etc/dehydrated/conf.d/test.sh",
    `CA=${pebble.directory}\nWELLKNOWN=/var/www/html/.well-known/acme-challenge\n`,
  );
  writeFile("/etc/dehydrated/domains.txt", "dry.test\n");
  await sh("mkdir -p /var/www/html/.well-known/acme-challenge && dehydrated --cron --accept-terms");
  const own = await opensslCertificate(["own.test"], "p256", 5);
  site("sh.test", "/etc/ssl/sh.crt", "/etc/ssl/sh.key");
  site(
    "dry.test",
    "/var/lib/dehydrated/certs/dry.test/fullchain.pem",
    "/var/lib/dehydrated/certs/dry.test/privkey.pem",
  );
  site("own.test", own.cert, own.key);
  await systemctl("restart", "nginx");

  const certctl = hostCommand();
  const renewers = ({ sites }) =>
    Object.fromEntries(sites.map(({ names, renewedBy }) => [names[0], renewedBy ?? "no TLS"]));
  const others = { "bot.test": "certbot", "sh.test": "acme.sh", "dry.test": "dehydrated" };
  const report = await certctl.json("scan");
  expect(renewers(report)).toEqual({ ...others, "own.test": "nobody", "plain.test": "no TLS" });

  const asNobody = JSON.parse(
    (
      await runOk("setpriv", [
        "--reuid=65534",
        "--regid=65534",
        "--clear-groups",
        "env",
        "HOME=/nonexistent",
        "certctl",
        "scan",
        "--json",
      ])
    ).stdout,
  );
  expect(asNobody.sites.find(({ names }) => names[0] === "sh.test")).toMatchObject({
    renewedBy: "unknown",
    certificate: { serial: serialOf("/etc/ssl/sh.crt") },
  });
  expect(asNobody.unread).toMatchObject([{ hint: expect.stringMatching(/sudo/) }]);

  for (const { command } of report.sites.filter(({ problem }) => problem)) await certctl.paste(command);
  expect(renewers(await certctl.json("scan"))).toEqual({
    ...others,
    "own.test": "certctl",
    "plain.test": "certctl",
  });
  expect(
    (await httpsRequest(443, { servername: "plain.test", ca: certctl.live("plain.test").ca })).status,
  ).toBeLessThan(500);
  expect((await handshake(443, { servername: "own.test" })).serial).toBe(
    serialOf(certctl.live("own.test").cert),
  );

  const { stderr } = await certctl.ok("issue", "sh.test", "--nginx");
  expect((await certctl.run("check")).stdout).toMatch(/WARNING: sh.test: acme.sh still renews/);
  await sh(/Stop that with: (.*)/.exec(stderr)[1]);
  await certctl.ok("check");
});

test("after a restore onto a host with other user ids, the key belongs to the user that was named", async () => {
  const [certctl, dir, backup] = [hostCommand(), scratch(), scratch()];
  await sh("useradd -u 2001 mailer");
  await certctl.ok("issue", "mail.test", "--self-signed");
  await certctl.ok("install", "mail.test", "files", "--dir", dir, "--owner", "mailer", "--group", "mailer");
  await certctl.ok("store", "copy", "--to", backup);
  await sh(`rm -r ${certctl.home} ${dir}/*; userdel mailer; useradd -u 2001 stranger`);
  await certctl.ok("store", "copy", "--from", backup);
  expect(await certctl.run("renew")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no user named mailer/),
  });
  await sh("useradd -u 2002 mailer");
  await certctl.ok("renew");
  expect(statSync(`${dir}/privkey.pem`)).toMatchObject({ uid: 2002, gid: 2002 });
});

test("a site that is only on another port is left out of the file, and is not given port 80's site", async () => {
  site("blog.test");
  const status = "server { listen 127.0.0.1:8081; server_name status.test; return 200 status; }";
  enableSite("status", status);
  await systemctl("start", "nginx");
  await sh("certctl ca init");
  const { stdout: file } = await sh("certctl scan --print");
  expect(file).toMatch(/# Left out: status.test: .*127.0.0.1:8081/);
  await expect(sh("certctl issue status.test --nginx --edit-config")).rejects.toThrow(/add `listen 80;`/);

  writeFile("/etc/nginx/sites-available/status", status.replace("{", "{ listen 80;"));
  await sh("systemctl reload nginx && certctl issue status.test --nginx --edit-config");
  expect(
    (await sh("curl -sk --noproxy '*' --resolve status.test:443:127.0.0.1 https://status.test/")).stdout,
  ).toBe("status");
});
