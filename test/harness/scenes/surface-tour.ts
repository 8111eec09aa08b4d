import { existsSync } from "node:fs";
import { join } from "node:path";
import { createServer } from "node:tls";
import {
  command,
  createNginx,
  freePort,
  isListening,
  listen,
  openssl,
  opensslCertificate,
  readText,
  runOk,
  scratch,
  startPebble,
  startPostgres,
  writeFile,
} from "../index.ts";
import { fakeCrontab } from "./fake-crontab.ts";

const DAY = 86_400_000;

/**
 * Runs every command once or twice with --json, and gathers what they print. Optional fields that it does not
 * bring out are in the published types.
 */
export async function tour() {
  const [pebble, postgres] = await Promise.all([startPebble(), startPostgres()]);
  const { env } = await postgres.database();
  const certctl = command({ env: { ...env, ...fakeCrontab().env } });
  const path = (name: string) => join(certctl.cwd, name);
  const results = new Map<string, unknown[]>();
  const exitCodes: string[] = [];

  async function record(name: string, line = "", ...more: string[]) {
    const result = await certctl.json(...`${name} ${line}`.trim().split(" "), ...more);
    results.set(name, [...(results.get(name) ?? []), result]);
    return result;
  }
  async function outcome(what: string, line: string, who = certctl) {
    const { code, json } = await who.run(...line.split(" "), "--json");
    exitCodes.push(`${code} ${what}`);
    const name = Object.hasOwn(json, "error") ? "any command that fails" : line.split(" ")[0];
    results.set(name, [...(results.get(name) ?? []), json]);
  }

  await outcome("check: unknown", "check");
  await outcome("check: wrong usage", "check --nonsense");
  await outcome("wrong usage: a command", "nonsense");
  await outcome("wrong usage: a flag", "list --nonsense");
  await outcome("wrong usage: a value", "issue a.test --self-signed --lifetime soon");
  await outcome("failed", "show nobody");

  await record("ca init", "--permit test");
  await record("issue", "a.test --dry-run");
  await record("issue", "a.test");
  await record("issue", "ann --client");
  // It shows whichever certificate is installed, as a server that was reloaded would.
  const files = () => ({ cert: readText(path("tls/fullchain.pem")), key: readText(path("tls/privkey.pem")) });
  const server = createServer().prependListener(
    "connection",
    () => existsSync(path("tls/privkey.pem")) && server.setSecureContext(files()),
  );
  const address = `127.0.0.1:${await listen(server)}`;
  await record("install", `a.test files --dir tls --crl-file tls/crl.pem --verify ${address}`);
  await record("renew", "--force --rehearse a.test");
  await record("rollback", "a.test");
  await record("show", "a.test");
  await outcome("check: ok", "check");
  // By then this host has been quiet for too long.
  await outcome("check: warning", "check", certctl.with({ now: Date.now() + DAY / 4 }));
  await outcome("check: critical", "check", certctl.with({ now: Date.now() + 85 * DAY }));
  await outcome("done", "list");

  const metricsPort = await freePort();
  const daemon = certctl.start("daemon", "--metrics", metricsPort, "--challenges", await freePort());
  const metrics = await daemon.until("a pass was counted", async () => {
    if (!(await isListening(metricsPort))) return undefined;
    const text = await (await fetch(`http://127.0.0.1:${metricsPort}/metrics`)).text();
    return /^certctl_last_pass_success /m.test(text) && text;
  });
  exitCodes.push(`${(await daemon.stop()).code} daemon: SIGTERM`);

  const newKey = ["-newkey", "ed25519", "-nodes", "-keyout", path("b.key")];
  await openssl("req", "-new", ...newKey, "-subj", "/CN=b.test", "-out", path("b.csr"));
  await record("sign", "b.csr --san b.test");
  await record("export", "a.test --format combined --out a.pem");
  for (const source of ["a.pem", "b.csr", "tls/crl.pem", address]) await record("inspect", source);
  await record("request", "shop.test --out shop.csr");
  await certctl.ok("sign", "shop.csr", "--out", "shop.pem");
  await record("import certificate", "--cert shop.pem");
  writeFile(path("all.yaml"), "certificates: [{ names: [e.test], install: [{ type: files, dir: e }] }]");
  await record("apply", "all.yaml");
  await record("config", "nginx a.test");
  await record("revoke", "ann");
  for (const name of ["ca list", "ca issued", "ca export", "ca crl", "ca rotate"]) await record(name);
  for (const name of ["ca trust", "ca untrust"])
    await record(name, "--dry-run --nss-db", await nssDatabase());
  await record("ca request", "--name next --subject CN=next");
  const { kid } = await record("ca eab add", "--for f.test");
  await record("ca eab list");
  await record("ca eab revoke", kid);
  await record("ca offline", "--out root.key");
  const other = await opensslCertificate();
  await record("ca import", `--name other --cert ${other.cert} --key ${other.key}`);

  await record("issue", "c.test", ...pebble.args, ...pebble.standaloneArgs);
  await record("account update", "--email ops@example.com");
  for (const verb of ["list", "rollover", "deactivate"]) await record(`account ${verb}`);
  await record("import certbot", `--directory-ca ${pebble.caFile}`, await certbotTree(pebble));

  await record("alerts set", "--command true");
  await record("alerts mute", "old.test --for 1d");
  await record("reroute");
  const site = `listen 127.0.0.1:1 ssl; server_name old.test; ssl_certificate ${other.cert}; ssl_certificate_key ${other.key};`;
  await record("scan", "--config", createNginx({ http: `server { ${site} }` }).config);
  for (const verb of ["show", "test", "remove"]) await record(`alerts ${verb}`);
  await record("alerts unmute", "old.test");
  await record("schedule install", "--method cron");
  for (const verb of ["show", "remove"]) await record(`schedule ${verb}`);
  await record("store copy", "--to backup");
  await record("store forget-host", (await record("list")).hosts[0].id);
  await record("uninstall", "a.test");
  await record("remove", "a.test");
  return { results, exitCodes, metrics };
}

async function nssDatabase(): Promise<string> {
  const dir = scratch();
  await runOk("certutil", ["-N", "--empty-password", "-d", `sql:${dir}`]);
  return dir;
}

async function certbotTree({ directory, httpPort, caFile }): Promise<string> {
  const dir = scratch();
  await runOk(
    "certbot",
    [
      ...["certonly", "-n", "--agree-tos", "--register-unsafely-without-email", "--server", directory],
      ...["--standalone", "--http-01-address", "127.0.0.1", "--http-01-port", httpPort, "-d", "d.test"],
      ...["--config-dir", dir, "--work-dir", join(dir, "work"), "--logs-dir", join(dir, "logs")],
    ],
    { env: { HOME: dir, REQUESTS_CA_BUNDLE: caFile } },
  );
  return dir;
}
