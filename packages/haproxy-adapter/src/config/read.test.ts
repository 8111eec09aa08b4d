import { join } from "node:path";
import { liveHost } from "@certctl/core/adapter";
import { expect, test } from "vitest";
import { scratch, writeFile } from "../../../../test/harness/index.ts";
import { Environment } from "./environment.ts";
import { readConfig } from "./read.ts";

/** With `env` it reads as for a running HAProxy, and without as for a stopped one. */
async function read(files, { env = undefined, paths = ["haproxy.cfg"] } = {}) {
  const dir = scratch();
  for (const [name, text] of Object.entries(files)) writeFile(join(dir, name), text);
  const config = await readConfig(
    paths.map((path) => join(dir, path)),
    {
      host: liveHost,
      environment: new Environment(liveHost, env && new Map(Object.entries(env))),
      cwd: dir,
      cwdKnown: env !== undefined,
      program: liveHost.findProgram("haproxy"),
    },
  );
  return { dir, config, loaded: config.crts.map(({ path }) => path.replace(`${dir}/`, "")) };
}

const frontend = (...lines) => ["frontend web", ...lines, ""].join("\n");
const bind = (crt) => `bind :443 ssl crt ${crt}`;

test("variables come from the running process, then from setenv and its kin", async () => {
  const text = `global
    presetenv A /preset
    presetenv B /preset
    setenv C "$A/set"
    unsetenv D
    ${frontend(bind('"$A/a"'), bind('"$B/b"'), bind('"$C/c"'), bind('"$D/d"'))}`;
  const { loaded } = await read({ "haproxy.cfg": text }, { env: { A: "/master", C: "/old", D: "/old" } });
  expect(loaded).toEqual(["/master/a", "/preset/b", "/master/set/c", "/d"]);
});

test("what a stopped HAProxy cannot tell us is reported with its place", async () => {
  const text = frontend(
    bind('"$NO_SUCH_VARIABLE/a.pem"'),
    bind("absent.pem"),
    ".if defined(NO_SUCH_VARIABLE)",
    bind("/b.pem"),
    ".else",
    bind("/c.pem"),
    ".endif",
    "bind :443 ssl crt-list /no/such/list",
  );
  const { loaded, config } = await read({ "haproxy.cfg": text });
  expect(loaded).toEqual([]);
  expect(config.unresolved).toEqual([
    expect.stringMatching(/cfg:2: \$NO_SUCH_VARIABLE\/a.pem depends on a variable/),
    expect.stringMatching(/cfg:3: absent.pem is relative/),
    expect.stringMatching(/cfg:5: \/b.pem depends on the condition at .*cfg:4/),
    expect.stringMatching(/cfg:7: \/c.pem depends on the condition at .*cfg:4/),
    expect.stringMatching(/cfg:9: the crt-list \/no\/such\/list cannot be read/),
  ]);
});

test("conditions are judged by HAProxy, with its environment rather than ours", async () => {
  const text = frontend(
    ...[".if defined(PATH)", bind("/ours"), '.elif streq("$MODE",live) && feature(OPENSSL)'],
    ...[".if version_before(1.8)", bind("/old"), ".else", bind("/live"), ".endif"],
    ...[".elif 1", bind("/later"), ".else", bind("/last"), ".endif"],
    ...[".if defined(MODE)", bind("/defined"), ".endif"],
  );
  const { loaded } = await read({ "haproxy.cfg": text }, { env: { MODE: "live" } });
  expect(loaded).toEqual(["/live", "/defined"]);
});

test("a folder gives its .cfg files in order, and default-path moves with them", async () => {
  const { loaded, config } = await read(
    {
      "main.cfg": "global\r\n default-path config\r\n crt-base tls\r\n ca-base /cas\r\n",
      "conf.d/20.cfg": frontend(`${bind("b.pem")} ca-file ca.pem crl-file /crl.pem`),
      "conf.d/10.cfg": Buffer.from(`# caf\xe9\n${frontend(bind("/a.pem"))}`, "latin1"),
      "conf.d/.30.cfg": frontend(bind("/hidden.pem")),
      "conf.d/40.cfg.bak": frontend(bind("/backup.pem")),
    },
    { paths: ["main.cfg", "conf.d"], env: {} },
  );
  expect(loaded).toEqual(["/a.pem", "conf.d/tls/b.pem"]);
  expect(config.caFiles.map(({ path }) => path)).toEqual(["/cas/ca.pem", "/crl.pem"]);
});

test("a crt-list gives its files, options and filters", async () => {
  const { config } = await read(
    {
      "haproxy.cfg": `global\n crt-base /tls\n${frontend("bind :443 ssl crt-list list")}`,
      list: "# comment\r\n\r\na.pem !*\r\n/b.pem [alpn h2 ca-file /ca.pem] *.B.test !x.b.test # why\r\n",
    },
    { env: {} },
  );
  expect(config.crts).toMatchObject([
    { path: "/tls/a.pem", filters: ["!*"], at: expect.stringMatching(/list:3$/) },
    { path: "/b.pem", filters: ["*.b.test", "!x.b.test"] },
  ]);
  expect(config.caFiles).toMatchObject([{ path: "/ca.pem" }]);
});

// Only the reading is tested: crt-store needs HAProxy 3.
test("a crt-store names a certificate and its key", async () => {
  const text = `crt-store web
    crt-base /certs
    key-base /keys
    load crt "a.crt" key "a.key" alias "site"
    ${frontend(bind('"@web/site"'))}`;
  const { config } = await read({ "haproxy.cfg": text });
  expect(config.binds[0].crts).toMatchObject([
    { name: "@web/site", path: "/certs/a.crt", keyPath: "/keys/a.key" },
  ]);
});

test("the last ssl-load-extra-files replaces those before it", async () => {
  const text = `global\n ssl-load-extra-files key\n ssl-load-extra-files bundle\n${frontend(bind("/a"))}`;
  const { config } = await read({ "haproxy.cfg": text });
  expect(config.crts).toMatchObject([{ isBundle: true, keyFiles: { loaded: false } }]);
});

test("binds say how to reach them", async () => {
  const text = `global
    stats socket /run/user.sock
    stats socket unix@/run/admin.sock mode 600 level admin
    ${frontend("bind :443,quic4@:443,fd@3 ssl crt /a accept-proxy", "bind :::444 v4v6 ssl crt /a strict-sni")}
    ${frontend(bind("/a"), "tcp-request connection expect-proxy layer4 if { src 10.0.0.0/8 }")}
    ${frontend(bind("/a"), "disabled")}`;
  const { config } = await read({ "haproxy.cfg": text });
  expect(config.adminSockets).toEqual([{ path: "/run/admin.sock" }]);
  expect(config.binds).toMatchObject([
    { endpoints: [{ host: "127.0.0.1", port: 443 }], unreachable: ["fd@3"], proxyProtocol: true },
    { endpoints: [{ host: "127.0.0.1", port: 444 }], strictSni: true, proxyProtocol: false },
    { proxyProtocol: undefined },
  ]);
});

test.each([
  ["bind :443", "bind localhost:443", "127.0.0.2"],
  ["bind :443", "bind 127.0.0.1:400-500,127.0.0.2:443", "127.0.0.3"],
  ["bind :443", "bind 127.0.0.1:443\n disabled", "127.0.0.1"],
  ["bind :::443 v4v6", "bind 127.0.0.1:443", "127.0.0.2"],
  ["bind :::443 v4v6", "bind :443", "::1"],
])("%s beside %j is reached on %s", async (ours, other, host) => {
  const { config } = await read({ "haproxy.cfg": `${frontend(ours)}\n${frontend(other)}` });
  expect(config.binds[0]?.endpoints).toEqual([{ host, port: 443 }]);
});

test("a bind that wants signed TCP segments is out of reach", async () => {
  const { config } = await read({ "haproxy.cfg": frontend("bind :443 ssl crt /a tcp-md5sig secret") });
  expect(config.binds).toMatchObject([{ endpoints: [], unreachable: [":443"] }]);
});

test.each([
  ["no-quic", []],
  ["tune.quic.listen off", []],
  ["tune.quic.listen on", [443]],
])("with %s, the QUIC ports are %j", async (setting, quicPorts) => {
  const { config } = await read({
    "haproxy.cfg": `global\n ${setting}\n${frontend("bind quic4@:443 crt /a")}`,
  });
  expect(config.binds).toMatchObject([{ quicPorts }]);
});

test.each([
  ["global\n setenv A 'open", /cfg:2: unmatched quote/],
  [".if 1\n", /cfg:1: .if has no .endif/],
  [".endif\n", /cfg:1: .endif has no .if/],
  [".if 1\n".repeat(101), /nested deeper/],
  ["x".repeat(2 ** 20 + 1), /longer than the limit/],
])("refuses what HAProxy would: %#", async (text, message) => {
  await expect(read({ "haproxy.cfg": text })).rejects.toMatchObject({
    code: "CONFIG_BROKEN",
    message: expect.stringMatching(message),
  });
});
