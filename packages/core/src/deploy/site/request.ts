import { request } from "node:http";
import { connect as connectTcp, type Socket } from "node:net";
import { connect as connectTls, createSecureContext, type SecureContext, type TLSSocket } from "node:tls";
import type { WebListener } from "../../seams/adapter.ts";
import { errnoOf } from "../../system/failure.ts";
import { VERSION } from "../../system/version.ts";
import { serverNameFor } from "../../x509/names.ts";
import { CONNECT_TIMEOUT, proxyHeader } from "../listener.ts";

/** `refused`: nothing listens. `closed`: the server hung up, as nginx's 444 does. `silent`: no reply in time. */
export type Reply = { leaf?: Buffer } & (
  | { status: number; location?: string; fingerprint: string }
  | { failure: "refused" | "closed" | "silent" }
);

/** With the status, these make a reply's fingerprint: all that HEAD shows of which page it is. */
const PAGE_HEADERS = ["content-type", "content-length", "etag"];

/** Making one costs more than a handshake does. */
let secureContext: SecureContext | undefined;

/** Sends one HEAD request to one of the server's own listeners. It carries no secret, so any certificate will do. */
export function head({ address, tls, proxyProtocol }: WebListener, url: URL): Promise<Reply> {
  return new Promise((resolve) => {
    const socket = connectTcp({ ...address, noDelay: true });
    let stream: Socket | TLSSocket = socket;
    let leaf: Buffer | undefined;
    const finish = (reply: Reply) => {
      clearTimeout(timer);
      stream.destroy();
      socket.destroy();
      resolve({ ...reply, leaf });
    };
    const timer = setTimeout(() => finish({ failure: "silent" }), CONNECT_TIMEOUT);
    const fail = (error: Error) =>
      finish({ failure: errnoOf(error) === "ECONNREFUSED" ? "refused" : "closed" });
    const send = () => {
      if (tls) {
        secureContext ??= createSecureContext({ ca: [] });
        const servername = url.hostname.startsWith("[") ? undefined : serverNameFor(url.hostname);
        const secure = connectTls({ socket, secureContext, servername, rejectUnauthorized: false });
        stream = secure.on("error", fail).on("secureConnect", () => {
          leaf = secure.getPeerX509Certificate()?.raw;
        });
      }
      const headers = { host: url.host, "user-agent": `certctl/${VERSION}`, accept: "*/*" };
      request({ method: "HEAD", path: url.pathname + url.search, headers, createConnection: () => stream })
        .on("response", ({ statusCode: status = 0, headers: given }) => {
          const fingerprint = [status, ...PAGE_HEADERS.map((name) => given[name])].join("\n");
          finish({ status, location: given.location, fingerprint });
        })
        .on("error", fail)
        .end();
    };
    socket
      .on("error", fail)
      .on("connect", () => (proxyProtocol ? socket.write(proxyHeader(socket), send) : send()));
  });
}
