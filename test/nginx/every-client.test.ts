// "Verified" on a real nginx: does every client get the certificate? OpenSSL is the judge.
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  freePort,
  httpsRequest,
  openssl,
  readText,
  scratch,
  serialOf,
  startNginx,
  writeFile,
} from "../harness/index.ts";
import { prepare } from "../harness/library.ts";
import { NAME, oldFiles, oneSite, withCa } from "../harness/scenes/nginx-site.ts";
import { shownTo } from "../harness/scenes/openssl-clients.ts";

const WWW = `www.${NAME}`;

/** A running nginx whose sites may use `ours`, the files that a certificate for these names is to replace. */
async function serving(names: string[], sites: (port: number, ours: string) => string) {
  const [certctl, old, port] = await Promise.all([withCa(), oldFiles(names), freePort()]);
  await prepare(certctl, (library) => library.issue({ name: NAME, names }));
  const nginx = await startNginx({ http: sites(port, old.directives) });
  const install = (...more: string[]) =>
    certctl.ok("install", NAME, "nginx", "--config", nginx.config, ...more);
  return { certctl, old, port, nginx, install, address: `127.0.0.1:${port}` };
}

const site = (listen: string | number, name: string, rest: string) =>
  `server { listen ${typeof listen === "number" ? `127.0.0.1:${listen}` : listen} ssl; server_name ${name}; ${rest} }`;

async function expiredFiles(name: string) {
  const files = await oldFiles([name]);
  writeFile(files.cert, await openssl("x509", "-in", files.cert, "-key", files.key, "-days", -1));
  return { ...files, serial: serialOf(files.cert) };
}

test("www is in no TLS block: critical, with the file that answers, until the hint is followed", async () => {
  const other = await oldFiles(["other.test"]);
  const plain = await freePort();
  const { certctl, install, address, port } = await serving(
    [NAME, WWW],
    (port, ours) => `${site(port, "other.test", other.directives)} ${site(port, NAME, ours)}
      server { listen 127.0.0.1:${plain}; server_name ${WWW}; }`,
  );

  const { output } = await install();
  expect(output).toContain(
    `not verified: ${WWW} is answered on ${address} with another certificate (${other.cert})`,
  );
  expect(await shownTo("default", address, NAME)).toBe(certctl.serial());
  expect(await shownTo("default", address, WWW)).toBe(other.serial);
  expect(await certctl.run("check")).toMatchObject({ code: 2, output: expect.stringContaining(other.cert) });

  expect(output).toContain("--edit-config");
  expect((await install("--edit-config", "--https-port", String(port))).output).not.toContain("not verified");
  expect(await shownTo("default", address, WWW)).toBe(certctl.serial());
  await certctl.ok("check");
});

test("an expired certificate under our wildcard is critical, and a name without a TLS site is not", async () => {
  const [other, expired, plain] = await Promise.all([
    oldFiles(["other.test"]),
    expiredFiles(WWW),
    freePort(),
  ]);
  const sites = (port: number, ours: string) => `${site(port, "other.test", other.directives)}
    ${site(port, `app.${NAME}`, ours)} server { listen 127.0.0.1:${plain}; server_name plain.${NAME}; }`;
  const { certctl, nginx, old, install, address, port } = await serving([`*.${NAME}`], sites);
  expect((await install()).output).toContain("is serving it");

  nginx.configure({ http: sites(port, old.directives) + site(port, WWW, expired.directives) });
  await nginx.reload();
  expect(await shownTo("default", address, WWW)).toBe(expired.serial);
  const check = await certctl.run("check");
  expect(check.code).toBe(2);
  expect(check.output).toContain(`(${expired.cert}), which expired`);
});

test("a sound certificate for our second name is only watched, until it is no longer sound", async () => {
  const [sound, expired] = await Promise.all([oldFiles([WWW]), expiredFiles(WWW)]);
  const { certctl, nginx, old, install, address } = await serving(
    [NAME, WWW],
    (port, ours) => site(port, NAME, ours) + site(port, WWW, sound.directives),
  );
  const { output } = await install("--dir", old.dir);
  expect(output).toContain("is serving it");
  expect(output).toContain(sound.cert);
  await certctl.ok("check");

  writeFile(sound.cert, readText(expired.cert));
  writeFile(sound.key, readText(expired.key));
  await nginx.reload();
  expect(await shownTo("default", address, WWW)).toBe(expired.serial);
  expect(await certctl.run("check")).toMatchObject({ code: 2, output: expect.stringContaining(sound.cert) });
});

test("another site holds one address of the port: critical until our site listens there too", async () => {
  const other = await oldFiles(["other.test"]);
  const sites = (port: number, ours: string) =>
    site(port, NAME, ours) + site(`127.0.0.2:${port}`, "other.test", other.directives);
  const { certctl, nginx, old, install, port } = await serving([NAME], sites);
  const second = `127.0.0.2:${port}`;

  const { output } = await install();
  expect(output).toContain(
    `not verified: ${NAME} is answered on ${second} with another certificate (${other.cert})`,
  );
  expect(output).toContain(`listen on ${second} too`);
  expect(await shownTo("default", second, NAME)).toBe(other.serial);
  expect((await certctl.run("check")).code).toBe(2);

  nginx.configure({ http: sites(port, `listen ${second}; ${old.directives}`) });
  await nginx.reload();
  expect(await shownTo("default", second, NAME)).toBe(certctl.serial());
  await certctl.ok("check");
});

test("another program holds one address of the port", async () => {
  const expired = await expiredFiles(NAME);
  const { certctl, install, port } = await serving([NAME], (port, ours) => site(port, NAME, ours));
  const second = `127.0.0.2:${port}`;
  const stranger = await startNginx({ http: site(second, NAME, expired.directives) });

  expect((await install()).output).toMatch(
    /not verified: .* on 127.0.0.2:\d+ with another certificate, which expired/,
  );
  expect(await shownTo("default", second, NAME)).toBe(expired.serial);
  expect((await certctl.run("check")).code).toBe(2);
  await stranger.stop();
  await certctl.ok("check");
});

test("ciphers for RSA alone: a P-256 key is rolled back, and the hint's key type is served to all", async () => {
  const [certctl, old, port] = await Promise.all([withCa(NAME), oldFiles([NAME], "rsa2048"), freePort()]);
  const nginx = await startNginx({
    http: site(
      port,
      NAME,
      `${old.directives} ssl_protocols TLSv1.2 TLSv1.3; ssl_ciphers ECDHE-RSA-AES128-GCM-SHA256;`,
    ),
  });
  const address = `127.0.0.1:${port}`;

  const refused = await certctl.run("install", NAME, "nginx", "--config", nginx.config);
  expect(refused).toMatchObject({
    code: 1,
    output: expect.stringMatching(/TLS 1.2 clients.*--key-type rsa2048/s),
  });
  expect(await shownTo("tls12", address, NAME)).toBe(old.serial);

  expect((await certctl.ok("issue", NAME, "--key-type", "rsa2048")).output).toContain("is serving it");
  for (const client of ["default", "tls12", "rsa"] as const)
    expect(await shownTo(client, address, NAME)).toBe(certctl.serial());
});

test("a change of key type warns of the clients that it leaves behind, and stays", async () => {
  const { certctl, nginx, port, install } = await oneSite();
  await nginx.start();
  await certctl.ok(...install);

  const { output } = await certctl.ok("issue", NAME, "--key-type", "rsa2048");
  expect(output).toMatch(/is serving it.*ECDSA-only clients cannot use/s);
  expect(await shownTo("rsa", `127.0.0.1:${port}`, NAME)).toBe(certctl.serial());
  expect(await shownTo("ecdsa", `127.0.0.1:${port}`, NAME)).toBeUndefined();
});

test("a listener that rejects loopback: the cause is named, and --verify gets past it", async () => {
  const [certctl, old, port, open] = await Promise.all([withCa(NAME), oldFiles(), freePort(), freePort()]);
  const nginx = await startNginx({
    main: `load_module modules/ngx_stream_module.so;
      stream { ${old.directives}
        server { listen 127.0.0.1:${port} ssl; deny all; return ok; }
        server { listen 127.0.0.1:${open} ssl; return ok; } }`,
  });
  const install = ["install", NAME, "nginx", "--config", nginx.config, "--verify-timeout", "1s"];

  const { code, output } = await certctl.run(...install);
  expect(code).toBe(1);
  expect(output).toMatch(/turns away connections from this host.*--verify HOST:PORT/s);
  expect(output).not.toContain("container");
  expect(await shownTo("default", `127.0.0.1:${open}`, NAME)).toBe(old.serial);

  expect((await certctl.ok(...install, "--verify", `127.0.0.1:${open}`)).output).toContain("is serving it");
  expect(await shownTo("default", `127.0.0.1:${open}`, NAME)).toBe(certctl.serial());
});

test("of two overlapping library calls for one path, one gets PATH_CONFLICT and leaves no target", async () => {
  const { certctl, nginx, port } = await oneSite();
  await nginx.start();
  const names = [NAME, "twin"];
  await prepare(certctl, async (library) => {
    await library.issue({ name: "twin", names: [NAME] });
    const results = await Promise.allSettled(
      names.map((name) => library.install(name, { type: "nginx", config: nginx.config })),
    );
    expect(results.filter(({ status }) => status === "rejected")).toMatchObject([
      { reason: { code: "PATH_CONFLICT" } },
    ]);
    const winner = names[results.findIndex(({ status }) => status === "fulfilled")];
    const reloads = nginx.reloads();
    expect((await library.renew()).ok).toBe(true);
    expect(nginx.reloads()).toBe(reloads);
    expect(await shownTo("default", `127.0.0.1:${port}`, NAME)).toBe(certctl.serial(winner));
  });
});

test("a CRL file that the configuration does not name is not verified, until it does", async () => {
  const [ca, crl] = [join(scratch(), "clients.pem"), join(scratch(), "clients.crl")];
  const { certctl, nginx, http, install } = await oneSite(
    `ssl_verify_client on; ssl_client_certificate ${ca};`,
  );
  writeFile(ca, readText(certctl.live(NAME).ca));
  await nginx.start();

  const { output } = await certctl.ok(...install, "--ca-file", ca, "--crl-file", crl);
  expect(output).toMatch(/not verified: .* revoked clients get in/);
  expect(output).toContain(`Set ssl_crl to ${crl}`);
  expect((await certctl.run("check")).code).toBe(2);

  nginx.configure({ http: `ssl_crl ${crl}; ${http}` });
  await nginx.reload();
  await certctl.ok("check");
});

test("a revoked client is shut out although the CRL came late, and nobody reloaded", async () => {
  const [ca, crl] = [join(scratch(), "clients.pem"), join(scratch(), "clients.crl")];
  const { certctl, nginx, http, install, port } = await oneSite(
    `ssl_verify_client on; ssl_verify_depth 2; ssl_client_certificate ${ca}; location / { return 200; }`,
  );
  writeFile(ca, readText(certctl.live(NAME).ca));
  await nginx.start();
  await certctl.ok(...install, "--ca-file", ca);
  await certctl.ok("issue", "alice", "--client");
  const { fullchain, key } = certctl.live("alice");
  const alice = { servername: NAME, ca: readText(ca), cert: readText(fullchain), key: readText(key) };
  expect(await certctl.run("revoke", "alice")).toMatchObject({
    code: 1,
    output: expect.stringContaining("has no current CRL of the CA default"),
  });

  await certctl.ok(...install, "--crl-file", crl);
  nginx.configure({ http: `ssl_crl ${crl}; ${http}` });
  expect((await httpsRequest(port, alice)).status).toBe(200);
  expect(await certctl.run("check")).toMatchObject({
    code: 2,
    output: expect.stringContaining("has not been reloaded"),
  });
  await certctl.ok("renew");
  expect((await httpsRequest(port, alice)).status).toBe(400);
  await certctl.ok("check");
});

test("files that nginx does not load do not hide a default site's expired certificate", async () => {
  const expired = await expiredFiles(NAME);
  const { certctl, install, nginx, address } = await serving([NAME], (port) =>
    site(port, "_", expired.directives),
  );
  const dir = scratch();
  await install("--dir", dir);
  expect(await shownTo("default", address, NAME)).toBe(expired.serial);
  const { code, output } = await certctl.run("check");
  expect(code).toBe(2);
  expect(output).toContain(`(${expired.cert}), which expired`);
  expect(output).toContain(`Point the site's ssl_certificate at ${dir}`);
  const ours = `ssl_certificate ${dir}/fullchain.pem; ssl_certificate_key ${dir}/privkey.pem;`;
  writeFile(nginx.config, readText(nginx.config).replace(expired.directives, ours));
  await certctl.ok("renew");
  expect(await shownTo("default", address, NAME)).toBe(certctl.serial());
  await certctl.ok("check");
});
