import { cpSync, existsSync, lstatSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import {
  COMMAND,
  command,
  freePort,
  handshake,
  leafOf,
  listen,
  modeOf,
  type Pebble,
  readText,
  runOk,
  scratch,
  serialOf,
  shellQuote,
  snapshot,
  startHaproxy,
  startNginx,
  startPebble,
  writeFile,
} from "../harness/index.ts";
import { fakeCrontab } from "../harness/scenes/fake-crontab.ts";

// Every tree here was made by the real certbot.

const DEPLOY_HOOK = `printf '%s, %s #1\\n' "$RENEWED_LINEAGE" "$RENEWED_DOMAINS" >> "$HOME"/'deployed'`;

const KILL = join(import.meta.dirname, "../harness/kill.mjs");

let pebble: Pebble;
let original: string;
/** By host name. */
let webroots: Record<string, string>;

beforeAll(async () => {
  pebble = await startPebble();
  const dir = scratch();
  original = join(dir, "etc");
  webroots = { "www.shop.test": scratch(), "shop.test": scratch() };
  const certbot = (...args: (string | number)[]) =>
    runOk(
      "certbot",
      [
        ...["certonly", "-n", "--agree-tos", "--no-eff-email", "-m", "ops@example.com"],
        ...["--server", pebble.directory, "--config-dir", original],
        ...["--work-dir", join(dir, "work"), "--logs-dir", join(dir, "logs")],
        ...args,
      ],
      { env: { HOME: dir, REQUESTS_CA_BUNDLE: pebble.caFile } },
    );
  // A web server has the validation port of 127.0.0.1, so the standalone name lives at another address.
  await pebble.dns.addA("alone.test", "127.0.0.2");
  const web = createServer(({ url = "", headers }, response) => {
    readFile(join(webroots[headers.host?.split(":")[0] ?? ""] ?? dir, url)).then(
      (body) => response.end(body),
      () => response.writeHead(404).end(),
    );
  });
  await listen(web, pebble.httpPort);
  await certbot(
    ...["--webroot", "--cert-name", "shop", "--elliptic-curve", "secp384r1", "--deploy-hook", DEPLOY_HOOK],
    ...Object.entries(webroots).flatMap(([name, root]) => ["-w", root, "-d", name]),
  );
  await certbot(
    ...["--standalone", "-d", "alone.test", "--key-type", "rsa", "--reuse-key"],
    ...["--http-01-port", pebble.httpPort, "--http-01-address", "127.0.0.2"],
    ...["--pre-hook", `echo 'pre, one' >> ~/hooks`, "--post-hook", `echo "post, two" >> ~/hooks`],
  );
});

/** A copy of the tree, and a home to import it into. */
function setUp() {
  const crontab = fakeCrontab();
  const certctl = command({ env: crontab.env });
  const tree = join(scratch(), "lets encrypt");
  cpSync(original, tree, { recursive: true, verbatimSymlinks: true });
  const conf = (name: string) => join(tree, "renewal", `${name}.conf`);
  return {
    certctl,
    crontab,
    tree,
    conf,
    args: ["import", "certbot", tree, "--directory-ca", pebble.caFile],
    theirs: (name: string, file = "cert") => join(tree, "live", name, `${file}.pem`),
    edit: (name: string, from: RegExp, to: string) =>
      writeFileSync(conf(name), readText(conf(name)).replace(from, to)),
    /** Runs a printed step in the shell, as if pasted. */
    paste: (step: string) =>
      runOk(
        "sh",
        ["-c", `certctl() { ${[process.execPath, COMMAND].map(shellQuote).join(" ")} "$@"; }; ${step}`],
        {
          env: { HOME: certctl.cwd, ...crontab.env },
        },
      ),
  };
}

const count = (pattern: RegExp) => pebble.log().match(pattern)?.length ?? 0;
const accountsMade = () => count(/There are now \d+ accounts/g);
const publicKey = (path: string) => leafOf(path).publicKey.export({ type: "spki", format: "pem" });

describe("import certbot", () => {
  test("adopts everything, asks no CA, and then renews as certbot would, on certbot's account", async () => {
    const { certctl, tree, args, theirs, edit } = setUp();
    const [before, requests] = [snapshot(tree), count(/calling handler/g)];

    const dryRun = await certctl.json(...args, "--dry-run");
    expect(existsSync(certctl.home)).toBe(false);
    const report = await certctl.json(...args);
    expect(dryRun).toEqual({ ...report, dryRun: true });
    expect(report.certificates).toEqual([
      { name: "alone.test", action: "imported", notes: [] },
      { name: "shop", action: "imported", notes: [] },
    ]);
    expect(requests).toBeGreaterThan(0);
    expect(count(/calling handler/g)).toBe(requests);
    expect(readText(certctl.live("shop").fullchain)).toBe(readText(theirs("shop", "fullchain")));
    expect(modeOf(certctl.live("shop").key)).toBe("600");

    await certctl.ok("renew");
    expect(serialOf(certctl.live("shop").cert)).toBe(serialOf(theirs("shop")));
    expect(readdirSync(certctl.cwd)).toEqual(["home"]);

    await certctl.ok("renew", "--force");
    const [shop, alone] = [certctl.live("shop"), certctl.live("alone.test")];
    expect(serialOf(alone.cert)).not.toBe(serialOf(theirs("alone.test")));
    expect(publicKey(alone.cert)).toBe(publicKey(theirs("alone.test")));
    expect(publicKey(shop.cert)).not.toBe(publicKey(theirs("shop")));
    expect(leafOf(shop.cert).publicKey.asymmetricKeyDetails?.namedCurve).toBe("secp384r1");
    expect(readText(join(certctl.cwd, "deployed"))).toBe(`${shop.dir}, www.shop.test shop.test #1\n`);
    expect(readText(join(certctl.cwd, "hooks"))).toBe("pre, one\npost, two\n");
    expect(accountsMade()).toBe(1);
    expect((await certctl.ok("account", "list")).stdout).toContain(report.accounts[0]);
    expect(snapshot(tree)).toEqual(before);

    // Importing again must not bring the old certificate back.
    const serial = serialOf(shop.cert);
    edit("shop", /secp384r1/, "secp256r1");
    expect((await certctl.ok(...args)).stderr).toContain("shop is here already");
    expect(serialOf(shop.cert)).toBe(serial);
  });

  test("a missing key_type means RSA, and a reused key stays whatever the settings say", async () => {
    const { certctl, args, theirs, edit } = setUp();
    edit("shop", /^key_type.*\n/m, "");
    edit("alone.test", /^key_type.*/m, "key_type = ecdsa");
    await certctl.ok(...args);
    await certctl.ok("renew", "--force");
    expect(leafOf(certctl.live("shop").cert).publicKey.asymmetricKeyDetails?.modulusLength).toBe(2048);
    expect(publicKey(certctl.live("alone.test").cert)).toBe(publicKey(theirs("alone.test")));
  });

  test("scripts in renewal-hooks run once each, and what is left behind is named", async () => {
    const { certctl, tree, args, edit } = setUp();
    const folder = join(tree, "renewal-hooks/deploy");
    const script = writeFile(join(folder, "1 copy"), '#!/bin/sh\necho "$RENEWED_DOMAINS" >> ~/ran\n', 0o755);
    writeFile(join(folder, "2-stale"), "#!/bin/sh\n# cp /etc/letsencrypt/live/shop/* /srv\n", 0o755);
    writeFile(join(folder, "1 copy~"), readText(script), 0o755);
    writeFile(join(tree, "cli.ini"), "post-hook = echo after >> ~/ran\n");
    edit("shop", /^renew_hook.*/m, `renew_hook = ${script}\nmust_staple = True\nautorenew = False`);
    edit("shop", /^# renew_before/m, "renew_before");

    const { stderr } = await certctl.ok(...args);
    for (const word of ["must_staple", "renew_before_expiry", "not to renew", "$RENEWED_LINEAGE"])
      expect(stderr).toContain(word);
    await certctl.ok("renew", "--force", "shop");
    expect(readText(join(certctl.cwd, "ran"))).toBe("www.shop.test shop.test\nafter\n");
  });

  test("one that cannot be adopted stops no other", async () => {
    const { certctl, args, conf } = setUp();
    writeFile(conf("empty"), "");
    await certctl.ok("issue", "alone.test", "--self-signed");
    const { code, stdout, stderr } = await certctl.run(...args);
    expect(code).toBe(1);
    expect(stderr).toMatch(/✗ alone.test: certctl has another certificate of this name/);
    expect(stderr).toMatch(/✗ empty: .*empty.conf names no authenticator/);
    expect(stderr).toContain("✓ Adopted shop");
    expect(stdout).toContain("once the failures are fixed");

    const nothing = await certctl.run("import", "certbot", scratch());
    expect(nothing).toMatchObject({ code: 1, stderr: expect.stringContaining("no renewal/*.conf") });
  });

  test("where certbot's account is lost, the printed step registers one", async () => {
    const { certctl, tree, args, conf, paste } = setUp();
    rmSync(join(tree, "accounts"), { recursive: true });
    rmSync(conf("shop"));
    const { certificates, steps } = await certctl.json(...args, "--home", certctl.home);
    expect(certificates[0].notes).toEqual([expect.stringContaining("account was not adopted")]);
    await paste(steps[0]);
    await certctl.ok("renew", "--force");
    expect(readText(join(certctl.cwd, "hooks"))).toBe("pre, one\npost, two\n".repeat(2));
  });
});

describe("import certbot --take-over", () => {
  /** nginx serves shop from certbot's links, and cron runs certbot on this folder and on another. */
  async function setUpServed() {
    const scene = setUp();
    const { certctl, crontab, tree, theirs } = scene;
    // The settings name the folder that was copied, and the real certbot is to run on the copy.
    for (const name of ["shop", "alone.test"]) scene.edit(name, new RegExp(original, "g"), tree);
    const port = await freePort();
    const nginx = await startNginx({
      http: `server { listen 127.0.0.1:${port} ssl; server_name shop.test www.shop.test;
        ssl_certificate "${theirs("shop", "fullchain")}"; ssl_certificate_key "${theirs("shop", "privkey")}"; }`,
    });
    const renewal = `0 3 * * * sleep 9 && certbot renew -q --config-dir '${tree}' >/dev/null 2>&1\n`;
    const bystander = `0 4 * * * certbot renew --config-dir ${original}\n`;
    crontab.write(renewal + bystander);
    // A take-over keeps the method, so this machine's systemd is never asked to run anything.
    await certctl.ok("schedule", "install", "--method", "cron");
    crontab.write(crontab.read().replace(" --rehearse", ""));
    const served = async () =>
      (await handshake(port, { servername: "shop.test", ca: pebble.rootPem })).serial;
    const args = [...scene.args, "--config", nginx.config];
    return { ...scene, args, nginx, served, renewal, bystander };
  }

  /** A second certificate for shop's names, as `certbot --staging` leaves one. Pebble has no staging, so its URL is made up. */
  function addLeftover({ tree, conf }: ReturnType<typeof setUp>) {
    cpSync(join(original, "live/shop"), join(tree, "live/shop-0001"), { recursive: true, dereference: true });
    writeFile(conf("shop-0001"), readText(conf("shop")).replace(/^server = .*/m, "$&/staging"));
  }

  const isLink = (path: string) => lstatSync(path).isSymbolicLink();
  const FILES = ["cert", "chain", "fullchain", "privkey"];

  test("the printed step moves everything, keeps all four files current, and stops only this folder's cron line", async () => {
    const scene = await setUpServed();
    const { certctl, crontab, tree, args, theirs, paste, served, renewal, bystander } = scene;
    addLeftover(scene);
    const archive = snapshot(join(tree, "archive"));

    const { steps } = await certctl.json(...args, "--home", certctl.home);
    expect(steps).toEqual([expect.stringContaining("--take-over")]);
    const { stderr } = await paste(steps[0]);
    expect(stderr).toMatch(/shop-0001: It is from a staging CA/);
    expect(crontab.read()).toContain(`# Stopped by certctl: ${renewal}${bystander}`);
    expect(crontab.read()).toContain(`--home ${certctl.home} renew --quiet --rehearse`);

    const before = await served();
    await certctl.ok("renew", "--force");
    expect(await served()).not.toBe(before);
    expect(await served()).toBe(serialOf(certctl.live("shop").cert));
    for (const name of ["shop", "alone.test"]) {
      for (const file of FILES)
        expect(readText(theirs(name, file))).toBe(readText(join(certctl.live(name).dir, `${file}.pem`)));
      const { targets } = await certctl.json("show", name);
      expect(targets).toMatchObject([{ type: name === "shop" ? "nginx" : "files" }]);
    }
    expect(snapshot(join(tree, "archive"))).toEqual(archive);

    const [files, table] = [snapshot(tree), crontab.read()];
    const again = await certctl.json(...args, "--take-over");
    expect(again).toMatchObject({ ok: true, steps: [] });
    expect(again.certificates.map(({ takenOver }) => takenOver)).toEqual([true, true, false]);
    expect([snapshot(tree), crontab.read()]).toEqual([files, table]);
  });

  test("one that fails its dry run stays certbot's alone, and certbot runs on without complaint", async () => {
    const { certctl, crontab, tree, args, theirs, edit, renewal } = await setUpServed();
    edit("alone.test", /127\.0\.0\.2/, "127.0.0.3");
    const { code, stderr } = await certctl.run(...args, "--take-over");
    expect(code).toBe(1);
    expect(stderr).toMatch(
      /alone.test: It stays certbot's to renew[\s\S]*certbot keeps running from the crontab/,
    );
    expect(FILES.map((file) => isLink(theirs("alone.test", file)))).toEqual([true, true, true, true]);
    expect((await certctl.ok("list")).stdout).not.toContain("alone.test");
    expect(crontab.read().startsWith(renewal)).toBe(true);

    const work = scratch();
    const { stdout } = await runOk("certbot", [
      "renew",
      "--config-dir",
      tree,
      "--work-dir",
      work,
      "--logs-dir",
      work,
    ]);
    expect(stdout).toContain("alone.test");
    expect(stdout).not.toContain("shop");

    edit("alone.test", /127\.0\.0\.3/, "127.0.0.2");
    await certctl.ok(...args, "--take-over");
    expect(crontab.read().startsWith(`# Stopped by certctl: ${renewal}`)).toBe(true);
  });

  test.for([
    ["while the links become files", /^rename .*live\/shop\/privkey/],
    ["before the certificate is hidden from certbot", /^rename .*shop\.conf/],
  ] as const)("a kill %s leaves the site served, and the same command finishes", async ([, step]) => {
    const { certctl, crontab, args, theirs, conf, served, renewal } = await setUpServed();
    const serial = await served();
    const env = { ...crontab.env, TEST_KILL_ON: step.source };
    const killed = await command({ home: certctl.home, nodeArgs: ["--import", KILL], env }).run(
      ...args,
      "--take-over",
    );
    expect(killed.signal).toBe("SIGKILL");
    expect([await served(), crontab.read().startsWith(renewal)]).toEqual([serial, true]);

    await certctl.ok(...args, "--take-over");
    expect([existsSync(conf("shop")), crontab.read().startsWith(renewal)]).toEqual([false, false]);
    expect(FILES.filter((file) => isLink(theirs("shop", file)))).toEqual([]);
    expect(await served()).toBe(serial);
  });

  test("a dry run changes nothing", async () => {
    const { certctl, crontab, tree, args } = await setUpServed();
    const state = () => [snapshot(tree), snapshot(certctl.home), crontab.read()];
    const before = state();
    const { stderr } = await certctl.ok(...args, "--take-over", "--dry-run");
    expect(stderr).toMatch(/which nginx names[\s\S]*Would stop certbot's renewals in the crontab/);
    expect(state()).toEqual(before);
  });

  test("HAProxy that loads certbot's files is served the renewal, and cert.pem follows", async () => {
    const { certctl, args, theirs, conf } = setUp();
    rmSync(conf("alone.test"));
    const [port, pem] = [await freePort(), theirs("shop", "fullchain")];
    symlinkSync("privkey.pem", `${pem}.key`);
    const haproxy = await startHaproxy({
      socket: true,
      body: `frontend web\n  bind 127.0.0.1:${port} ssl crt "${pem}"`,
    });
    await certctl.ok("schedule", "install", "--method", "cron");
    await certctl.ok(...args, "--config", haproxy.config, "--take-over");
    await certctl.ok("renew", "--force");
    const { serial } = await handshake(port, { servername: "shop.test", ca: pebble.rootPem });
    expect([serial, serialOf(theirs("shop"))]).toEqual(Array(2).fill(serialOf(certctl.live("shop").cert)));
    expect(readText(theirs("shop", "privkey"))).toBe(readText(certctl.live("shop").key));
  });

  test("install puts a staging certificate in the place of another only with --force", async () => {
    const scene = await setUpServed();
    const { certctl, args, nginx, served, theirs } = scene;
    addLeftover(scene);
    await certctl.ok(...args);
    const install = (name: string) => ["install", name, "nginx", "--config", nginx.config, "--replace-links"];
    await certctl.ok(...install("shop"));
    await certctl.ok("renew", "--force", "shop");
    const trusted = await served();
    expect(serialOf(theirs("shop"))).toBe(trusted);
    await certctl.ok("uninstall", "shop");

    const refused = await certctl.run(...install("shop-0001"));
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining("is from a staging CA") });
    expect(await served()).toBe(trusted);
    await certctl.ok(...install("shop-0001"), "--force");
    expect(await served()).toBe(serialOf(theirs("shop-0001")));
  });
});

describe("a take-over of what certbot's schedule and hooks did", () => {
  const schedule = (tree: string, hooks: string) =>
    `0 3 * * * certbot renew --config-dir ${shellQuote(tree)} ${hooks}\n`;

  test("HAProxy's joined copy becomes a target, and the hooks on the cron line go on running", async () => {
    const { certctl, crontab, tree, args, theirs, conf, edit } = setUp();
    rmSync(conf("shop"));
    edit("alone.test", /^(pre|post)_hook.*\n/gm, "");
    const [port, copy] = [await freePort(), join(scratch(), "joined.pem")];
    writeFile(
      copy,
      readText(theirs("alone.test", "fullchain")) + readText(theirs("alone.test", "privkey")),
      0o600,
    );
    const haproxy = await startHaproxy({
      body: `frontend web\n bind 127.0.0.1:${port} ssl crt ${copy}`,
      socket: true,
    });
    crontab.write(
      schedule(
        tree,
        `--pre-hook "echo 'stop, now' >> ~/hooks" --post-hook='echo start >> ~/hooks' --deploy-hook "echo \\$RENEWED_DOMAINS >> ~/hooks"`,
      ),
    );
    await certctl.ok(...args);
    await certctl.ok(...args, "--take-over", "--config", haproxy.config);
    writeFile(join(certctl.cwd, "hooks"), "");
    await certctl.ok("renew", "--force");
    expect(readText(join(certctl.cwd, "hooks"))).toBe("stop, now\nstart\nalone.test\n");
    expect((await handshake(port, { servername: "alone.test" })).serial).toBe(
      serialOf(certctl.live("alone.test").cert),
    );
    expect(serialOf(theirs("alone.test"))).toBe(serialOf(certctl.live("alone.test").cert));
  });

  test("a lost account takes the flag that the hint names, and an unquoted hook keeps its comma", async () => {
    const { certctl, tree, args, conf, edit } = setUp();
    rmSync(conf("shop"));
    rmSync(join(tree, "accounts"), { recursive: true });
    edit("alone.test", /^pre_hook.*/m, 'pre_hook = echo "one, two" > ~/hooks');
    expect(await certctl.run(...args, "--take-over")).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/again with --agree-tos/),
    });
    await certctl.ok(...args, "--take-over", "--agree-tos");
    await certctl.ok("renew", "--force");
    expect(readText(join(certctl.cwd, "hooks"))).toMatch(/^one, two\n/);
  });

  test("DNS hooks get the output of the first, and how many challenges remain", async () => {
    const { certctl, args, conf, edit } = setUp();
    rmSync(conf("alone.test"));
    const auth = writeFile(
      join(certctl.cwd, "auth"),
      `#!/bin/sh
echo "add $CERTBOT_REMAINING_CHALLENGES" >> ~/log
curl -s -d '{"host":"_acme-challenge.'$CERTBOT_DOMAIN'.","value":"'$CERTBOT_VALIDATION'"}' ${pebble.dns.managementUrl}/set-txt
echo "id-$CERTBOT_DOMAIN"`,
      0o755,
    );
    const hooks = `manual_auth_hook = ${auth}\nmanual_cleanup_hook = echo delete $CERTBOT_AUTH_OUTPUT >> ~/log`;
    edit("shop", /^authenticator.*/m, `authenticator = manual\npref_challs = dns-01,\n${hooks}`);
    await certctl.ok(...args);
    await certctl.ok(
      "issue",
      "www.shop.test",
      "shop.test",
      "--name",
      "shop",
      ...pebble.args,
      "--dns-resolver",
      pebble.dns.address,
      "--dns-timeout",
      "1s",
      "--force",
    );
    const log = readText(join(certctl.cwd, "log")).trim().split("\n");
    expect([...log.slice(0, 2), ...log.slice(2).sort()]).toEqual([
      "add 1",
      "add 0",
      "delete id-shop.test",
      "delete id-www.shop.test",
    ]);
  });
});
