import { isIP } from "node:net";
import { join } from "node:path";
import type { Host, SiteConfig } from "@certctl/core/adapter";
import { formatAddress, invalidOption } from "@certctl/core/system";
import { CHALLENGE_FOLDER } from "./challenge/trace.ts";

/** For TLS 1.2: forward secrecy and AEAD only. TLS 1.3 has no others. */
const CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20";
const PROTOCOLS = "TLSv1.2 TLSv1.3";
/** nginx's default of 1 is too little for an imported CA with several intermediates. */
const VERIFY_DEPTH = 4;
/** The longest server name that fits nginx's default hash bucket of 64 bytes. */
const LONGEST_DEFAULT_NAME = 46;

/** With `runDir` a whole configuration, else a file for the `http` block to include. */
export function renderConfig(host: Host, site: SiteConfig): string {
  if (site.healthPath) {
    throw invalidOption(
      "nginx has no active health checks, so it cannot request a health path",
      "Leave it out: a backend that fails real requests is taken out of use for a while.",
    );
  }
  const hasLongName = site.names.some((name) => name.length > LONGEST_DEFAULT_NAME);
  const http = paragraphs(
    hasLongName ? ["server_names_hash_bucket_size 512;"] : [],
    upstream(site),
    plainServer(host, site),
    secureServer(host, site),
  );
  return `${(site.runDir ? wholeConfig(site.runDir, http) : http).join("\n")}\n`;
}

/** One argument. nginx has no escape for `$`: in most directives it starts a variable, even in quotes. */
export function quote(value: string): string {
  if (/[$\p{Cc}]/u.test(value)) {
    throw invalidOption(
      `nginx cannot take ${JSON.stringify(value)} as plain text`,
      "Choose a name or path without $ and control characters.",
    );
  }
  return /^[\w@%+=:,./*[\]-]+$/.test(value) ? value : `"${value.replace(/["\\]/g, "\\$&")}"`;
}

export function block(head: string, lines: string[]): string[] {
  return [`${head} {`, ...lines.map((line) => line && `    ${line}`), "}"];
}

function paragraphs(...groups: string[][]): string[] {
  return groups
    .filter((group) => group.length > 0)
    .flatMap((group, index) => (index ? ["", ...group] : group));
}

function wholeConfig(runDir: string, http: string[]): string[] {
  const path = (name: string) => quote(join(runDir, name));
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${path(`${kind}_temp`)};`,
  );
  return paragraphs(
    [`pid ${path("nginx.pid")};`, `error_log ${path("error.log")};`, "worker_processes auto;"],
    block("events", ["worker_connections 1024;"]),
    block("http", paragraphs([`access_log ${path("access.log")};`, ...temporary], http)),
  );
}

function upstreamName({ name }: SiteConfig): string {
  return `certctl-${name.replace(/[^\w.-]/g, "_")}`;
}

function upstream(site: SiteConfig): string[] {
  if (site.upstreams.length === 0) return [];
  return block(`upstream ${upstreamName(site)}`, [
    "# Shared, so that all workers agree on whose turn it is and on who has failed.",
    `zone ${upstreamName(site)} 512k;`,
    ...(site.sticky ? ["ip_hash;"] : []),
    ...site.upstreams.map(
      (address) => `server ${quote(formatAddress(address))} max_fails=3 fail_timeout=10s;`,
    ),
  ]);
}

function listenAndNames(host: Host, { listen, names }: SiteConfig, port: number, options = ""): string[] {
  // nginx does not start with `[::]` where the kernel has no IPv6.
  const everywhere = [`${port}`, ...(host.network.addresses("IPv6").length > 0 ? [`[::]:${port}`] : [])];
  const addresses = listen ? [formatAddress({ host: listen, port })] : everywhere;
  const hosts = names.map((name) => quote(isIP(name) === 6 ? `[${name}]` : name));
  return [
    ...addresses.map((address) => `listen ${quote(address)}${options};`),
    `server_name ${hosts.join(" ") || "_"};`,
  ];
}

function plainServer(host: Host, site: SiteConfig): string[] {
  const { challenge, httpPort, httpsPort } = site;
  const answer =
    "webroot" in challenge
      ? [`root ${quote(challenge.webroot)};`, "default_type text/plain;"]
      : [`proxy_pass ${quote(`http://${formatAddress(challenge)}`)};`, "proxy_set_header Host $host;"];
  return block(
    "server",
    paragraphs(
      listenAndNames(host, site, httpPort),
      block(`location ^~ ${CHALLENGE_FOLDER}`, answer),
      block("location /", [
        `return 301 https://$host${httpsPort === 443 ? "" : `:${httpsPort}`}$request_uri;`,
      ]),
    ),
  );
}

function secureServer(host: Host, site: SiteConfig): string[] {
  // `http2 on` is unknown before 1.25.1, while later versions still take the listen option.
  const listen = listenAndNames(host, site, site.httpsPort, site.grpc ? " ssl http2" : " ssl");
  const tls = [
    `ssl_certificate ${quote(site.files.certificate)};`,
    `ssl_certificate_key ${quote(site.files.key)};`,
    `ssl_protocols ${PROTOCOLS};`,
    `ssl_ciphers ${CIPHERS};`,
  ];
  const content =
    site.upstreams.length > 0 ? proxy(site) : ["default_type text/plain;", 'return 200 "ok\\n";'];
  return block("server", paragraphs(listen, tls, clientVerification(site), block("location /", content)));
}

function clientVerification({ clientCa, clientCrl }: SiteConfig): string[] {
  if (!clientCa) return [];
  return [
    "ssl_verify_client on;",
    `ssl_verify_depth ${VERIFY_DEPTH};`,
    `ssl_client_certificate ${quote(clientCa)};`,
    ...(clientCrl ? [`ssl_crl ${quote(clientCrl)};`] : []),
    "# A resumed session is not checked again, and would let a revoked client back in.",
    "ssl_session_cache off;",
    "ssl_session_tickets off;",
  ];
}

function proxy(site: SiteConfig): string[] {
  const { grpc, upstreamTls, clientCa } = site;
  const module = grpc ? "grpc" : "proxy";
  const lines = [
    `pass ${grpc ? "grpc" : "http"}${upstreamTls ? "s" : ""}://${upstreamName(site)}`,
    ...(grpc ? [] : ["http_version 1.1", "set_header Host $host"]),
    "set_header X-Forwarded-For $remote_addr",
    "set_header X-Forwarded-Proto $scheme",
    ...(clientCa ? ["set_header X-Client-Subject $ssl_client_s_dn"] : []),
    "connect_timeout 5s",
    ...(upstreamTls ? backendTls(upstreamTls) : []),
  ];
  return lines.map((line) => `${module}_${line};`);
}

function backendTls({ ca, serverName, client }: NonNullable<SiteConfig["upstreamTls"]>): string[] {
  if (isIP(serverName)) {
    throw invalidOption(
      `nginx verifies a backend by a DNS name, never by an address such as ${serverName}`,
      "Give a DNS name from the backends' certificates with --upstream-name.",
    );
  }
  return [
    `ssl_protocols ${PROTOCOLS}`,
    "ssl_verify on",
    `ssl_verify_depth ${VERIFY_DEPTH}`,
    `ssl_trusted_certificate ${quote(ca)}`,
    "ssl_server_name on",
    `ssl_name ${quote(serverName)}`,
    ...(client
      ? [`ssl_certificate ${quote(client.certificate)}`, `ssl_certificate_key ${quote(client.key)}`]
      : []),
  ];
}
