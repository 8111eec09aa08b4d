// Edits of a real HAProxy's configuration, judged by curl: first the adapter's alone, then whole commands.
import { readFileSync, symlinkSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { liveHost } from "../../packages/core/src/host/live.ts";
import { haproxyAdapter } from "../../packages/haproxy-adapter/src/adapter.ts";
import {
  command,
  createHaproxy,
  freePorts,
  freshName,
  handshake,
  haproxyConfig,
  httpsRequest,
  listen,
  opensslCertificate,
  readText,
  run,
  scratch,
  startPebble,
  writeFile,
} from "../harness/index.ts";

const adapter = haproxyAdapter(liveHost);

const TOKEN = "/.well-known/acme-challenge/token";
const IS_TOKEN = "{ path_beg /.well-known/acme-challenge/ }";
const certificates = {};
let app: number;
let solver: number;

beforeAll(async () => {
  for (const name of ["a.test", "b.test", "old.test"]) certificates[name] = await opensslCertificate([name]);
  app = await listen(createServer((request, response) => response.end(`app ${request.url}`)));
  solver = await listen(createServer((request, response) => response.end(`solver ${request.url}`)));
});

const bytes = (path: string) => readFileSync(path, "latin1");
const apply = (changes) => {
  for (const { path, after } of changes) writeFile(path, Buffer.from(after, "latin1"));
};

/** In `body`, HTTP, HTTPS and OLD stand for the two ports and for another site's certificate. */
async function site(body: string, { reshape = (text: string) => text, args = [] as string[] } = {}) {
  const dir = scratch();
  const [http, https] = await freePorts(2);
  const values = { HTTP: http, HTTPS: https, OLD: certificates["old.test"].combined, SOLVER: solver };
  const expand = (text: string) => text.replace(/\b(HTTPS?|OLD|SOLVER)\b/g, (word) => values[word]);
  const whole = `${expand(body)}\n\nbackend app\n  server app 127.0.0.1:${app}`;
  const text = Buffer.from(reshape(haproxyConfig(dir, { body: whole })), "latin1");
  const haproxy = createHaproxy({ dir, text, args });
  const config = [haproxy.config, ...args.filter((arg) => arg !== "-f")];

  const propose = (name = "a.test", wishes = {}, options = {}, names = [name]) =>
    adapter.proposeEdit(
      { name, names, keyType: "p256", forServers: true },
      { config, hasReloadCommand: false, ...options },
      {
        ...{ eager: true, redirect: true, httpsPort: https, folder: join(dir, `it's "${name}" é`) },
        ...{ challenges: { webroots: [], port: solver }, ...wishes },
      },
    );
  /** The status, then the page or where it leads. */
  async function get(url: string, ...more: string[]) {
    const { hostname, protocol } = new URL(url);
    const trust = protocol === "https:" ? ["--cacert", certificates[hostname].cert] : [];
    const target = `::127.0.0.1:${protocol === "https:" ? https : http}`;
    const format = "\n%{http_code} %{redirect_url}";
    const { stdout } = await run("curl", [
      "-s",
      "--noproxy",
      "*",
      "--connect-to",
      target,
      "-w",
      format,
      ...trust,
      ...more,
      url,
    ]);
    const status = stdout.slice(stdout.lastIndexOf("\n") + 1).trim();
    return status === "200" ? stdout.slice(0, stdout.lastIndexOf("\n")) : status;
  }
  async function load() {
    const { code, output } = await haproxy.check();
    expect({ code, complaints: output.match(/.*(WARNING|ALERT).*/g) }).toEqual({ code: 0, complaints: null });
    await (haproxy.pid() ? haproxy.reload() : haproxy.start());
  }
  async function edit(name = "a.test") {
    const proposal = await propose(name);
    writeFile(proposal.placement.files[0].path, readText(certificates[name].combined), 0o600);
    apply(proposal.changes);
    await load();
    return proposal;
  }
  const withdraw = async (name = "a.test") => apply(await adapter.withdrawEdit(name, { config }));
  const entrances = async () => (await adapter.readRoutes({ config })).entrancesFor(["a.test"]);
  return { haproxy, http, https, expand, propose, get, load, edit, withdraw, entrances };
}

const frontend = (...rules: string[]) =>
  ["frontend web", "bind 127.0.0.1:HTTP", ...rules, "default_backend app"].join("\n  ");
const OWN_ROUTE = `use_backend acme if ${IS_TOKEN}`;
const ACME = "\nbackend acme\n  server acme 127.0.0.1:SOLVER";

describe("a site reaches HTTPS, other names answer as before, and withdrawing gives back every byte", () => {
  test.each([
    ["a plain frontend", frontend()],
    ["a listen section", "listen web\n  bind 127.0.0.1:HTTP name web id 7 # ours\n  use_backend app if TRUE"],
    [
      "a deny of dot files",
      frontend("http-request deny if { path_beg /. }", "http-request set-header Host x"),
    ],
    ["an old redirect with no condition", frontend("redirect scheme https code 301   # always")],
    [
      "old redirects with alternatives",
      frontend(
        "redirect location /x if { path_beg /. } || { path /y }",
        "redirect location /z unless { path /page }",
      ),
    ],
    ["a redirect that would loop", frontend("http-request redirect scheme https")],
    [
      "tcp-request rules",
      frontend(
        "tcp-request connection accept",
        "tcp-request inspect-delay 1s",
        "tcp-request content reject if { path_beg /. }",
      ),
    ],
    [
      "rules in .if blocks",
      frontend(
        ".if 1",
        "http-request deny if { path_beg /. }",
        "use_backend app if TRUE",
        ".else",
        "http-request deny",
        ".endif",
      ),
    ],
    ["defaults that a backend of ours must not inherit", `  default-server check inter 1h\n${frontend()}`],
    [
      "a TLS frontend for another site",
      `${frontend()}\nfrontend tls\n  bind 127.0.0.1:HTTPS ssl crt OLD#x\n  default_backend old\nbackend old`,
    ],
    ["a status page beside the site", `listen stats\n  bind 127.0.0.2:HTTP\n  stats uri /\n${frontend()}`],
  ])("%s", async (_, body) => {
    const { haproxy, get, load, edit, withdraw, propose, entrances } = await site(body);
    const before = bytes(haproxy.config);
    const others = () => Promise.all(["/page", TOKEN].map((path) => get(`http://other.test${path}`)));
    await load();
    const answers = await others();

    await edit();
    expect(await get(`http://a.test${TOKEN}`)).toBe(`solver ${TOKEN}`);
    expect(await get("http://a.test/page?q")).toMatch(/^30\d https:\/\/a.test(:\d+)?\/page\?q$/);
    expect(await get("https://a.test/page")).toBe("app /page");
    expect(await others()).toEqual(answers);
    expect(await entrances()).toMatchObject([{ bound: "127.0.0.1", fault: undefined }]);
    expect(await propose()).toBeUndefined();
    await withdraw();
    expect(bytes(haproxy.config)).toBe(before);
  });
});

test("authentication still guards the site, and a proxy that has ended TLS is not redirected", async () => {
  const users = "userlist users\n  user me insecure-password pw\n";
  const { get, edit } = await site(users + frontend("http-request auth unless { http_auth(users) }"));
  await edit();
  expect(await get(`http://a.test${TOKEN}`)).toBe(`solver ${TOKEN}`);
  expect(await get("https://a.test/")).toBe("401");
  expect(await get("https://a.test/", "-u", "me:pw")).toBe("app /");
  expect(await get("http://a.test/", "-u", "me:pw", "-H", "X-Forwarded-Proto: https")).toBe("app /");
});

test.each([
  ["a.test", "b.test"],
  ["b.test", "a.test"],
])("of two certificates, withdrawing %s leaves %s working", async (gone, kept) => {
  const { haproxy, https, get, load, edit, withdraw } = await site(frontend("redirect scheme https"));
  const before = bytes(haproxy.config);
  await edit("a.test");
  await edit("b.test");
  expect((await handshake(https)).serial).toBe(certificates["a.test"].serial);
  expect(await get(`https://${gone}/`)).toBe("app /");

  await withdraw(gone);
  await load();
  expect(await get(`https://${kept}/`)).toBe("app /");
  expect(await get(`http://${kept}${TOKEN}`)).toBe(`solver ${TOKEN}`);
  expect(await get(`http://${gone}${TOKEN}`)).toMatch(/^302/);
  await withdraw(kept);
  expect(bytes(haproxy.config)).toBe(before);
});

test("CRLF, tabs, Latin-1, a variable, IPv6 and a linked file in a folder", async () => {
  const [folder, real] = [scratch(), join(scratch(), "web")];
  const reshape = (text: string) => text.replaceAll("\n", "\r\n");
  const { haproxy, https, expand, edit, withdraw, get } = await site("", { reshape, args: ["-f", folder] });
  const binds = `\tbind "\${CERTCTL_TEST_IP-127.0.0.1}:HTTP"\n\tbind [::1]:HTTP v6only`;
  const text = reshape(expand(`frontend web # caf\xe9\xa0\n${binds}\n\tdefault_backend app\n`));
  symlinkSync(writeFile(real, Buffer.from(text, "latin1")), join(folder, "web.cfg"));
  const before = [haproxy.config, real].map(bytes);

  const { changes, opens } = await edit();
  expect(changes.map(({ path }) => path)).toEqual([haproxy.config, real]);
  expect(opens).toEqual(["127.0.0.1", "::1"].map((host) => ({ host, port: https })));
  expect(bytes(real)).toContain(`IP-127.0.0.1}:${https}" ssl`);
  expect(bytes(real) + bytes(haproxy.config)).not.toMatch(/[^\r]\n/);
  expect(await get("https://a.test/")).toBe("app /");
  await withdraw();
  expect([haproxy.config, real].map(bytes)).toEqual(before);
});

test("a file with no final newline gets none", async () => {
  const reshape = (text: string) => `${text}frontend web\n  bind 127.0.0.1:80`;
  const { haproxy, propose, withdraw } = await site("", { reshape });
  const before = bytes(haproxy.config);
  apply((await propose()).changes);
  expect(bytes(haproxy.config)).toMatch(/use_backend [^\n]*$/);
  await withdraw();
  expect(bytes(haproxy.config)).toBe(before);
});

test("the route alone loads without a certificate, for a hundred names, on a port that is not taken", async () => {
  const { propose, load, get } = await site(frontend());
  const names = ["*.a.test", "::1", ...Array.from({ length: 100 }, (_, index) => `n${index}.test`)];
  const taken = await propose("a.test", { challenges: { webroots: [], port: app } });
  expect(taken.route.port).toBeGreaterThan(app);
  const proposal = await propose("a.test", {}, {}, names);
  apply(proposal.routeChanges);
  await load();
  expect(await get(`http://n99.test${TOKEN}`)).toBe(`solver ${TOKEN}`);
  expect(await get("http://n99.test/")).toBe("app /");

  writeFile(proposal.placement.files[0].path, readText(certificates["a.test"].combined));
  apply(proposal.changes);
  await load();
  expect(await get("http://x.a.test/")).toMatch(/^308 https:\/\/x.a.test:/);
  expect(await get("http://[::1]/")).toMatch(/^308 https:\/\/\[::1\]:/);
  expect(await get("http://x.y.a.test/")).toBe("app /");
});

test("what works needs no edit, and a route behind a deny does not work", async () => {
  const tls = `bind 127.0.0.1:HTTPS ssl crt ${certificates["a.test"].combined}`;
  const lazy = { eager: false };
  for (const rule of ["", "http-request redirect scheme https unless { ssl_fc }"]) {
    expect(await (await site(frontend(tls, rule, OWN_ROUTE) + ACME)).propose("a.test", lazy)).toBeUndefined();
  }
  const plain = await site(frontend());
  const pem = { pem: join(scratch(), "own.pem") };
  expect(await plain.propose("a.test", { ...lazy, challenges: undefined }, pem)).toBeUndefined();
  expect((await plain.propose("a.test", {}, pem)).placement.files[0].path).toBe(pem.pem);

  const denied = await site(frontend(tls, "http-request deny if { path_beg /. }", OWN_ROUTE) + ACME);
  expect((await denied.entrances())[0].fault.cause).toMatch(/haproxy.cfg:\d+: this rule/);
  const proposal = await denied.propose("a.test", lazy);
  apply(proposal.changes);
  expect(await adapter.findChallengeRoute(["a.test"], proposal.placement.server)).toEqual(proposal.route);
});

test("nobody is redirected to a TLS frontend that serves another site, whose default stays", async () => {
  const tls = "frontend tls\n  bind 127.0.0.1:HTTPS ssl crt OLD\n  http-request return status 204";
  const { https, edit, get } = await site(`${frontend()}\n${tls}`);
  await edit();
  expect(await get("http://a.test/")).toBe("app /");
  expect((await handshake(https)).serial).toBe(certificates["old.test"].serial);
});

test("TCP mode and an unclear frontend are refused with hints that work", async () => {
  const raw = await site(frontend("mode tcp"));
  await expect(raw.propose()).rejects.toMatchObject({ hint: expect.stringContaining('"mode http"') });
  writeFile(raw.haproxy.config, bytes(raw.haproxy.config).replace("mode tcp", "mode http"));
  await raw.edit();

  const [port] = await freePorts(1);
  const other = `frontend other\n  bind 127.0.0.1:${port}\n  default_backend app`;
  const inner = await site(`${other}\n${frontend().replace("127.0.0.1", "*")}`);
  expect((await inner.propose()).changes[0].after).toContain(`bind *:${inner.https} ssl`);

  const two = await site(`${other}\n${frontend("# here")}`);
  const { hint } = await two.propose().catch((error) => error);
  writeFile(two.haproxy.config, bytes(two.haproxy.config).replace("# here", /"(.*)"/.exec(hint)[1]));
  await two.edit();
  expect(await two.get("https://a.test/")).toBe("app /");
});

test("one command takes a guarded site to HTTPS under a real CA, and another takes it back", async () => {
  const { haproxy, http, https, get, load } = await site(frontend("http-request deny if { path_beg /. }"), {
    // With an admin socket, so that the Runtime API is there to be wrongly preferred to a reload.
    reshape: (text) =>
      text.replace(/pidfile "(.*)\/haproxy.pid"/, '$&\n  stats socket "$1/admin.sock" level admin'),
  });
  await load();
  const [certctl, name, pebble] = [command(), freshName(), await startPebble({ httpPort: http })];
  const before = bytes(haproxy.config);
  const issue = (each: string, ...more: string[]) =>
    certctl.run(
      "issue",
      each,
      ...pebble.args,
      "--haproxy",
      "--config",
      haproxy.config,
      "--https-port",
      https,
      ...more,
    );
  const page = async (servername: string) =>
    (await httpsRequest(https, { servername, ca: pebble.rootPem })).body;

  expect(await issue(name)).toMatchObject({ code: 1, output: expect.stringContaining("--edit-config") });
  expect(bytes(haproxy.config)).toBe(before);

  const elsewhere = freshName();
  await pebble.dns.addA(elsewhere, "127.0.0.9");
  expect(await issue(elsewhere, "--edit-config")).toMatchObject({ code: 1 });
  expect(bytes(haproxy.config)).toBe(before);
  expect(await get(`http://${elsewhere}${TOKEN}`)).toBe("403");

  expect(await issue(name, "--edit-config")).toMatchObject({ code: 0 });
  expect(await page(name)).toBe("app /");
  expect(await get(`http://${name}/x`)).toBe(`308 https://${name}:${https}/x`);

  const second = freshName();
  expect(await issue(second, "--edit-config", "--no-redirect")).toMatchObject({ code: 0 });
  expect(await get(`http://${second}/x`)).toBe("app /x");

  await certctl.ok("uninstall", name, "haproxy", "--edit-config");
  expect(await get(`http://${name}/x`)).toBe("app /x");
  const [edited, { serial }] = [bytes(haproxy.config), await handshake(https)];
  await certctl.ok("renew", second, "--force");
  expect((await handshake(https)).serial).not.toBe(serial);
  expect(await page(second)).toBe("app /");
  expect(bytes(haproxy.config)).toBe(edited);

  await certctl.ok("uninstall", second, "haproxy", "--edit-config");
  expect(bytes(haproxy.config)).toBe(before);
  await expect(handshake(https)).rejects.toThrow(/ECONNREFUSED/);
});
