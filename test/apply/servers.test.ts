// `apply` with real servers, judged by handshakes.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test, vi } from "vitest";
import { failureOf } from "../harness/acme-site.ts";
import {
  freePort,
  freePorts,
  freshName,
  handshake,
  opensslCertificate,
  type Pebble,
  readText,
  scratch,
  serialOf,
  startHaproxy,
  startNginx,
  startPebble,
  writeFile,
} from "../harness/index.ts";
import { applyHost } from "../harness/scenes/apply-host.ts";

let pebble: Pebble;
let acme: object;
beforeAll(async () => {
  vi.stubEnv("no_proxy", "*");
  pebble = await startPebble();
  acme = { directory: pebble.directory, directoryCa: pebble.caFile, agreeTos: true };
});

const SITES = ["a.test", "b.test", "c.test", "d.test"];
const tlsSite = (port: number, dir: string, name: string, more = "") =>
  `server { listen 127.0.0.1:${port} ssl; server_name ${name}; ${more}
    ssl_certificate ${dir}/${name}/fullchain.pem; ssl_certificate_key ${dir}/${name}/privkey.pem; }\n`;

/** A running nginx, whose configuration is then given sites with files that do not exist yet. */
async function nginxHost(more = "") {
  const [host, port, nginx] = await Promise.all([applyHost(), freePort(), startNginx({})]);
  return {
    ...host,
    port,
    nginx,
    entry: (name: string) => ({ names: [name], install: [{ type: "nginx", config: nginx.config }] }),
    configure: (names: string[]) =>
      nginx.configure({ http: names.map((name) => tlsSite(port, nginx.dir, name, more)).join("") }),
  };
}

test("new nginx sites share one reload, and a later one leaves them as they are", async () => {
  const { nginx, port, entry, configure, ...host } = await nginxHost();
  configure(SITES);
  await host.apply(SITES.map(entry));
  for (const name of SITES) await host.expectServed(port, name);
  await host.expectSettled(SITES.map(entry));
  expect(nginx.reloads()).toBe(1);

  const more = [...SITES, "e.test", "f.test"];
  configure(more);
  const { certificates } = await host.apply(more.map(entry));
  expect(certificates.map(({ action }) => action)).toEqual([
    ...SITES.map(() => "unchanged"),
    "issued",
    "issued",
  ]);
  for (const name of more) await host.expectServed(port, name);
  expect(nginx.reloads()).toBe(2);
});

test("new HAProxy sites share one reload, and so do later ones", async () => {
  const [host, port, plain, dir] = [await applyHost(), await freePort(), await freePort(), scratch()];
  const base = `frontend plain\n bind 127.0.0.1:${plain}\n`;
  const haproxy = await startHaproxy({ body: base });
  const pem = (name: string) => join(dir, `${name}.pem`);
  for (const [round, names] of [SITES, [...SITES, "e.test", "f.test"]].entries()) {
    const crts = names.map((name) => `crt ${pem(name)}`).join(" ");
    haproxy.configure({ body: `${base}frontend web\n bind 127.0.0.1:${port} ssl ${crts}` });
    const entries = names.map((name) => ({
      names: [name],
      install: [{ type: "haproxy", config: haproxy.config, pem: pem(name) }],
    }));
    await host.apply(entries);
    for (const name of names) await host.expectServed(port, name);
    // The first pass after a neighbour's file appears notes what it saw of the older sites.
    if (round > 0) expect((await host.apply(entries)).changed).toBe(false);
    await host.expectSettled(entries);
    expect(haproxy.reloads()).toBe(round + 1);
  }
});

test("a renamed certificate takes over its site only with prune, and only if it can be had", async () => {
  const { nginx, port, entry, configure, ...host } = await nginxHost();
  configure(["a.test"]);
  await host.apply([entry("a.test")]);
  const renamed = { ...entry("a.test"), name: "shop" };
  expect(await failureOf(host.apply([renamed]))).toMatchObject({
    code: "PATH_CONFLICT",
    hint: expect.stringContaining("--prune"),
  });

  // Pebble does not look in this folder.
  const failed = await host.attempt([{ ...renamed, acme: { ...acme, webroot: scratch() } }], { prune: true });
  expect(failed).toMatchObject({ ok: false, unlisted: [{ name: "a.test" }] });
  await host.certctl.renew({ force: true });
  await host.expectServed(port, "a.test");

  await host.apply([renamed], { prune: true });
  expect(await host.names()).toEqual(["shop"]);
  await host.expectServed(port, "a.test", { name: "shop" });
  await host.expectSettled([renamed]);
});

test("new ACME sites whose files are missing take two reloads in all, though one order fails", async () => {
  const { nginx, port, entry, configure, ...host } = await nginxHost(
    `listen 127.0.0.1:${pebble.httpPort}; root ${scratch()};`,
  );
  const names = [freshName(), freshName(), freshName()];
  const entries = names.map((name) => ({ ...entry(name), acme }));
  configure(names);
  await pebble.dns.manage("set-servfail", { host: `${names[2]}.` });
  const { certificates } = await host.attempt(entries);
  expect(certificates.map(({ action }) => action)).toEqual(["issued", "issued", "failed"]);
  expect(nginx.reloads()).toBe(2);
  expect((await nginx.check()).code).toBe(0);

  await pebble.dns.manage("clear-servfail", { host: `${names[2]}.` });
  await host.apply(entries);
  for (const name of names) await host.expectServed(port, name, { ca: pebble.rootPem });
  await host.expectSettled(entries);
  expect(nginx.reloads()).toBe(3);
});

test("new ACME sites whose files are missing can be edited too", async () => {
  const { nginx, port, entry, configure, ...host } = await nginxHost(
    `listen 127.0.0.1:${pebble.httpPort}; root ${scratch()};`,
  );
  const names = [freshName(), freshName()];
  const entries = names.map((name) => ({ ...entry(name), acme, editConfig: true, httpsPort: port }));
  configure(names);
  await host.apply(entries);
  for (const name of names) await host.expectServed(port, name, { ca: pebble.rootPem });
  expect(readText(nginx.config)).toContain(`include certctl/${names[1]}`);
  await host.expectSettled(entries);
});

test("editConfig takes two HTTP sites in one file to HTTPS, once", async () => {
  const [host, httpsPort, names] = [await applyHost(), await freePort(), [freshName(), freshName()]];
  const block = (name: string) =>
    `server {\n listen 127.0.0.1:${pebble.httpPort};\n server_name ${name};\n return 200 "${name}";\n}\n`;
  const nginx = await startNginx({ http: names.map(block).join("") });
  const entries = (editConfig?: boolean) =>
    names.map((name) => ({
      names: [name],
      acme,
      editConfig,
      httpsPort,
      install: [{ type: "nginx", config: nginx.config }],
    }));
  const before = readText(nginx.config);
  const refusal = await failureOf(host.apply(entries()));
  expect(refusal.message + refusal.hint).toContain("editConfig: true");
  const plan = await host.apply(entries(true), { dryRun: true });
  expect(plan.certificates[1].changes).toContain(`Editing ${nginx.config}`);
  expect(readText(nginx.config)).toBe(before);

  await host.apply(entries(true));
  for (const name of names) await host.expectServed(httpsPort, name, { ca: pebble.rootPem });
  const [edited, reloads] = [readText(nginx.config), nginx.reloads()];
  await host.expectSettled(entries(true));
  expect([readText(nginx.config), nginx.reloads()]).toEqual([edited, reloads]);

  // Pruning leaves a server that can restart, and that still serves what it did.
  const served = serialOf(host.cli.live(names[1]).cert);
  await host.apply(entries(true).slice(0, 1), { prune: true });
  await nginx.reload();
  expect((await handshake(httpsPort, { servername: names[1] })).serial).toBe(served);

  const renamed = [{ ...entries(true)[0], name: "shop" }];
  await host.apply(renamed, { prune: true });
  await nginx.reload();
  await host.expectServed(httpsPort, names[0], { name: "shop", ca: pebble.rootPem });
  await host.expectSettled(renamed);
});

/** Four HTTP sites in one file, whose entries allow an edit. */
async function httpSites(more = (_name: string) => "") {
  const [host, [plain, httpsPort]] = [await applyHost(), await freePorts(2)];
  const block = (name: string) =>
    `server {\n listen 127.0.0.1:${plain};\n server_name ${name};\n ${more(name)}\n}\n`;
  const nginx = await startNginx({ http: SITES.map(block).join("") });
  const install = [{ type: "nginx", config: nginx.config, editConfig: true, httpsPort }];
  return { host, nginx, httpsPort, entries: SITES.map((name) => ({ names: [name], install })) };
}

test("the edits of many sites take one reload, and each can be taken out alone", async () => {
  const { host, nginx, httpsPort, entries } = await httpSites();
  const before = readText(nginx.config);
  await host.apply(entries);
  expect(nginx.reloads()).toBe(1);
  for (const name of SITES) await host.expectServed(httpsPort, name);
  await host.expectSettled(entries);
  for (const name of SITES.toReversed()) await host.cli.ok("uninstall", name, "nginx", "--edit-config");
  expect(readText(nginx.config)).toBe(before);
});

test.each([
  ["refuses", "ssl_ciphers DEFAULT:@SECLEVEL=5;", "CONFIG_REJECTED", 2],
  ["does not serve", "ssl_conf_command SignatureAlgorithms RSA-PSS+SHA256;", "VERIFY_FAILED", 3],
])("an edit that nginx %s holds back no other", async (_, line, code, reloads) => {
  const { host, nginx, httpsPort, entries } = await httpSites((name) => (name === SITES[1] ? line : ""));
  const { certificates } = await host.attempt(
    entries.with(1, { ...entries[1], install: [{ ...entries[1].install[0], verifyTimeout: "1s" }] }),
  );
  expect(certificates.map(({ action, error }) => [action, error?.code])).toEqual(
    SITES.map((name) => ["issued", name === SITES[1] ? code : undefined]),
  );
  expect(nginx.reloads()).toBe(reloads);
  await nginx.reload();
  for (const name of SITES.toSpliced(1, 1)) await host.expectServed(httpsPort, name);
  expect(readText(nginx.config)).not.toContain(`certctl/${SITES[1]}`);
});

test("editConfig gives an HTTP frontend of HAProxy two certificates, once", async () => {
  const [host, [plain, httpsPort]] = [await applyHost(), await freePorts(2)];
  const haproxy = await startHaproxy({
    body: `frontend web\n  bind 127.0.0.1:${plain}\n  http-request return status 200\n`,
  });
  const install = [{ type: "haproxy", config: haproxy.config, editConfig: true, httpsPort }];
  const entries = SITES.slice(0, 2).map((name) => ({ names: [name], install }));
  const file = writeFile(host.file, JSON.stringify({ certificates: entries }));
  expect((await host.cli.ok("apply", "-v", file)).output.match(/Activating/g)).toHaveLength(1);
  for (const name of SITES.slice(0, 2)) await host.expectServed(httpsPort, name);
  await host.expectSettled(entries);
});

test("a change of solver is told once", async () => {
  const said: string[] = [];
  const host = await applyHost({ onEvent: ({ message }) => said.push(message) });
  const names = [freshName()];
  await host.apply([{ names, acme: { ...acme, standalone: true, httpPort: pebble.httpPort } }]);
  const report = await host.apply([{ names, acme: { ...acme, webroot: "." } }]);
  expect(JSON.stringify(report)).toContain("how its challenges are answered");
  expect(said.filter((message) => message.includes("certctl renew --dry-run"))).toEqual([]);
});

test("each solver prints as it was given, and one that is left out returns to the default", async () => {
  const host = await applyHost();
  const txt = (action: string, fields: string) =>
    `curl -sf --noproxy '*' -d "{\\"host\\":\\"$CERTCTL_RECORD_NAME.\\"${fields}}" ${pebble.dns.managementUrl}/${action}`;
  const solvers = [
    {
      standalone: true,
      httpPort: pebble.httpPort,
      httpAddress: "127.0.0.1",
      preHook: "true",
      postHook: "true",
    },
    { tlsAlpn: true, tlsPort: pebble.tlsPort },
    {
      dnsHook: txt("set-txt", ',\\"value\\":\\"$CERTCTL_RECORD_VALUE\\"'),
      dnsResolver: pebble.dns.address,
      dnsTimeout: "20s",
    },
  ];
  const entries = solvers.map((solver) => ({ names: [freshName()], acme: { ...acme, ...solver } }));
  await host.apply(entries);
  await host.expectSettled(entries);

  // A change of solver orders nothing, so these need no server.
  const [first, ...rest] = entries;
  writeFile(
    join(host.cli.cwd, "tsig.key"),
    'key "k" { algorithm hmac-sha256; secret "c2VjcmV0c2VjcmV0c2VjcmV0"; };',
    0o600,
  );
  writeFile(join(host.cli.cwd, "token"), "CF_DNS_API_TOKEN=test-data\n", 0o600);
  for (const solver of [
    { webroot: "." },
    { dnsRfc2136: { server: pebble.dns.address, keyFile: "tsig.key", zone: "test" } },
    { dns: "cloudflare", dnsCredentials: "token" },
    {},
  ]) {
    const changed = [{ ...first, acme: { ...acme, ...solver } }, ...rest];
    expect((await host.apply(changed)).certificates[0].action, JSON.stringify(solver)).toBe("updated");
    await host.expectSettled(changed);
  }
});

test("sites that shared a certificate each get their own, and the default outlasts each uninstall", async () => {
  const [host, [plain, httpsPort]] = [await applyHost(), await freePorts(2)];
  const [first, old] = [
    await opensslCertificate(["old.test"]),
    await opensslCertificate(["c.test", "d.test"]),
  ];
  const secure = ({ cert, key }) =>
    `listen 127.0.0.1:${httpsPort} ssl;\n ssl_certificate ${cert};\n ssl_certificate_key ${key};`;
  const block = (name: string, lines: string) => `server {\n ${lines}\n server_name ${name};\n}\n`;
  const nginx = await startNginx({
    http: [
      ...["a.test", "b.test"].map((name) => block(name, `listen 127.0.0.1:${plain};`)),
      block("old.test", secure(first)),
      ...["c.test", "d.test"].map((name) => block(name, secure(old))),
    ].join(""),
  });
  const before = [readText(nginx.config), readText(old.cert)];
  const install = [{ type: "nginx", config: nginx.config, editConfig: true, httpsPort }];
  await host.apply(SITES.map((name) => ({ names: [name], install })));
  for (const name of SITES) await host.expectServed(httpsPort, name);
  for (const name of SITES) {
    await host.cli.ok("uninstall", name, "nginx", "--edit-config");
    expect((await handshake(httpsPort)).serial, name).toBe(serialOf(first.cert));
  }
  expect([readText(nginx.config), readText(old.cert)]).toEqual(before);
  expect(existsSync(join(nginx.dir, "certctl"))).toBe(false);
});

test.each([
  ["the user's", true],
  ["our own", false],
])("a certificate for two sites, in %s files, is split and merged again", async (_, hasTls) => {
  const names = ["b.test", "c.test"];
  const [host, [plain, httpsPort], old] = await Promise.all([
    applyHost(),
    freePorts(2),
    opensslCertificate(names),
  ]);
  const tls = `listen 127.0.0.1:${httpsPort} ssl;\n ssl_certificate ${old.cert};\n ssl_certificate_key ${old.key};`;
  const block = (name: string) =>
    `server {\n listen 127.0.0.1:${plain};\n server_name ${name};\n ${hasTls ? tls : ""}\n}\n`;
  const nginx = await startNginx({ http: names.map(block).join("") });
  const install = [{ type: "nginx", config: nginx.config, editConfig: true, httpsPort }];
  const [one, two] = [[{ names, install }], names.map((name) => ({ names: [name], install }))];
  await host.apply(one);
  expect((await failureOf(host.attempt(two.slice(0, 1)))).message).toContain("also serves c.test");

  const { certificates } = await host.apply(two);
  expect(certificates.find(({ name }) => name === "b.test").changes).toEqual([
    "Changing its names from b.test, c.test to b.test",
  ]);
  for (const name of names) await host.expectServed(httpsPort, name);
  await host.expectSettled(two);

  await host.apply(one, { prune: true });
  await nginx.reload();
  for (const name of names) await host.expectServed(httpsPort, name, { name: "b.test" });
});
