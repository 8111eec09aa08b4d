import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { request } from "node:https";
import { isIP } from "node:net";
import { text } from "node:stream/consumers";
import { connect, createSecureContext, type DetailedPeerCertificate, type SecureContext } from "node:tls";
import { readText } from "./scratch.ts";

/** `ca`, `cert` and `key` each take PEM text or the path of a PEM file. */
export interface TlsOptions {
  host?: string;
  servername?: string;
  /** With it the server must verify, name included; without it any certificate is accepted. */
  ca?: string;
  cert?: string;
  key?: string;
  /** Picks between a site's certificates: "ECDSA+SHA256" or "RSA-PSS+SHA256". */
  sigalgs?: string;
  maxVersion?: "TLSv1.2" | "TLSv1.3";
}

export interface RequestOptions extends TlsOptions {
  path?: string;
  method?: string;
  headers?: Record<string, string>;
  body?: string;
}

export const pemText = (source: string) => (source.includes("-----BEGIN") ? source : readText(source));

/** Every certificate in PEM text or a PEM file, in order. */
export function certificatesIn(source: string): X509Certificate[] {
  const blocks = pemText(source).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  return blocks.map((block) => new X509Certificate(block));
}

export const leafOf = (source: string) => new X509Certificate(pemText(source));

/** Upper-case hex, as `handshake` gives it. */
export const serialOf = (source: string) => leafOf(source).serialNumber;

/** Making one costs more than the handshake. None holds a session, so every connection is still a new one. */
const contexts = new Map<string, SecureContext>();

function connectOptions(port: number, options: TlsOptions) {
  const { host = "127.0.0.1", ca, cert, key, sigalgs, maxVersion, ...rest } = options;
  const [caPem, certPem, keyPem] = [ca, cert, key].map((source) => source && pemText(source));
  // An empty `ca` keeps Node from completing the served chain out of its own trust store.
  const settings = { ca: caPem ?? [], cert: certPem, key: keyPem, sigalgs, maxVersion };
  const id = JSON.stringify(settings);
  if (!contexts.has(id)) contexts.set(id, createSecureContext(settings));
  return { ...rest, host, port, secureContext: contexts.get(id), rejectUnauthorized: ca !== undefined };
}

/** What a new connection is served. With `ca`, `chain` also holds the root that it led to. */
export async function handshake(port: number, options: TlsOptions = {}) {
  const socket = connect(connectOptions(port, options));
  socket.setTimeout(15_000, () => socket.destroy(new Error(`No TLS handshake on port ${port}`)));
  try {
    await once(socket, "secureConnect");
    const chain: X509Certificate[] = [];
    let link: DetailedPeerCertificate | undefined = socket.getPeerCertificate(true);
    while (link?.raw) {
      chain.push(new X509Certificate(link.raw));
      link = link.issuerCertificate === link ? undefined : link.issuerCertificate;
    }
    const leaf = chain[0] as X509Certificate;
    return { serial: leaf.serialNumber, leaf, chain, protocol: socket.getProtocol() };
  } finally {
    socket.destroy();
  }
}

/** One HTTPS request on a new connection. */
export async function httpsRequest(port: number, { body, headers, ...options }: RequestOptions = {}) {
  const { servername } = options;
  const outgoing = request({
    ...connectOptions(port, options),
    agent: false,
    headers: { ...(servername && !isIP(servername) && { host: servername }), ...headers },
    signal: AbortSignal.timeout(15_000),
  });
  const [response] = await once(outgoing.end(body), "response");
  const serial: string = response.socket.getPeerCertificate().serialNumber;
  return {
    status: response.statusCode as number,
    headers: response.headers,
    serial,
    body: await text(response),
  };
}
