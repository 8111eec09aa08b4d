import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { dir, freePort, read, serve, servePebble, write } from "../lib/sandbox.mjs";
import { certctl, heading, live, request, visit } from "./stage.mjs";

/** nginx with mutual TLS on the private CA's certificate, and a webroot on `httpPort`. */
export async function showNginx(httpPort) {
  heading("nginx: install first, then start it");
  const port = await freePort();
  const tempPaths = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"].map(
    (kind) => `${kind}_temp_path "${dir}/temp";`,
  );
  mkdirSync(join(dir, "www"));
  write(
    "nginx.conf",
    `pid "${dir}/nginx.pid";
error_log "${dir}/error.log";
events {}
http {
  access_log off;
  ${tempPaths.join("\n  ")}
  server {
    listen 127.0.0.1:${httpPort};
    root "${dir}/www";
  }
  server {
    listen 127.0.0.1:${port} ssl;
    server_name api.internal;
    ssl_certificate "${dir}/tls/fullchain.pem";
    ssl_certificate_key "${dir}/tls/privkey.pem";
    ssl_client_certificate "${dir}/root.pem";
    ssl_verify_client on;
    location / { return 200 "hello $ssl_client_s_dn"; }
  }
}
`,
  );
  await certctl("install api.internal nginx --config nginx.conf --dir tls");
  await serve("nginx", ["-c", join(dir, "nginx.conf"), "-g", "daemon off;"], [port]);
  const site = { port, name: "api.internal", ca: read("root.pem"), client: "alice" };
  await visit(site);
  return site;
}

/** A certificate by ACME from Pebble, which validates on `httpPort`. Returns its name and root. */
export async function showAcme(httpPort, solver) {
  heading("ACME, from Pebble (Let's Encrypt's test CA), which gets its own TLS certificate from our CA");
  await certctl("issue localhost 127.0.0.1 --name pebble");
  const tls = { certificate: live("pebble", "fullchain.pem"), privateKey: live("pebble", "privkey.pem") };
  const { directory, management } = await servePebble({ ...tls, httpPort });
  await certctl(
    `issue --acme example.test ${solver} --directory ${directory} --directory-ca root.pem --agree-tos`,
  );
  const root = await request({ port: management, name: "localhost", ca: read("root.pem"), path: "/roots/0" });
  return { name: "example.test", ca: root.body };
}

export async function showHaproxy({ name, ca }) {
  heading("HAProxy: with an admin socket, later certificates go in without a reload");
  const port = await freePort();
  write(
    "haproxy.cfg",
    `global
  pidfile "${dir}/haproxy.pid"
  stats socket "${dir}/admin.sock" mode 600 level admin
  maxconn 100
frontend site
  mode http
  timeout client 30s
  bind 127.0.0.1:${port} ssl crt "${dir}/site.pem"
  http-request return status 200 content-type text/plain string "hello from HAProxy"
`,
  );
  await certctl(`install ${name} haproxy --config haproxy.cfg --pem site.pem`);
  await serve("haproxy", ["-W", "-f", join(dir, "haproxy.cfg")], [port]);
  const site = { port, name, ca };
  await visit(site);
  return site;
}
