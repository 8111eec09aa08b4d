import type { IncomingMessage, ServerResponse } from "node:http";
import { TLSSocket } from "node:tls";
import { formatAddress, toCertctlError } from "@certctl/core/system";
import { LIMITS } from "./limits.ts";
import { notFound, Problem } from "./problem.ts";
import { findRoute } from "./routes.ts";
import type { Reply, Service } from "./service.ts";
import type { Settings } from "./settings.ts";

// From an HTTP request to its route, and from the result or the failure to an HTTP reply.

export async function respond(
  service: Service,
  incoming: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const origin = originOf(service.settings, incoming.headers.host);
  const [path = ""] = (incoming.url ?? "").split("?");
  const reply = await dispatch(service, incoming, origin, path).catch((error) => refuse(service, error));
  const { status = 200, headers, body } = reply;
  const content =
    body === undefined || typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body);
  // RFC 8555 §7.2 has HEAD answer 200 where GET answers 204.
  const code = status === 204 && incoming.method === "HEAD" ? 200 : status;
  response.writeHead(code, {
    "cache-control": "no-store",
    "x-content-type-options": "nosniff",
    "access-control-allow-origin": "*",
    ...(content !== body && { "content-type": "application/json" }),
    ...(code !== 204 && { "content-length": Buffer.byteLength(content ?? "") }),
    // What is left of a refused request is never read.
    ...(status >= 400 && !incoming.complete && { connection: "close" }),
    ...headers,
    ...(path.startsWith("/acme/") && {
      "replay-nonce": service.nonces.issue(),
      link: [...(headers?.link ? [headers.link] : []), `<${origin}/acme/directory>;rel="index"`],
    }),
  });
  response.end(content);
}

async function dispatch(
  service: Service,
  incoming: IncomingMessage,
  origin: string,
  path: string,
): Promise<Reply> {
  const { method, socket, headers } = incoming;
  const address = socket.remoteAddress ?? "";
  service.rates.requests.take(address);
  const [route, parts = []] = findRoute(path) ?? [];
  if (!route) throw notFound();
  if (!route.isPlain && !(socket instanceof TLSSocket)) throw new Problem("malformed", `Use ${origin}`);
  const handle =
    method === "POST" ? route.post : method === "GET" || method === "HEAD" ? route.get : undefined;
  if (!handle) {
    const allow = [route.get && "GET, HEAD", route.post && "POST"].filter(Boolean).join(", ");
    throw new Problem("malformed", `This resource takes ${allow}`, { status: 405, headers: { allow } });
  }
  if (method === "POST" && !/^application\/jose\+json\s*(;|$)/i.test(headers["content-type"] ?? ""))
    throw new Problem("malformed", "The Content-Type must be application/jose+json", { status: 415 });
  return handle({ service, origin, path, parts, address, body: await readBody(incoming) });
}

/** The host is always ours. The port is the one that the client used, which a balancer may have changed. */
function originOf({ outside }: Settings, header = ""): string {
  const host = formatAddress(outside).replace(/:\d+$/, "");
  const [, asked, port = "443"] = /^(.*?)(?::([1-9]\d{0,4}))?$/.exec(header.toLowerCase()) ?? [];
  const used = asked === host ? Number(port) : outside.port;
  return used === 443 ? `https://${host}` : `https://${host}:${used}`;
}

function readBody(incoming: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const tooLarge = () =>
      reject(new Problem("malformed", `A request takes at most ${LIMITS.bodyBytes} bytes`, { status: 413 }));
    if (Number(incoming.headers["content-length"]) > LIMITS.bodyBytes) return tooLarge();
    const chunks: Buffer[] = [];
    let size = 0;
    incoming
      .on("data", (chunk: Buffer) => {
        size += chunk.length;
        if (size > LIMITS.bodyBytes) tooLarge();
        else chunks.push(chunk);
      })
      .on("end", () => resolve(Buffer.concat(chunks)))
      .on("error", () => reject(new Problem("malformed", "The request was cut off")));
  });
}

function refuse({ context }: Service, error: unknown): Reply {
  if (!(error instanceof Problem)) {
    const { message, hint, code } = toCertctlError(error);
    context.emit({ type: "error", message, hint, code });
  }
  const problem =
    error instanceof Problem ? error : new Problem("serverInternal", "The CA has failed. Its log says why");
  return {
    status: problem.status,
    headers: { ...problem.extras.headers, "content-type": "application/problem+json" },
    body: problem,
  };
}
