// Helpers for the scenarios in test/host, which own a whole throwaway machine: its /etc, its services and its ports.
import { existsSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { type CommandOptions, command } from "./certctl.ts";
import { opensslCertificate } from "./judges.ts";
import { isListening } from "./ports.ts";
import { run, runOk, start } from "./process.ts";
import { scratch, writeFile } from "./scratch.ts";
import { httpsRequest } from "./tls.ts";

if (!existsSync("/etc/certctl-test-host"))
  throw new Error("These helpers rewrite /etc, so they run only on the test host: npm run test:host");

export const HOST_HOME = "/var/lib/certctl";
export const HAPROXY_CONFIG = "/etc/haproxy/haproxy.cfg";

export const systemctl = (...args: string[]) => runOk("systemctl", args);

/** The built command as root runs it, with its default home. */
export const hostCommand = (options: CommandOptions = {}) =>
  command({ home: HOST_HOME, ...options, env: { HOME: "/root", CERTCTL_HOME: undefined, ...options.env } });

/** What scenarios change. `resetHost` puts each back as the packages left it, or removes it. */
const RESTORED = [
  "/etc/nginx",
  "/etc/haproxy",
  "/etc/letsencrypt",
  "/etc/cron.d",
  "/etc/ssl/private",
  "/etc/ssl/certs/ssl-cert-snakeoil.pem",
  "/var/www",
  "/var/lib/letsencrypt",
  HOST_HOME,
];
const PRISTINE = "/var/backups/pristine.tar";
if (!existsSync(PRISTINE)) await runOk("tar", ["-cPf", PRISTINE, ...RESTORED.filter(existsSync)]);

/** Stops nginx, HAProxy and certctl's schedule, and restores their files. Call it in `beforeEach`. */
export async function resetHost(): Promise<void> {
  const units = readdirSync("/etc/systemd/system");
  if (units.some((unit) => unit.startsWith("certctl-renew"))) await hostCommand().ok("schedule", "remove");
  await systemctl("stop", "nginx", "haproxy");
  // Also clears the count of starts, which systemd limits. It fails for a unit that has never run.
  await run("systemctl", ["reset-failed", "nginx", "haproxy"]);
  for (const path of RESTORED) rmSync(path, { recursive: true, force: true });
  await runOk("tar", ["-xPf", PRISTINE]);
}

/** Writes a site into sites-available and links it into sites-enabled. Returns the path of the file. */
export function enableSite(name: string, text: string): string {
  const file = writeFile(`/etc/nginx/sites-available/${name}`, text);
  symlinkSync(file, `/etc/nginx/sites-enabled/${name}`);
  return file;
}

/** One request by curl, which follows no redirect. If it gets no answer, `status` is 0 and `error` says why. */
export async function curl(url: string, ...options: string[]) {
  const report = "%{stderr}\n%{http_code} %{redirect_url}";
  const { stdout, stderr } = await run("curl", ["-sS", "--max-time", 20, "-w", report, ...options, url]);
  const lines = stderr.split("\n");
  const [status, location] = (lines.pop() ?? "").split(" ");
  return { status: Number(status), location, body: stdout, error: lines.join("\n").trim() };
}

/** The host's own resolver, on port 53. Every name is 127.0.0.1, with no IPv6 address, until told otherwise. */
export async function startHostDns() {
  const server = start("pebble-challtestsrv", [
    ...["-dnsserver", "127.0.0.1:53", "-management", "127.0.0.1:8055", "-defaultIPv6", ""],
    ...["-doh", "", "-http01", "", "-https01", "", "-tlsalpn01", ""],
  ]);
  await server.until("its ports opened", async () => (await isListening(53)) && isListening(8055));

  /** Any management call: `manage("set-servfail", { host })`. */
  async function manage(action: string, body: object): Promise<void> {
    const reply = await fetch(`http://127.0.0.1:8055/${action}`, {
      method: "POST",
      body: JSON.stringify(body),
    });
    if (!reply.ok) throw new Error(`pebble-challtestsrv refused ${action}: ${await reply.text()}`);
  }
  return {
    manage,
    addA: (host: string, ...addresses: string[]) => manage("add-a", { host, addresses }),
    addAaaa: (host: string, ...addresses: string[]) => manage("add-aaaa", { host, addresses }),
  };
}

interface HostPebbleOptions {
  /** Where Pebble looks names up. */
  dnsServer?: string;
  /** Another of this host's addresses on which containers reach it. */
  address?: string;
  validitySeconds?: number;
  /** Lifetimes in seconds, by profile. For an order that names none, Pebble picks one at random. */
  profiles?: Record<string, number>;
}

export type HostPebble = Awaited<ReturnType<typeof startHostPebble>>;

/** Pebble, validating on ports 80 and 443 as a public CA does. One at a time: start it in `beforeAll`. */
export async function startHostPebble({
  dnsServer = "127.0.0.1:53",
  address,
  validitySeconds = 90 * 86_400,
  profiles = { default: validitySeconds },
}: HostPebbleOptions = {}) {
  const [port, managementPort] = [14_000, 15_000];
  const [dns, tls] = await Promise.all([
    startHostDns(),
    opensslCertificate(["localhost", "127.0.0.1", ...(address ? [address] : [])]),
  ]);
  const pebble = {
    listenAddress: `${address ? "" : "127.0.0.1"}:${port}`,
    managementListenAddress: `127.0.0.1:${managementPort}`,
    certificate: tls.cert,
    privateKey: tls.key,
    httpPort: 80,
    tlsPort: 443,
    retryAfter: { authz: 1, order: 1 },
    profiles: Object.fromEntries(
      Object.entries(profiles).map(([name, validityPeriod]) => [name, { description: name, validityPeriod }]),
    ),
  };
  const dir = scratch();
  const config = writeFile(join(dir, "pebble.json"), JSON.stringify({ pebble }));
  const server = start("pebble", ["-config", config, "-dnsserver", dnsServer], {
    env: { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "0", PEBBLE_AUTHZREUSE: "0" },
  });
  await server.until(
    "its ports opened",
    async () => (await isListening(port)) && isListening(managementPort),
  );

  const { body: rootPem } = await httpsRequest(managementPort, { path: "/roots/0", ca: tls.cert });
  const rootFile = writeFile(join(dir, "root.pem"), rootPem);
  const directory = `https://127.0.0.1:${port}/dir`;
  return {
    directory,
    /** Trusts the directory's own TLS certificate: the file for `--directory-ca`. */
    caFile: tls.cert,
    /** The root of what Pebble issues. */
    rootPem,
    rootFile,
    /** All that `certctl issue` needs to use this CA, the solver aside. */
    args: ["--acme", "--directory", directory, "--directory-ca", tls.cert, "--agree-tos"],
    dns,
    managementPort,
    /** `curl` that trusts this CA's root and no other. */
    curl: (url: string, ...options: string[]) => curl(url, "--cacert", rootFile, "--capath", dir, ...options),
    /** How many orders it has accepted. */
    orders: () => server.seen.output.match(/Added order /g)?.length ?? 0,
    log: () => server.seen.output,
  };
}
