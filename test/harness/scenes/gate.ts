// A server that admits only clients with a certificate, and OpenSSL as its clients.
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import {
  type Command,
  createHaproxy,
  createNginx,
  freePort,
  opensslCertificate,
  run,
  scratch,
  writeFile,
} from "../index.ts";

export const SITE = "api.test";
export const VERSIONS = ["-tls1_2", "-tls1_3"];

export interface GateOptions {
  server: "nginx" | "haproxy";
  /** More lines for nginx's block, or options for HAProxy's bind. `~` is the server's folder. */
  site?: string;
  /** Lines for an nginx block that is the port's default, and verifies nobody. */
  defaultSite?: string;
  /** The CA file that the configuration names, if it is not the one that certctl keeps. */
  caFile?: string;
  /** The configuration names no CRL. */
  withoutCrl?: boolean;
}

export type Gate = Awaited<ReturnType<typeof createGate>>;

/** Writes the configuration, and starts nothing. */
export async function createGate({ server: type, ...first }: GateOptions) {
  const [dir, port, other] = [scratch(), await freePort(), await opensslCertificate(["other.test"])];
  const server = type === "nginx" ? createNginx({ dir }) : createHaproxy({ dir });
  const [caFile, crlFile] = [join(dir, "clients.pem"), join(dir, "clients.crl")];
  writeFile(join(dir, "ticket.key"), randomBytes(80));
  writeFile(
    join(dir, "ticket.keys"),
    [1, 2, 3].map(() => `${randomBytes(48).toString("base64")}\n`).join(""),
  );

  function configure({
    site = "",
    defaultSite,
    withoutCrl,
    caFile: trusted = caFile,
  }: Omit<GateOptions, "server">) {
    const http = `ssl_protocols TLSv1.2 TLSv1.3;
      ${
        defaultSite === undefined
          ? ""
          : `server {
        listen 127.0.0.1:${port} ssl default_server;
        ssl_certificate ${other.cert}; ssl_certificate_key ${other.key};
        ${defaultSite}
        return 404;
      }`
      }
      server {
        listen 127.0.0.1:${port} ssl; server_name ${SITE};
        ssl_certificate ~/tls/fullchain.pem; ssl_certificate_key ~/tls/privkey.pem;
        ssl_verify_client on; ssl_verify_depth 2; ssl_client_certificate ${trusted};
        ${withoutCrl ? "" : `ssl_crl ${crlFile};`}
        ${site}
        location / { return 200; }
      }`;
    const crl = withoutCrl ? "" : `crl-file ${crlFile}`;
    const body = `frontend api
      bind 127.0.0.1:${port} ssl crt ~/site.pem verify required ca-file ${trusted} ${crl} ${site}
      http-request return status 200`;
    server.configure({ http: http.replaceAll("~", dir), body: body.replaceAll("~", dir), socket: true });
  }
  configure(first);

  const place = type === "nginx" ? ["--dir", join(dir, "tls")] : ["--pem", join(dir, "site.pem")];
  return {
    server,
    port,
    caFile,
    crlFile,
    configure,
    /** The arguments of `install`, with `files` in place of both CA files. */
    install: (files = ["--ca-file", caFile, "--crl-file", crlFile]) => [
      "install",
      SITE,
      type,
      "--config",
      server.config,
      ...place,
      ...files,
    ],
    client: (identity: Identity) => clientAt(port, identity),
  };
}

export interface Identity {
  cert: string;
  key: string;
  chain?: string;
}

export async function enrol(certctl: Command, name: string): Promise<Identity> {
  await certctl.ok("issue", name, "--client");
  return certctl.live(name);
}

/** `visit` makes a session in each version of TLS. `ways` says how the client gets a 200: anew, or with those sessions. */
function clientAt(port: number, { cert, key, chain }: Identity) {
  const dir = scratch();
  async function request(version: string, ...more: string[]): Promise<boolean> {
    const to = ["-connect", `127.0.0.1:${port}`, "-servername", SITE, version, "-quiet"];
    const identity = ["-cert", cert, "-key", key, ...(chain ? ["-cert_chain", chain] : [])];
    const input = `GET / HTTP/1.0\r\nHost: ${SITE}\r\n\r\n`;
    return /HTTP\/1.. 200/m.test(
      (await run("openssl", ["s_client", ...to, ...identity, ...more], { input })).stdout,
    );
  }
  return {
    async visit(): Promise<boolean> {
      const results = await Promise.all(VERSIONS.map((each) => request(each, "-sess_out", join(dir, each))));
      return results.every(Boolean);
    },
    async ways(): Promise<string[]> {
      const found = VERSIONS.map(async (version) => [
        (await request(version)) && `new ${version}`,
        existsSync(join(dir, version)) &&
          (await request(version, "-sess_in", join(dir, version))) &&
          `resumed ${version}`,
      ]);
      return (await Promise.all(found)).flat().filter((each) => each !== false);
    },
  };
}
