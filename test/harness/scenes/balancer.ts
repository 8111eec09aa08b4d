// An nginx and a HAProxy with sites that a test adds one by one, as a host gathers them over the years.
import { join } from "node:path";
import { command, createHaproxy, createNginx, freePorts, handshake, scratch } from "../index.ts";

export const DAY = 86_400_000;

export async function balancer() {
  const [dir, [http, https, haproxyHttp, haproxyHttps]] = [scratch(), await freePorts(4)];
  const [nginx, haproxy] = [createNginx({ dir }), createHaproxy({ dir })];
  const blocks = new Map<string, string>();
  const write = () =>
    nginx.configure({ http: `ssl_protocols TLSv1.2 TLSv1.3;\n${[...blocks.values()].join("\n")}` });
  return {
    dir,
    nginx,
    haproxy,
    ports: { http, https, haproxyHttp, haproxyHttps },
    certctl: command(),
    at: (file: string) => join(dir, file),
    /** Without files, the site has no TLS. */
    site(names: string, files?: { cert: string; key: string }, more = "") {
      const tls =
        files && `${https} ssl;\n  ssl_certificate ${files.cert};\n  ssl_certificate_key ${files.key}`;
      blocks.set(
        names,
        `server {\n  listen 127.0.0.1:${tls ?? http};\n  server_name ${names};\n  ${more}\n  location / { return 200; }\n}`,
      );
      write();
    },
    drop(names: string) {
      blocks.delete(names);
      write();
    },
    frontend(crt: string, more = "") {
      const body = `frontend web\n  bind 127.0.0.1:${haproxyHttps} ssl crt ${crt}\n  http-request return status 200\n${more}`;
      haproxy.configure({ body, socket: true });
    },
    served: async (servername: string, port = https) => (await handshake(port, { servername })).serial,
  };
}

/** The command in a hint or a problem's line. */
export const commandIn = (text: string, verb: string) =>
  new RegExp(`certctl ${verb}.*`).exec(text)?.[0] ?? `no such hint in: ${text}`;
