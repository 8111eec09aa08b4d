import type { X509Certificate } from "node:crypto";
import { connect as connectTcp } from "node:net";
import { Duplex } from "node:stream";
import {
  connect as connectTls,
  createSecureContext,
  type SecureContext,
  type SecureContextOptions,
} from "node:tls";
import type { KeyType } from "../../api/key-type.ts";
import type { Listener } from "../../seams/adapter.ts";
import { errnoOf, messageOf } from "../../system/failure.ts";
import { CONNECT_TIMEOUT, proxyHeader, wasAccepted } from "../listener.ts";
import { readHandshake } from "./tls-records.ts";

const MAX_TAPPED = 256 * 1024;

const RSA = "rsa_pss_rsae_sha256:rsa_pss_rsae_sha384:rsa_pkcs1_sha256";
const ECDSA = "ecdsa_secp256r1_sha256:ecdsa_secp384r1_sha384";

/** The kinds of client that a server may answer differently. */
const CLIENTS = {
  default: {},
  "TLS 1.2": { maxVersion: "TLSv1.2" },
  "RSA-only": { sigalgs: RSA },
  "ECDSA-only": { sigalgs: ECDSA },
  "Ed25519-only": { sigalgs: "ed25519" },
} satisfies Record<string, SecureContextOptions>;

export type Client = keyof typeof CLIENTS;

/** Making one costs more than a handshake does. */
const contexts = new Map<Client, SecureContext>();

function contextFor(client: Client): SecureContext {
  const context = contexts.get(client) ?? createSecureContext({ ...CLIENTS[client], ca: [] });
  contexts.set(client, context);
  return context;
}

/** The client that takes this kind of key and no other. */
export function clientFor(keyType: KeyType): Client {
  return keyType === "ed25519" ? "Ed25519-only" : keyType.startsWith("rsa") ? "RSA-only" : "ECDSA-only";
}

/** The certificates that a listener sent, as DER and in its order, or why it sent none. */
export type Answer =
  | { chain: Buffer[] }
  /** `spoke`: it answered in TLS, if only with an alert. `noCipher`: that alert was handshake_failure. */
  | { failure: string; connected: boolean; spoke?: boolean; noCipher?: boolean };

/** Shakes hands and hangs up. Nothing is trusted and nothing is sent: the caller compares bytes. */
export async function probe(
  listener: Listener,
  client: Client = "default",
  timeout = CONNECT_TIMEOUT,
): Promise<Answer> {
  const first = await handshake(listener, { client, timeout, proxy: listener.proxyProtocol });
  if ("chain" in first || !first.connected || listener.proxyProtocol !== undefined) return first;
  const second = await handshake(listener, { client, timeout, proxy: true });
  return "chain" in second || (second.spoke && !first.spoke) ? second : first;
}

/**
 * Hangs up as soon as a TLS 1.2 server has sent its certificates, at a fraction of a handshake's cost. It shows
 * which they are, and not that a client could finish.
 */
export function probeBriefly(listener: Listener): Promise<Answer> {
  return handshake(listener, {
    client: "TLS 1.2",
    timeout: CONNECT_TIMEOUT,
    proxy: listener.proxyProtocol,
    isBrief: true,
  });
}

interface ProbeOptions {
  client: Client;
  timeout: number;
  proxy?: boolean;
  isBrief?: boolean;
}

function handshake(listener: Listener, { client, timeout, proxy, isBrief }: ProbeOptions): Promise<Answer> {
  return new Promise((resolve) => {
    const socket = connectTcp({ ...listener.address, noDelay: true });
    let connected = false;
    let received = Buffer.alloc(0);
    const finish = (answer: Answer) => {
      clearTimeout(timer);
      socket.destroy();
      resolve(answer);
    };
    // TLS 1.2 breaks off when we show no client certificate, but has sent the server's in the clear by then.
    const fail = (failure: string, code = "") => {
      const noCipher = code.endsWith("HANDSHAKE_FAILURE");
      const sent = readHandshake(received);
      finish(
        sent?.wantsOurs
          ? { chain: sent.chain }
          : { failure, connected, spoke: received.length > 0, noCipher },
      );
    };
    const timer = setTimeout(() => fail("no answer"), timeout);
    socket.on("error", (error) => {
      connected ||= wasAccepted(error);
      fail(errnoOf(error) === "ECONNREFUSED" ? "connection refused" : messageOf(error));
    });
    socket.on("connect", () => {
      connected = true;
      if (proxy) socket.write(proxyHeader(socket));
      const tap = new Duplex({
        read() {},
        write: (chunk, _encoding, done) => void socket.write(chunk, () => done()),
      });
      socket.on("data", (chunk) => {
        if (received.length < MAX_TAPPED) received = Buffer.concat([received, chunk]);
        const sent = isBrief && readHandshake(received);
        if (sent) finish({ chain: sent.chain });
        else tap.push(chunk);
      });
      socket.on("end", () => tap.push(null));
      const tls = connectTls({
        secureContext: contextFor(client),
        socket: tap,
        servername: listener.serverName,
        rejectUnauthorized: false,
      });
      tls.on("error", (error) =>
        fail(`the handshake failed (${errnoOf(error) ?? error.message})`, errnoOf(error)),
      );
      tls.on("secureConnect", () => finish({ chain: chainFrom(tls.getPeerX509Certificate()) }));
    });
  });
}

function chainFrom(certificate: X509Certificate | undefined): Buffer[] {
  return certificate ? [certificate.raw, ...chainFrom(certificate.issuerCertificate)] : [];
}
