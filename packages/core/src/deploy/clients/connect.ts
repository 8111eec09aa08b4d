import { connect as connectTcp } from "node:net";
import { connect as connectTls, type SecureContext, type TLSSocket } from "node:tls";
import type { Listener } from "../../seams/adapter.ts";
import { errnoOf } from "../../system/failure.ts";
import { VERSION } from "../../system/version.ts";
import { CONNECT_TIMEOUT, proxyHeader } from "../listener.ts";

/** How long a TLS 1.3 server gets to send a ticket or an alert, once our side of the handshake is done. */
const SETTLE = 300;
/** A server of another protocol that keeps the connection for this long has let the client in. */
const KEPT_OPEN = 1000;
const MAX_HEAD = 16 * 1024;
/** The alerts with which a server rejects a client's certificate (RFC 8446 §6.2). */
const REJECTION = /ALERT_(\w*CERTIFICATE\w*|UNKNOWN_CA|ACCESS_DENIED)$/;

export type Response =
  /** `rejected`: by an alert. `closed`: after the handshake, with no reply. `failed`: before any verdict. */
  | { kind: "rejected" | "closed" | "open" | "failed" }
  /** `page` tells one reply from another of the same status. */
  | { kind: "http"; status: number; page: string };

export interface Connection {
  secureContext: SecureContext;
  session?: Buffer;
  /** After the handshake: hang up, wait for what the server does, or send a HEAD request. */
  next: "leave" | "wait" | "request";
}

/** Connects to one of the server's own listeners with a client certificate. */
export function connectAs(
  { address, serverName, proxyProtocol }: Listener,
  { secureContext, session, next }: Connection,
): Promise<Response & { session?: Buffer }> {
  return new Promise((resolve) => {
    const socket = connectTcp({ ...address, noDelay: true });
    let tls: TLSSocket | undefined;
    let issued: Buffer | undefined;
    let stage: "handshake" | "settling" | "settled" = "handshake";
    let received = "";
    const finish = (response: Response) => {
      clearTimeout(timer);
      // A server may forget the session of a client that leaves without saying so.
      if (tls?.writable && response.kind !== "failed") tls.destroySoon();
      else socket.destroy();
      resolve({ ...response, session: issued });
    };
    let timer = setTimeout(() => finish({ kind: "failed" }), CONNECT_TIMEOUT);
    const after = (delay: number, step: () => void) => {
      clearTimeout(timer);
      timer = setTimeout(step, delay);
    };
    const ended = (error?: Error) => {
      const isRejection = REJECTION.test(errnoOf(error) ?? "");
      finish({ kind: isRejection ? "rejected" : stage === "handshake" ? "failed" : "closed" });
    };
    const settle = () => {
      if (stage !== "settling") return;
      stage = "settled";
      after(next === "leave" ? 0 : next === "wait" ? KEPT_OPEN : CONNECT_TIMEOUT, () =>
        finish({ kind: "open" }),
      );
      const headers = `Host: ${serverName ?? "localhost"}\r\nUser-Agent: certctl/${VERSION}\r\nConnection: close`;
      if (next === "request") tls?.write(`HEAD / HTTP/1.1\r\n${headers}\r\n\r\n`);
    };
    const begin = () => {
      tls = connectTls({ socket, secureContext, session, servername: serverName, rejectUnauthorized: false })
        .on("error", ended)
        .on("end", ended)
        .on("session", (made) => {
          issued = made;
          // This is called from within OpenSSL's reading, where a write would be held back.
          setImmediate(settle);
        })
        .on("secureConnect", () => {
          stage = "settling";
          after(tls?.getProtocol() === "TLSv1.3" ? SETTLE : 0, settle);
        })
        .on("data", (chunk: Buffer) => {
          received += chunk.toString("latin1");
          const response = responseIn(received);
          if (response) finish(response);
        });
    };
    socket
      .on("error", ended)
      .on("connect", () => (proxyProtocol ? socket.write(proxyHeader(socket), begin) : begin()));
  });
}

/** Undefined while the head of an HTTP reply is incomplete. */
function responseIn(received: string): Response | undefined {
  if (!"HTTP/".startsWith(received.slice(0, 5))) return { kind: "open" };
  const end = received.indexOf("\r\n\r\n");
  if (end < 0) return received.length > MAX_HEAD ? { kind: "open" } : undefined;
  const page = received.slice(0, end).match(/^(content-length|content-type|location):.*/gim) ?? [];
  return { kind: "http", status: Number(received.split(" ")[1]), page: page.join("\n") };
}
