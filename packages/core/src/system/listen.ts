import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { Server as NetServer } from "node:net";
import { CertctlError } from "../api/errors.ts";
import { formatAddress } from "./address.ts";
import { errnoOf, messageOf } from "./failure.ts";

/** A Unix socket is open to whoever can reach its folder. */
export type ListenAddress = { host?: string; port: number } | { path: string };

export interface Page {
  body: string;
  status?: number;
  type?: string;
  headers?: Record<string, string>;
}

const CAUSES: Record<string, string> = {
  EADDRINUSE: "another program is using it",
  EACCES: "ports below 1024 need root or CAP_NET_BIND_SERVICE",
  EADDRNOTAVAIL: "this host has no such address",
};

/** A small read-only HTTP server. Without a host, Node listens on IPv6 and IPv4 both, or IPv4 where there is no other. */
export async function listen(
  address: ListenAddress,
  waysOut: string,
  page: (path: string, hostHeader: string | undefined) => Promise<Page | undefined>,
): Promise<Server> {
  const server = createServer(
    { requestTimeout: 10_000, headersTimeout: 10_000 },
    async (request, response) => {
      const found = ["GET", "HEAD"].includes(request.method ?? "")
        ? await page(request.url?.split("?")[0] ?? "", request.headers.host).catch(
            (): Page => ({ status: 503, body: "Unavailable\n" }),
          )
        : undefined;
      const {
        status = 200,
        type = "text/plain",
        headers,
        body,
      } = found ?? { status: 404, body: "Not found\n" };
      response
        .writeHead(status, { ...headers, "content-type": type, "content-length": Buffer.byteLength(body) })
        .end(body);
    },
  );
  await bindPort(server, address, waysOut);
  return server;
}

/** Has a server of whatever kind listen, or says why it cannot. `waysOut` is the hint for that. */
export async function bindPort(server: NetServer, address: ListenAddress, waysOut: string): Promise<void> {
  try {
    await once(server.listen("path" in address ? { ...address, writableAll: true } : address), "listening");
  } catch (cause) {
    const where =
      "path" in address
        ? address.path
        : address.host
          ? formatAddress({ host: address.host, port: address.port })
          : `port ${address.port}`;
    const reason = CAUSES[errnoOf(cause) ?? ""] ?? messageOf(cause);
    throw new CertctlError("PORT_UNAVAILABLE", `Cannot listen on ${where}: ${reason}`, {
      hint: waysOut,
      cause,
    });
  }
}

export async function stopListening(server: Server | undefined): Promise<void> {
  if (!server?.listening) return;
  const closed = once(server.close(), "close");
  server.closeAllConnections();
  await closed;
}
