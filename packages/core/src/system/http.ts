import { type Agent, Agent as HttpAgent, request as httpRequest, type IncomingHttpHeaders } from "node:http";
import { Agent as HttpsAgent, request as httpsRequest } from "node:https";
import { VERSION } from "../version.ts";
import { throwIfAborted } from "./failure.ts";

/** A chain of ten large certificates takes 30 kB. */
export const MAX_REPLY_BYTES = 1024 * 1024;

export interface Reply {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

export interface Call {
  method: "GET" | "HEAD" | "POST";
  headers?: Record<string, string>;
  body?: string;
  /** For the whole exchange, so that a trickling reply cannot stretch it. */
  timeout: number;
  signal?: AbortSignal;
}

/** Bounded HTTP over kept-alive connections, through `HTTPS_PROXY` where it applies. Follows no redirect. */
export class HttpClient {
  readonly #ca: string[] | undefined;
  readonly #agents = new Map<string, Promise<Agent>>();

  /** Without `ca`, Node's roots and `NODE_EXTRA_CA_CERTS` are trusted. */
  constructor(ca?: string[]) {
    this.#ca = ca;
  }

  /** Fails with Node's own errors, and with the codes ETIMEDOUT and EMSGSIZE. */
  async send(url: URL, { method, headers, body, timeout, signal }: Call): Promise<Reply> {
    const agent = await this.#agentFor(url);
    throwIfAborted(signal);
    const request = (url.protocol === "https:" ? httpsRequest : httpRequest)(url, {
      method,
      agent,
      ca: this.#ca,
      // Spelled out, so that NODE_TLS_REJECT_UNAUTHORIZED=0 cannot switch it off.
      rejectUnauthorized: true,
      headers: { "user-agent": `certctl/${VERSION} Node.js/${process.versions.node}`, ...headers },
    });
    let timer: NodeJS.Timeout | undefined;
    let onAbort = () => {};
    try {
      return await new Promise((resolve, reject) => {
        const giveUp = (code: string, message: string) => reject(Object.assign(new Error(message), { code }));
        timer = setTimeout(giveUp, timeout, "ETIMEDOUT", `no answer within ${timeout / 1000} s`);
        onAbort = () => reject(signal?.reason);
        signal?.addEventListener("abort", onAbort);
        request.on("error", reject).on("response", (response) => {
          const chunks: Buffer[] = [];
          let size = 0;
          response.on("error", reject).on("data", (chunk: Buffer) => {
            size += chunk.length;
            if (size > MAX_REPLY_BYTES) giveUp("EMSGSIZE", "the reply is over the limit of 1 MiB");
            else chunks.push(chunk);
          });
          response.on("end", () => {
            resolve({
              status: response.statusCode ?? 0,
              headers: response.headers,
              body: Buffer.concat(chunks).toString(),
            });
          });
        });
        request.end(body);
      });
    } catch (error) {
      request.destroy();
      throwIfAborted(signal);
      throw error;
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", onAbort);
    }
  }

  close(): void {
    this.#closing.abort();
    for (const agent of this.#agents.values())
      void agent.then(
        (each) => each.destroy(),
        () => {},
      );
    this.#agents.clear();
  }

  /** A tunnel that a proxy never completes belongs to no request yet, so only this can end it. */
  readonly #closing = new AbortController();

  #agentFor(url: URL): Promise<Agent> {
    const agent = this.#agents.get(url.origin) ?? makeAgent(url, this.#closing.signal);
    this.#agents.set(url.origin, agent);
    return agent;
  }
}

async function makeAgent(url: URL, signal: AbortSignal): Promise<Agent> {
  if (url.protocol !== "https:") return new HttpAgent({ keepAlive: true });
  const proxy = (await import("proxy-from-env")).getProxyForUrl(url.href);
  if (!proxy) return new HttpsAgent({ keepAlive: true });
  const { HttpsProxyAgent } = await import("https-proxy-agent");
  // The parser's own error would carry the URL, and so the proxy's password.
  if (!URL.canParse(proxy)) throw new Error("HTTPS_PROXY is not a URL");
  return new HttpsProxyAgent<string>(proxy, { keepAlive: true, signal });
}
