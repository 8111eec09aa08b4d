import { request as httpRequest, type IncomingMessage } from "node:http";
import { request as httpsRequest } from "node:https";
import { errnoOf } from "../../system/failure.ts";
import { SECOND } from "../../system/time.ts";
import { VERSION } from "../../system/version.ts";
import { serverNameFor } from "../../x509/names.ts";

const TIMEOUT = 3 * SECOND;
const MAX_REDIRECTS = 10;
/** An answer takes under 300 bytes. */
const MAX_BODY = 4096;

/** How a request for the challenge ended at one address. `url` is the last that was asked for. */
export type Visit = { address: string; url: URL } & (
  | { end: "answered" | "loop" }
  | { end: "unreachable"; code: string }
  | { end: "wrong"; status: number }
  | { end: "lost" | "elsewhere"; location: URL }
);

/**
 * Asks one address for a challenge. Whatever the replies say, it connects to that address alone, on the first
 * URL's port, the web's own two or `otherPorts`, and asks only for paths that end in the token.
 */
export async function visit(
  address: string,
  first: URL,
  { token, value }: { token: string; value: string },
  signal?: AbortSignal,
  otherPorts: readonly number[] = [],
): Promise<Visit> {
  let url = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const reply = await get(address, url, signal).catch((error) => errnoOf(error) ?? "EPROTO");
    signal?.throwIfAborted();
    if (typeof reply === "string") return { address, url, end: "unreachable", code: reply };
    const { status, target, body } = reply;
    // RFC 8555 §8.3: white space at the end is ignored.
    if (status === 200 && body.trimEnd() === value) return { address, url, end: "answered" };
    if (status < 300 || status > 399 || !target || !URL.canParse(target, url.href)) {
      return { address, url, end: "wrong", status };
    }
    const location = new URL(target, url);
    if (!location.pathname.endsWith(`/${token}`)) return { address, url, end: "lost", location };
    const isOurs =
      /^https?:$/.test(location.protocol) &&
      location.hostname === first.hostname &&
      ["", first.port, ...otherPorts.map(String)].includes(location.port);
    if (!isOurs) return { address, url, end: "elsewhere", location };
    url = location;
  }
  return { address, url, end: "loop" };
}

/** Completes "answers the challenge with ". */
export function describeAnswer(seen: Visit): string {
  if (seen.end === "wrong") return seen.status === 200 ? "other content" : `HTTP ${seen.status}`;
  return "location" in seen ? `a redirect to ${seen.location.origin}` : "no usable reply";
}

export const portOf = (url: URL) => url.port || (url.protocol === "https:" ? "443" : "80");

async function get(address: string, url: URL, signal?: AbortSignal) {
  const request = (url.protocol === "https:" ? httpsRequest : httpRequest)({
    host: address,
    port: url.port || undefined,
    path: url.pathname + url.search,
    headers: { host: url.host, "user-agent": `certctl/${VERSION}` },
    servername: url.hostname.startsWith("[") ? undefined : serverNameFor(url.hostname),
    // The CA does not check the certificate either: it may be the very one that is due. Nothing secret
    // is sent.
    rejectUnauthorized: false,
    agent: false,
    signal,
  });
  const silence = Object.assign(new Error("no answer"), { code: "ETIMEDOUT" });
  const timer = setTimeout(() => request.destroy(silence), TIMEOUT);
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request.on("response", resolve).on("error", reject).end();
    });
    let body = "";
    for await (const chunk of response.setEncoding("latin1")) {
      body += chunk;
      if (body.length > MAX_BODY) break;
    }
    return { status: response.statusCode ?? 0, target: response.headers.location, body };
  } finally {
    clearTimeout(timer);
    request.destroy();
  }
}
