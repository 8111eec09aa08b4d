import { cpSync, existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { fakeCrontab } from "./fake-crontab.ts";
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
  startNginx,
  startPebble,
  writeFile,
} from "./harness/index.ts";

// Every tree here was made by the real certbot.

const DEPLOY_HOOK = `printf '%s, %s #1\\n' "$RENEWED_LINEAGE" "$RENEWED_DOMAINS" >> "$HOME"/'deployed'`;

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
  const certctl = command();
  const tree = join(scratch(), "lets encrypt");
  cpSync(original, tree, { recursive: true, verbatimSymlinks: true });
  const conf = (name: string) => join(tree, "renewal", `${name}.conf`);
  return {
    certctl,
    tree,
    conf,
    args: ["import", "certbot", tree, "--directory-ca", pebble.caFile],
    theirs: (name: string, file = "cert") => join(tree, "live", name, `${file}.pem`),
    edit: (name: string, from: RegExp, to: string) =>
      writeFileSync(conf(name), readText(conf(name)).replace(from, to)),
    /** Runs a printed step in the shell, as if pasted. */
    paste: (step: string, env = {}) =>
      runOk(
        "sh",
        ["-c", `certctl() { ${[process.execPath, COMMAND].map(shellQuote).join(" ")} "$@"; }; ${step}`],
        {
          env: { HOME: certctl.cwd, ...env },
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

  test("the printed steps take nginx from certbot's links to certificates that renew", async () => {
    const { certctl, tree, args, theirs, edit, paste } = setUp();
    edit("shop", /^authenticator.*/m, "authenticator = nginx\ninstaller = nginx");
    const [port, crontab, archive] = [await freePort(), fakeCrontab(), snapshot(join(tree, "archive"))];
    const nginx = await startNginx({
      http: `server { listen 127.0.0.1:${port} ssl; server_name shop.test www.shop.test;
        ssl_certificate "${theirs("shop", "fullchain")}"; ssl_certificate_key "${theirs("shop", "privkey")}"; }`,
    });

    const { stdout, stderr } = await certctl.ok(...args, "--home", certctl.home);
    expect(stderr).toMatch(/shop: It cannot be renewed yet.* nginx/);
    const [, issue = "", dryRun = "", installAlone = "", installShop, schedule, stop] = stdout.split("\n  ");
    const mapped = Object.entries(webroots).map(([name, root]) => `--webroot ${name}=${root}`);
    await paste(issue.replace("--webroot DIR", mapped.join(" ")));
    expect(serialOf(certctl.live("shop").cert)).toBe(serialOf(theirs("shop")));
    await paste(dryRun);
    await paste(installAlone.replace(/nginx .* or files/, "files"));
    await paste(`${installShop} --config ${nginx.config}`);
    await paste(`${schedule} --method cron`, crontab.env);
    expect(crontab.read()).toContain(`--home ${certctl.home} renew`);
    expect(stop).toMatch(/^systemctl disable --now certbot.timer/);

    await certctl.ok("renew", "--force");
    const served = await handshake(port, { servername: "shop.test", ca: pebble.rootPem });
    expect(served.serial).toBe(serialOf(certctl.live("shop").cert));
    expect(serialOf(theirs("alone.test"))).toBe(serialOf(certctl.live("alone.test").cert));
    expect(snapshot(join(tree, "archive"))).toEqual(archive);
    expect((await certctl.json(...args)).steps.join()).not.toMatch(/certctl (issue|install)/);
  });

  test("scripts in renewal-hooks run once each, and what is left behind is named", async () => {
    const { certctl, tree, args, edit } = setUp();
    const folder = join(tree, "renewal-hooks/deploy");
    const script = writeFile(join(folder, "1 copy"), '#!/bin/sh\necho "$RENEWED_DOMAINS" >> ~/ran\n', 0o755);
    writeFile(join(folder, "2-stale"), "#!/bin/sh\n# cp /etc/letsencrypt/live/shop/* /srv\n", 0o755);
    writeFile(join(folder, "1 copy~"), readText(script), 0o755);
    writeFile(join(tree, "cli.ini"), "post-hook = systemctl reload nginx\n");
    edit("shop", /^renew_hook.*/m, `renew_hook = ${script}\nmust_staple = True\nautorenew = False`);
    edit("shop", /^# renew_before/m, "renew_before");

    const { stderr } = await certctl.ok(...args);
    for (const word of ["must_staple", "renew_before_expiry", "not to renew", "$RENEWED_LINEAGE", "cli.ini"])
      expect(stderr).toContain(word);
    await certctl.ok("renew", "--force", "shop");
    expect(readText(join(certctl.cwd, "ran"))).toBe("www.shop.test shop.test\n");
  });

  test("one that cannot be adopted stops no other, and certbot is then left running", async () => {
    const { certctl, args, conf } = setUp();
    writeFile(conf("empty"), "");
    await certctl.ok("issue", "alone.test", "--self-signed");
    const { code, stdout, stderr } = await certctl.run(...args);
    expect(code).toBe(1);
    expect(stderr).toMatch(/✗ alone.test: certctl has another certificate of this name/);
    expect(stderr).toMatch(/✗ empty: .*empty.conf names no authenticator/);
    expect(stderr).toContain("✓ Adopted shop");
    expect(stdout).not.toContain("systemctl disable");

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
