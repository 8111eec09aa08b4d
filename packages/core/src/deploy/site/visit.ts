import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import type { SiteMap, WebListener } from "../../seams/adapter.ts";
import { formatAddress } from "../../system/address.ts";
import { head, type Reply } from "./request.ts";

const MAX_REDIRECTS = 10;

/** What a visitor asks for, and where. */
export interface Page {
  listener: WebListener;
  name: string;
  path: string;
}

/**
 * - `served`: a page was given. `answered`: the site replied without one, or sent the visitor to another host.
 * - `password`, `denied`: 401; 403, or the server hung up.
 * - `failing`: the application is down, slow or overloaded.
 * - `unreachable`: nothing listens there, or where the site redirects to.
 */
export type Ending =
  "served" | "answered" | "password" | "denied" | "missing" | "failing" | "loop" | "unreachable";

export interface Visit {
  page: Page;
  ending: Ending;
  /** The ending in words, to follow the page's URL: "gives HTTP 404". */
  account: string;
  /** The page on which it ended. */
  last: Page;
  /** The backend or folder that answered the last page. Worked out on demand: it may mean reading every rule. */
  handler(): string | undefined;
  /** Of the last reply, if there was one. */
  fingerprint?: string;
  /** The certificate of the first listener. */
  leaf?: Buffer;
  /** On the way, a default site answered with a certificate that lacks the name. */
  metStranger: boolean;
}

export function urlOf({ listener: { tls, address }, name, path }: Page): URL {
  return new URL(`${tls ? "https" : "http"}://${formatAddress({ host: name, port: address.port })}${path}`);
}

export function keyOfPage({ listener, name, path }: Page): string {
  return `${formatAddress(listener.address)} ${name} ${path}`;
}

/** Asks for a page as a browser would. Whatever the replies say, it connects only to listeners of the map. */
export async function visit(page: Page, map: SiteMap): Promise<Visit> {
  const asked = new Set<string>();
  let leaf: Buffer | undefined;
  let metStranger = false;
  for (let last = page; ; ) {
    const url = urlOf(last);
    asked.add(keyOfPage(last));
    const reply = await head(last.listener, url);
    if (last === page) leaf = reply.leaf;
    metStranger ||= last.listener.tls && !last.listener.isNamed && !hasName(reply.leaf, last.name);
    const end = (ending: Ending, how: string): Visit => {
      const account = last === page || ending === "loop" ? how : `leads to ${url}, which ${how}`;
      const handler = () => map.handlerOf?.(last.name, last.listener, last.path);
      const fingerprint = "status" in reply ? reply.fingerprint : undefined;
      return { page, ending, account, last, handler, fingerprint, leaf, metStranger };
    };
    const target = redirectIn(reply, url);
    if (!target) return end(...endingOf(reply));
    const name = target.hostname.replace(/^\[|\]$/g, "");
    if (name !== last.name && !map.names.includes(name))
      return end("answered", `redirects to ${target.origin}`);
    const listener = listenerFor(target, map.listenersFor(name), last.listener);
    if (!listener)
      return end("unreachable", `redirects to ${target.origin}, where this server does not listen`);
    const next = { listener, name, path: target.pathname + target.search };
    if (asked.has(keyOfPage(next)) || asked.size > MAX_REDIRECTS) return end("loop", "redirects in a loop");
    last = next;
  }
}

function redirectIn(reply: Reply, from: URL): URL | undefined {
  if (!("status" in reply) || reply.status < 300 || reply.status > 399 || !reply.location) return undefined;
  const target = URL.canParse(reply.location, from.href) ? new URL(reply.location, from) : undefined;
  return target && /^https?:$/.test(target.protocol) ? target : undefined;
}

/** A visitor stays on the address that the name led to, or at least in its family. */
function listenerFor(url: URL, listeners: WebListener[], from: WebListener): WebListener | undefined {
  const tls = url.protocol === "https:";
  const onPort = listeners.filter(
    (each) => each.tls === tls && each.address.port === Number(url.port || (tls ? 443 : 80)),
  );
  const inFamily = onPort.filter(({ address }) => isIP(address.host) === isIP(from.address.host));
  return (
    onPort.find(
      ({ address, isNamed }) =>
        address.host === from.address.host && (isNamed || !inFamily.some((each) => each.isNamed)),
    ) ??
    inFamily.find(({ isNamed }) => isNamed) ??
    inFamily[0]
  );
}

function endingOf(reply: Reply): [Ending, string] {
  if ("failure" in reply) {
    if (reply.failure === "refused") return ["unreachable", "refuses the connection"];
    return reply.failure === "closed" ? ["denied", "closes the connection"] : ["failing", "does not answer"];
  }
  const { status } = reply;
  const known: Record<number, Ending> = {
    400: "denied",
    401: "password",
    403: "denied",
    404: "missing",
    410: "missing",
    421: "missing",
    429: "failing",
    501: "answered",
  };
  return [
    known[status] ?? (status < 300 ? "served" : status < 500 ? "answered" : "failing"),
    `gives HTTP ${status}`,
  ];
}

export function hasName(leaf: Buffer | undefined, name: string): boolean {
  const certificate = leaf && new X509Certificate(leaf);
  return Boolean(isIP(name) ? certificate?.checkIP(name) : certificate?.checkHost(name));
}
