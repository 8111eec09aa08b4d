import { copyFileSync, existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  httpsRequest,
  opensslCertificate,
  readText,
  runOk,
  scratch,
  serialOf,
  snapshot,
  startPebble,
  writeFile,
} from "../harness/index.ts";
import { balancer, commandIn, DAY } from "../harness/scenes/balancer.ts";
import { fakeCrontab } from "../harness/scenes/fake-crontab.ts";

const bySite = ({ sites }) =>
  Object.fromEntries(sites.map((site) => [`${site.server} ${site.names.join(" ")}`, site]));

test("scan needs no home, changes nothing, and puts the problems first with commands that work", async () => {
  const { nginx, haproxy, certctl, site, frontend, served, ports, dir } = await balancer();
  const [old, fine, other] = [
    await opensslCertificate(["old.test"]),
    await opensslCertificate(["fine.test"], "rsa2048", 300),
    await opensslCertificate(["lb.test"], "p256", 300),
  ];
  site("_", await opensslCertificate(["localhost"], "p256", 1));
  site("fine.test", fine);
  site("old.test", old);
  site("wrong.test", await opensslCertificate(["elsewhere.test"], "p256", 300));
  site("plain.test www.plain.test");
  frontend(
    other.combined,
    `frontend plain\n  bind 127.0.0.1:${ports.haproxyHttp}\n  http-request return status 200 if { hdr(host) -i bare.test }`,
  );
  await Promise.all([nginx.start(), haproxy.start()]);
  const configs = ["--config", nginx.config, "--config", haproxy.config];
  const files = () => Object.entries(snapshot(dir)).filter(([path]) => !path.endsWith(".log"));
  const before = files();

  const later = certctl.with({ now: Date.now() + 33.5 * DAY });
  const { stdout } = await later.ok("scan", ...configs);
  expect(stdout.split("\n").slice(0, 2)).toEqual([
    expect.stringMatching(/^SITE +SERVER +ENDS +RENEWED BY/),
    expect.stringMatching(new RegExp(`^old.test +nginx +expired [34] days +nobody +${old.cert}`)),
  ]);
  const report = await later.json("scan", ...configs);
  expect(report.sites.map(({ names, problem }) => [names.join(" "), problem?.code])).toEqual([
    ["old.test", "expired"],
    ["wrong.test", "wrong-name"],
    ["plain.test www.plain.test", "no-tls"],
    ["bare.test", "no-tls"],
    ["", undefined],
    ["fine.test", undefined],
    ["lb.test", undefined],
  ]);
  expect(report.sites[0].certificate).toMatchObject({ serial: old.serial, seenIn: "handshake" });
  expect(existsSync(certctl.home)).toBe(false);
  expect(files()).toEqual(before);

  await certctl.paste(commandIn(stdout, "issue old.test"));
  expect(await served("old.test")).toBe(serialOf(certctl.live("old.test").cert));
  await certctl.paste(
    `${commandIn(stdout, "ca init && certctl issue plain.test")} --https-port ${ports.https}`,
  );
  const ca = certctl.live("plain.test").ca;
  expect((await httpsRequest(ports.https, { servername: "www.plain.test", ca })).status).toBe(200);
  expect(bySite(await certctl.json("scan", ...configs))["nginx old.test"]).toMatchObject({
    renewedBy: "certctl",
    name: "old.test",
  });

  // Without --config it finds both among all that run here. Other tests' servers come and go meanwhile.
  const running = (await certctl.json("scan")).sites.filter(({ config }) => config[0].startsWith(`${dir}/`));
  expect(new Set(running.map(({ server }) => server))).toEqual(new Set(["nginx", "haproxy"]));
});

test("what a server presents wins over its file, and a stopped one is read from its files", async () => {
  const { nginx, certctl, site } = await balancer();
  const [first, second] = [
    await opensslCertificate(["a.test"]),
    await opensslCertificate(["a.test"], "p256", 300),
  ];
  site("a.test", first);
  await nginx.start();
  copyFileSync(second.cert, first.cert);
  const scan = async () => (await certctl.json("scan", "--config", nginx.config)).sites[0];
  expect(await scan()).toMatchObject({
    certificate: { serial: first.serial },
    problem: { code: "not-reloaded" },
  });
  await nginx.stop();
  expect((await scan()).certificate).toMatchObject({ serial: second.serial, seenIn: "file" });
  expect(await certctl.run("scan", "--config", first.cert)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/not a configuration/),
  });
});

test("--print and apply bring a balancer under management, and leave other clients' sites alone", async () => {
  const { nginx, haproxy, certctl, site, frontend, served, ports, at } = await balancer();
  const pebble = await startPebble();
  const env = { HOME: scratch(), REQUESTS_CA_BUNDLE: pebble.caFile, LEGO_CA_CERTIFICATES: pebble.caFile };
  const [certbot, lego] = [at("letsencrypt"), at("lego")];
  await runOk(
    "certbot",
    [
      ..."certonly -n --agree-tos --register-unsafely-without-email --standalone -d bot.test".split(" "),
      ...["--server", pebble.directory, "--http-01-port", pebble.httpPort, "--http-01-address", "127.0.0.1"],
      ...["--config-dir", certbot, "--work-dir", scratch(), "--logs-dir", scratch()],
    ],
    { env },
  );
  await runOk(
    "lego",
    [
      ..."-a -m a@example.com -d lego.test --http --http.port".split(" "),
      `127.0.0.1:${pebble.httpPort}`,
      "-s",
      pebble.directory,
      "--path",
      lego,
      "run",
    ],
    { env },
  );
  const bot = {
    cert: join(certbot, "live/bot.test/fullchain.pem"),
    key: join(certbot, "live/bot.test/privkey.pem"),
  };
  const byLego = {
    cert: join(lego, "certificates/lego.test.crt"),
    key: join(lego, "certificates/lego.test.key"),
  };
  const shared = await opensslCertificate(["one.test", "two.test"]);
  site("bot.test", bot);
  site("lego.test", byLego);
  site("one.test", shared);
  site("two.test", shared);
  writeFile(at("certs/bot.pem"), readText(bot.cert) + readText(bot.key), 0o600);
  writeFile(at("certs/lb.pem"), readText((await opensslCertificate(["lb.test"])).combined), 0o600);
  frontend(at("certs"));
  await Promise.all([nginx.start(), haproxy.start()]);
  await certctl.ok("ca", "init");

  const configs = ["--config", nginx.config, "--config", haproxy.config];
  const renewers = async () =>
    Object.fromEntries(
      Object.entries(bySite(await certctl.json("scan", ...configs))).map(([key, each]) => [
        key,
        each.renewedBy,
      ]),
    );
  const theirs = { "nginx bot.test": "certbot", "haproxy bot.test": "certbot", "nginx lego.test": "lego" };
  const rest = (by: string) => ({ "nginx one.test": by, "nginx two.test": by, "haproxy lb.test": by });
  expect(await renewers()).toEqual({ ...theirs, ...rest("nobody") });

  await certctl.ok(
    "apply",
    writeFile(at("certs.yaml"), (await certctl.ok("scan", "--print", ...configs)).stdout),
  );
  expect(await renewers()).toEqual({ ...theirs, ...rest("certctl") });
  expect(await served("two.test")).toBe(serialOf(certctl.live("one.test").cert));
  expect(await served("lb.test", ports.haproxyHttps)).toBe(serialOf(certctl.live("lb.test").cert));
  expect(await served("bot.test")).toBe(serialOf(bot.cert));
  expect((await certctl.ok("scan", "--print", ...configs)).stdout).toContain("certificates: []");

  // Taking a file from a client that goes on renewing it is said at once, and until the hint is followed.
  const { stderr } = await certctl.ok("issue", "lego.test", "--nginx", "--config", nginx.config);
  expect(stderr).toMatch(/lego still renews .*lego.test.crt/);
  expect((await certctl.run("check", "--json")).json.problems).toMatchObject([
    { code: "other-renewer", name: "lego.test" },
  ]);
  await certctl.paste(/run: (rm .*)/.exec(stderr)[1]);
  await certctl.ok("check");
});

test("public names are printed for an ACME CA, and a wildcard is left to a person", async () => {
  const { nginx, certctl, site } = await balancer();
  site("shop.example.com", await opensslCertificate(["shop.example.com"]));
  site("*.apps.example.com", await opensslCertificate(["*.apps.example.com"]));
  const { sites, applyFile } = await certctl.json("scan", "--config", nginx.config);
  expect(bySite({ sites })["nginx shop.example.com"].command).toMatch(
    /^certctl issue --acme shop.example.com --nginx/,
  );
  expect(applyFile).toMatch(
    /directory: letsencrypt.*names:\s+- shop.example.com.*# Left out: \*.apps.example.com: A wildcard needs DNS/s,
  );
});

test("on a terminal, issue without names offers the sites, and Enter schedules the renewals", async () => {
  const { nginx, site, served, certctl: bare } = await balancer();
  const crontab = fakeCrontab();
  const certctl = bare.with({ env: crontab.env });
  site("a.test", await opensslCertificate(["a.test"]));
  site("b.test www.b.test", await opensslCertificate(["b.test", "www.b.test"], "p256", 300));
  await nginx.start();
  const args = ["issue", "--self-signed", "--nginx", "--config", nginx.config];
  expect(await certctl.run(...args)).toMatchObject({ code: 2, stderr: expect.stringMatching(/names/) });
  const session = certctl.startOnTerminal(...args);
  await session.waitForOutput(/2\. b.test www.b.test \(renewed by nobody\).*Which site/s);
  session.stdin.write("2\n");
  await session.waitForOutput(/every hour\? \[Y\/n\]/);
  // Under systemd, root would get a real timer.
  session.stdin.write(existsSync("/run/systemd/system") ? "n\n" : "\n");
  expect((await session.done).code).toBe(0);
  expect(await served("www.b.test")).toBe(serialOf(certctl.live("b.test").cert));
  expect(crontab.read().includes("renew")).toBe(!existsSync("/run/systemd/system"));
});
