import { createHash } from "node:crypto";
import { EventEmitter, once } from "node:events";
import type { Socket } from "node:net";
import { createSecureContext, createServer, type SecureContext } from "node:tls";
import type { Challenge, Solver } from "../../api/solver.ts";
import { bindPort } from "../../system/listen.ts";
import { DAY, SECOND } from "../../system/time.ts";
import * as der from "../../x509/der.ts";
import { extension } from "../../x509/extensions.ts";
import { generateKey, keyToPem, spkiOf } from "../../x509/keys.ts";
import { alpnServerName } from "../../x509/names.ts";
import { signOwnCertificate, type Template } from "../../x509/sign-certificate.ts";
import { type Listener, SharedListeners } from "./shared-listener.ts";

// TLS-ALPN-01 (RFC 8737): the CA shakes hands on port 443, and the answer is inside the certificate that it gets.

const PROTOCOL = "acme-tls/1";
const ACME_IDENTIFIER = "1.3.6.1.5.5.7.1.31";
const HANDSHAKE_TIMEOUT = 10 * SECOND;

const WAYS_OUT =
  "Stop the server meanwhile (--pre-hook and --post-hook), have it pass connections that ask for " +
  `${PROTOCOL} to another port (--tls-port), or validate in another way, such as through DNS.`;

/** By the server name that the CA will ask for. */
type Answers = Map<string, SecureContext>;

interface AlpnListener extends Listener {
  answers: Answers;
  /** Emits `freed` whenever an answer is taken down. */
  events: EventEmitter;
}

const listeners = new SharedListeners<AlpnListener>();

export function tlsAlpnSolver({ port }: { port: number }): Solver {
  const { listener, join, leave } = listeners.seat(String(port), () => serveAnswers(port));
  const own: Answers = new Map();
  return {
    name: `TLS-ALPN, port ${port}`,
    type: "tls-alpn-01",
    open: join,
    present: async (challenge) =>
      void own.set(alpnServerName(challenge.identifier), await answerTo(challenge)),

    // A handshake carries no token, so a name has one answer at a time, and orders that share a name take
    // turns. Each takes all of its names at once, so that two never wait for each other.
    async wait(_challenges, signal) {
      const joined = listener();
      if (!joined) throw new Error("The solver is not open");
      const { answers, events } = joined;
      while ([...own.keys()].some((name) => answers.has(name))) await once(events, "freed", { signal });
      for (const [name, answer] of own) answers.set(name, answer);
    },

    async cleanUp(challenge) {
      const [name, joined] = [alpnServerName(challenge.identifier), listener()];
      if (joined && joined.answers.get(name) === own.get(name)) {
        joined.answers.delete(name);
        joined.events.emit("freed");
      }
      own.delete(name);
    },
    close: leave,
  };
}

/** A self-signed certificate for the one name, with the digest of the key authorization (RFC 8737 §3). */
async function answerTo({ identifier, value }: Challenge): Promise<SecureContext> {
  const key = await generateKey("p256");
  const digest = createHash("sha256").update(value).digest();
  const template: Template = {
    subject: [["CN", "ACME challenge"]],
    spki: spkiOf(key),
    notAfter: Date.now() + DAY,
    profile: { isCa: false, names: [identifier], usages: ["server"] },
    otherExtensions: [extension(ACME_IDENTIFIER, der.octets(digest), true)],
  };
  return createSecureContext({ cert: signOwnCertificate(template, key).pem, key: keyToPem(key) });
}

/** It has no certificate but the answers, and hangs up after the handshake: the protocol has no data (§4). */
async function serveAnswers(port: number): Promise<AlpnListener> {
  const answers: Answers = new Map();
  const sockets = new Set<Socket>();
  const server = createServer(
    {
      ALPNProtocols: [PROTOCOL],
      minVersion: "TLSv1.2",
      handshakeTimeout: HANDSHAKE_TIMEOUT,
      SNICallback: (name, reply) => reply(null, answers.get(name.toLowerCase())),
    },
    // Whatever goes wrong from here on concerns only that visitor.
    (socket) => socket.on("error", () => {}).destroySoon(),
  );
  server.on("tlsClientError", (_error, socket) => socket.destroy());
  server.on("connection", (socket: Socket) => {
    sockets.add(socket.once("close", () => sockets.delete(socket)));
  });
  await bindPort(server, { port }, WAYS_OUT);
  return {
    answers,
    events: new EventEmitter().setMaxListeners(0),
    async stop() {
      const closed = once(server.close(), "close");
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
