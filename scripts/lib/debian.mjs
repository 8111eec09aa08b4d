import { existsSync, readdirSync } from "node:fs";
import { fail, findProgram, succeeds } from "./programs.mjs";

const program = (name) => () => findProgram(name) !== undefined;
const nginxModule = (name) => () => existsSync(`/usr/lib/nginx/modules/${name}.so`);
const postgresServer = () =>
  existsSync("/usr/lib/postgresql") &&
  readdirSync("/usr/lib/postgresql").some((version) =>
    existsSync(`/usr/lib/postgresql/${version}/bin/initdb`),
  );

/** Each package, and how to see that it is there. Looking at files also finds what came from elsewhere. */
const IS_INSTALLED = {
  bind9: program("named"),
  "bind9-dnsutils": program("dig"),
  certbot: program("certbot"),
  chromium: program("chromium"),
  curl: program("curl"),
  "default-jdk-headless": program("javac"),
  dehydrated: program("dehydrated"),
  "easy-rsa": () => existsSync("/usr/share/easy-rsa/easyrsa"),
  "gnutls-bin": program("certtool"),
  haproxy: program("haproxy"),
  lego: program("lego"),
  "libnginx-mod-http-lua": nginxModule("ngx_http_lua_module"),
  "libnginx-mod-stream": nginxModule("ngx_stream_module"),
  "libnss3-tools": program("pk12util"),
  mkcert: program("mkcert"),
  nginx: program("nginx"),
  opensc: program("pkcs11-tool"),
  openssl: program("openssl"),
  "busybox-static": program("busybox"),
  "pdns-backend-sqlite3": () => existsSync("/usr/share/pdns-backend-sqlite3/schema"),
  "pdns-server": program("pdns_server"),
  pebble: program("pebble-challtestsrv"),
  postgresql: postgresServer,
  // Debian 12 has no separate package for promtool.
  prometheus: program("promtool"),
  softhsm2: program("softhsm2-util"),
  sqlite3: program("sqlite3"),
  strace: program("strace"),
  zsh: program("zsh"),
};

const FOR_TESTS = Object.keys(IS_INSTALLED);
Object.assign(IS_INSTALLED, {
  caddy: program("caddy"),
  "golang-cfssl": program("cfssl"),
  time: program("time"),
});

// Debian starts a server as it installs it, unless policy-rc.d answers 101. A policy that the machine
// already has is its owner's decision, and stays.
const INSTALL = `
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ] && [ ! -L $policy ]; then
  trap 'rm -f $policy' EXIT
  trap 'exit 1' HUP INT TERM
  printf '#!/bin/sh\\nexit 101\\n' > $policy && chmod 755 $policy || exit 1
fi
export DEBIAN_FRONTEND=noninteractive
apt-get update -q
apt-get install -qy --no-install-recommends -o DPkg::Lock::Timeout=120 "$@"
`;

/** Installs those of `packages` that are missing; where it may not, prints the command and exits. */
export function ensurePackages(packages = FOR_TESTS) {
  const stillMissing = () => packages.filter((name) => !IS_INSTALLED[name]());
  const missing = stillMissing();
  if (missing.length === 0) return;

  const isRoot = process.getuid?.() === 0;
  if (findProgram("apt-get") && (isRoot || succeeds("sudo", ["-n", "true"], { stdio: "ignore" }))) {
    console.error(`Installing ${missing.join(", ")}`);
    const [shell, ...args] = [...(isRoot ? [] : ["sudo", "-n"]), "sh", "-c", INSTALL, "sh", ...missing];
    succeeds(shell, args);
  }
  const left = stillMissing();
  if (left.length > 0) {
    fail(
      "Some system packages are missing and could not be installed. On Debian, run:\n" +
        `  sudo apt-get update && sudo apt-get install --no-install-recommends ${left.join(" ")}`,
    );
  }
}
