// Configurations in which the site is not simply the one frontend. Each takes one command, and curl is the visitor.
import { createServer } from "node:http";
import { describe, expect, test } from "vitest";
import { liveHost } from "../../packages/core/src/host/live.ts";
import { haproxyAdapter } from "../../packages/haproxy-adapter/src/adapter.ts";
import { freshName, handshake, listen, readText, scratch, startPebble, writeFile } from "../harness/index.ts";
import { haproxyLayout } from "../harness/scenes/haproxy-layout.ts";

const WEB = "frontend web\n  bind 127.0.0.1:HTTP\n  default_backend app";
const SECURE = "app /x over https";
const ended = (code: number, output = /./) => ({ code, output: expect.stringMatching(output) });

test.for([
  ["a stats page", "listen stats\n  bind 127.0.0.1:INNER ssl crt ~/a.pem\n  stats uri /"],
  ["a database", "listen db\n  mode tcp\n  bind 127.0.0.1:INNER ssl crt ~/a.pem\n  server db 127.0.0.1:APP"],
])("%s with a certificate for the name keeps it, and the site gets HTTPS", async ([, other]) => {
  const { issue, visit, inner, a } = await haproxyLayout(`${WEB}\n${other}`);
  expect(await issue("a.test")).toMatchObject(ended(1, /no TLS bind for a.test.*--pem .*--edit-config/s));
  expect(await issue("a.test", "--edit-config")).toMatchObject(ended(0));
  expect(await visit("http://a.test:HTTP/x")).toBe(SECURE);
  expect((await handshake(inner, { servername: "a.test" })).serial).toBe(a.serial);
});

const PANEL = "frontend panel\n  bind 127.0.0.1:INNER ssl crt ~/a.pem";
const STATS = "backend stats\n  stats uri /";
const propose = (config: string, httpsPort: number, wishes: object) =>
  haproxyAdapter(liveHost).proposeEdit(
    { name: "a.test", names: ["a.test"], keyType: "p256", forServers: true },
    { config: [config], hasReloadCommand: false },
    { eager: true, redirect: true, httpsPort, folder: scratch(), ...wishes },
  );

test.for([
  ["that passes other paths to the site", `${WEB}\n${PANEL}\n  stats uri /stats\n  default_backend app`],
  ["that tests for the name", `${WEB}\n${PANEL}\n  use_backend stats if { hdr(host) a.test }\n${STATS}`],
  [
    "beside a site that redirects",
    `${WEB}\n  redirect scheme https\n${PANEL}\n  default_backend stats\n${STATS}`,
  ],
])("a stats page %s is not the site's HTTPS", async ([, body]) => {
  const { haproxy, https } = await haproxyLayout(body);
  expect((await propose(haproxy.config, https, {})).opens).toEqual([{ host: "127.0.0.1", port: https }]);
});

// The whole command needs port 80, and is tested in test/host. Here the added frontend is moved to a free port.
test("a site with only HTTPS gets a frontend that passes on nothing but its challenges", async () => {
  const { haproxy, http, https, visit, a } = await haproxyLayout(`frontend web
  bind 127.0.0.1:HTTPS ssl crt ~/a.pem
  http-request deny if { path_beg /admin/ }
  default_backend app`);
  const port = await listen(createServer((_, response) => response.end("token")));
  const { changes } = await propose(haproxy.config, https, { challenges: { webroots: [], port } });
  writeFile(haproxy.config, changes[0].after.replace("127.0.0.1:80 ", `127.0.0.1:${http} `));
  await haproxy.reload();
  const trust = a.cert;
  expect(await visit("http://a.test:HTTP/.well-known/acme-challenge/x")).toBe("token over http");
  expect(await visit("http://a.test:HTTP/x", { trust })).toBe(SECURE);
  expect(await visit("http://a.test:HTTP/admin/", { trust })).toMatch(/403 forbidden.* over https/s);
  expect(await visit("http://b.test:HTTP/admin/")).toMatch(/404 not found/);
});

test.for([
  ["neither has TLS", ""],
  ["one has TLS", "\n  bind 127.0.0.2:HTTPS ssl crt ~/old.pem"],
])("two plain frontends on one port, of which %s, both get HTTPS", async ([, tls]) => {
  const second = `frontend second\n  bind 127.0.0.2:HTTP${tls}\n  default_backend app`;
  const { certctl, issue, visit, isUntouched } = await haproxyLayout(`${WEB}\n${second}`);
  expect(await issue("a.test", "--edit-config")).toMatchObject(ended(0));
  for (const address of ["127.0.0.1", "127.0.0.2"]) {
    expect(await visit("http://a.test:HTTP/x", { address })).toBe(SECURE);
    expect(await visit("http://b.test:HTTP/x", { address })).toBe("app /x over http");
  }
  await certctl.ok("uninstall", "a.test", "haproxy", "--edit-config");
  expect(isUntouched()).toBe(true);
});

describe("a TCP frontend on the HTTPS port", () => {
  const relay = (rules: string, address: string, proxied = true) => `${WEB}
frontend door
  mode tcp
  bind 127.0.0.1:HTTPS
  tcp-request inspect-delay 2s
  tcp-request content accept if { req.ssl_hello_type 1 }
  ${rules}
backend inward
  mode tcp
  server tls ${address} ${proxied ? "send-proxy-v2" : ""}
backend elsewhere
  mode tcp
  server other 127.0.0.1:APP
frontend tls
  bind ${address} ${proxied ? "accept-proxy" : ""} ssl crt ~/old.pem
  default_backend app`;
  const bySni = "use_backend inward if { req.ssl_sni -i a.test old.test }\n  default_backend elsewhere";

  test.for([
    ["a loopback port", relay("default_backend inward", "127.0.0.1:INNER", false)],
    ["an abstract socket, by SNI", relay(bySni, "abns@certctl-INNER")],
    [
      "a Unix socket, by a map",
      relay("use_backend %[req.ssl_sni,lower,map(~/sni.map,elsewhere)]", "unix@~/tls.sock"),
    ],
  ])("that hands TLS to %s is the site's, and is where it is verified", async ([, body]) => {
    const { certctl, issue, visit, https, old } = await haproxyLayout(body, {
      "sni.map": "a.test inward\nold.test inward\n",
    });
    expect(await issue("a.test", "--edit-config")).toMatchObject(
      ended(0, new RegExp(`is serving it on .*${https}`)),
    );
    expect(await visit("http://a.test:HTTP/x")).toBe(SECURE);
    expect(await visit("https://old.test:HTTPS/x", { trust: old.cert })).toBe(SECURE);
    const { serial } = await handshake(https, { servername: "a.test" });
    await certctl.ok("renew", "--force");
    expect((await handshake(https, { servername: "a.test" })).serial).not.toBe(serial);
  });

  test("that passes the name to another server is refused, with a hint that works", async () => {
    const { certctl, haproxy, issue, visit, isUntouched } = await haproxyLayout(
      relay(bySni, "127.0.0.1:INNER"),
    );
    const refusal = await issue("b.test", "--edit-config");
    expect(refusal).toMatchObject(ended(1, /passes TLS for b.test through to 127.0.0.1:\d+/));
    expect(isUntouched()).toBe(true);
    expect((await certctl.run("list")).stdout).not.toContain("b.test");

    const [, rule] = /put "(.*?)"/.exec(refusal.output);
    writeFile(haproxy.config, readText(haproxy.config).replace("use_backend", `${rule}\n  use_backend`));
    expect(await issue("b.test", "--edit-config")).toMatchObject(ended(0));
    expect(await visit("http://b.test:HTTP/x")).toBe(SECURE);
  });
});

test("an application that has /.well-known keeps all of it but the challenges", async () => {
  const known = "backend known\n  server known 127.0.0.1:APP";
  const { issue, visit, http } = await haproxyLayout(
    `${WEB}\n  use_backend known if { path_beg /.well-known }\n${known}`,
  );
  const [name, pebble] = [freshName(), await startPebble({ httpPort: http })];
  expect(await issue(name, ...pebble.args)).toMatchObject(ended(1, /to an application.*--edit-config/s));
  expect(await issue(name, ...pebble.args, "--edit-config")).toMatchObject(ended(0));
  const trust = writeFile(`${scratch()}/root.pem`, pebble.rootPem);
  expect(await visit(`http://${name}:HTTP/.well-known/matrix`, { trust })).toBe(
    "app /.well-known/matrix over https",
  );
});

test("a name whose trial failed on the user's route gets ours, once", async () => {
  const acme =
    "use_backend acme if { path_beg /.well-known/acme-challenge/ }\nbackend acme\n  server acme 127.0.0.1:INNER";
  const { haproxy, https, inner } = await haproxyLayout(
    `${WEB}\n  bind 127.0.0.1:HTTPS ssl crt ~/a.pem\n  ${acme}`,
  );
  const after = (unrouted: string[]) =>
    propose(haproxy.config, https, {
      eager: false,
      redirect: false,
      challenges: { webroots: [], port: inner, unrouted },
    });
  expect(await after([])).toBeUndefined();
  const { route, routeChanges } = await after(["a.test"]);
  expect(route.port).not.toBe(inner);
  writeFile(haproxy.config, routeChanges[0].after);
  expect(await haproxy.check()).toMatchObject({ code: 0 });
  expect(await after(["a.test"])).toBeUndefined();
});

test("the site map has each name's own paths, and no listener of another protocol", async () => {
  const { haproxy, http, inner } = await haproxyLayout(
    `${WEB}
  acl shop hdr(host) -i -f ~/shops.lst
  http-request deny if shop { path_dir private }
  use_backend %[req.hdr(host),lower,map(~/hosts.map)]
backend blog
  http-request deny if { path /wp-login.php }
listen stats
  bind 127.0.0.1:INNER ssl crt ~/a.pem
  stats uri /
listen db
  mode tcp
  bind 127.0.0.1:HTTPS
  server db 127.0.0.1:APP`,
    { "shops.lst": "shop.test\n", "hosts.map": "blog.test blog\n" },
  );
  const map = (await haproxyAdapter(liveHost).open({ config: [haproxy.config] })).siteMap();
  expect(map.names.toSorted()).toEqual(["a.test", "blog.test", "shop.test"]);
  expect(map.names.toSorted().map(map.pathsFor)).toEqual([[], ["/wp-login.php"], ["/private/"]]);
  expect(map.listenersFor("a.test").map(({ address, isNamed }) => [address.port, isNamed])).toEqual([
    [http, true],
    [inner, false],
  ]);
});
