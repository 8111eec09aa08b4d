import { createSecureContext, type SecureContext } from "node:tls";
import type { Listener } from "../../seams/adapter.ts";
import type { Gate } from "../../seams/gate.ts";
import { mapLimited } from "../../system/concurrency.ts";
import { keyToPem } from "../../x509/keys.ts";
import { keyOf } from "../handshake/survey.ts";
import { describeListener } from "../listener.ts";
import { throwaway } from "./ca-files.ts";
import { connectAs, type Response } from "./connect.ts";

// Connects as a revoked client: once before the new CRL goes out, and afterwards anew and with that session.

const VERSIONS = ["TLSv1.2", "TLSv1.3"] as const;
const PARALLEL_ATTEMPTS = 16;

/** A revoked client certificate whose key we hold. */
export interface RevokedClient {
  name: string;
  serial: string;
  /** With its chain. */
  certificate: string;
  key: string;
}

export interface Admission {
  gate: Gate;
  /** Such as "on 127.0.0.1:443 by resuming a TLSv1.3 session (HTTP 200)". */
  how: string;
  isResumed: boolean;
}

export interface Result {
  admissions: Admission[];
  /** Every gate was seen to refuse the client. */
  isRefused: boolean;
  /** It had a session to resume. */
  triedSession: boolean;
  /** The sessions with which it got in. */
  sessions: Record<string, string>;
}

interface Way {
  id: string;
  gate: Gate;
  listener: Listener;
  version: (typeof VERSIONS)[number];
  secureContext: SecureContext;
}

export class Attempts {
  readonly client: RevokedClient;
  readonly #gates: readonly Gate[];
  readonly #ways: Way[];
  /** In base64, by way. */
  readonly #sessions: Map<string, string>;
  #stranger: ReturnType<typeof throwaway> | undefined;

  constructor(client: RevokedClient, gates: readonly Gate[], sessions: Record<string, string> = {}) {
    this.client = client;
    this.#gates = gates;
    this.#sessions = new Map(Object.entries(sessions));
    this.#ways = VERSIONS.flatMap((version) => {
      const secureContext = contextOf(version, client.certificate, client.key);
      return gates.flatMap((gate) =>
        gate.listeners.map((listener) => ({
          id: `${keyOf(listener)} ${version}`,
          gate,
          listener,
          version,
          secureContext,
        })),
      );
    });
  }

  /** Shakes hands and keeps the sessions. It sends the application nothing. */
  async openSessions(): Promise<void> {
    const lacking = this.#ways.filter(({ id }) => !this.#sessions.has(id));
    await mapLimited(lacking, PARALLEL_ATTEMPTS, async ({ id, listener, secureContext }) => {
      const { session } = await connectAs(listener, { secureContext, next: "leave" });
      if (session) this.#sessions.set(id, session.toString("base64"));
    });
  }

  async tryAll(): Promise<Result> {
    const tries = this.#ways.flatMap((way) => {
      const session = this.#sessions.get(way.id);
      return [undefined, ...(session ? [session] : [])].map((each) => ({ way, session: each }));
    });
    const ends = await mapLimited(tries, PARALLEL_ATTEMPTS, async ({ way, session }) => {
      const { gate, listener, secureContext } = way;
      const next = gate.speaksHttp === false ? "wait" : "request";
      const resumed = session === undefined ? undefined : Buffer.from(session, "base64");
      const response = await connectAs(listener, { secureContext, session: resumed, next });
      return { ...way, session, response, verdict: await this.#judge(way, response) };
    });
    const admitted = ends.filter(({ verdict }) => verdict === "admitted");
    // A version of TLS that the server does not speak opened no session, and proves nothing either way.
    const refuses = (gate: Gate) => {
      const own = ends.filter((each) => each.gate === gate && (each.verdict || this.#sessions.has(each.id)));
      return own.length > 0 && own.every(({ verdict }) => verdict === "refused");
    };
    return {
      isRefused: this.#gates.length > 0 && this.#gates.every(refuses),
      triedSession: this.#sessions.size > 0,
      sessions: Object.fromEntries(admitted.flatMap(({ id, session }) => (session ? [[id, session]] : []))),
      admissions: admitted.map(({ gate, listener, version, session, response }) => {
        const way = session ? `by resuming a ${version} session` : `in a new ${version} connection`;
        const status = response.kind === "http" ? ` (HTTP ${response.status})` : "";
        return { gate, isResumed: Boolean(session), how: `on ${describeListener(listener)} ${way}${status}` };
      }),
    };
  }

  /** Undefined when the response shows neither. */
  async #judge(
    { gate, listener, version }: Way,
    response: Response,
  ): Promise<"refused" | "admitted" | undefined> {
    if (response.kind === "rejected") return "refused";
    if (response.kind === "failed") return undefined;
    // An unknown service may close because it does not understand our request.
    if (response.kind === "closed") return gate.speaksHttp === undefined ? undefined : "refused";
    const isDenial = response.kind === "http" && response.status >= 300 && response.status < 500;
    const isKnown = gate.speaksHttp !== undefined;
    if (isKnown && !isDenial) return "admitted";
    // nginx refuses with a page. The application may send the same status, but not to a stranger's certificate.
    this.#stranger ??= throwaway("certctl unknown client");
    const { certificate, key } = await this.#stranger;
    const secureContext = contextOf(version, certificate.pem, keyToPem(key));
    const control = await connectAs(listener, { secureContext, next: "request" });
    if (describe(control) !== describe(response)) return gate.leniency ? undefined : "admitted";
    // A service that treats a stranger the same may not ask for certificates at this address at all.
    return isKnown || (response.kind === "http" && response.status === 400) ? "refused" : undefined;
  }
}

function contextOf(version: Way["version"], cert: string, key: string): SecureContext {
  return createSecureContext({ cert, key, ca: [], minVersion: version, maxVersion: version });
}

function describe(response: Response): string {
  return response.kind === "http" ? `${response.status} ${response.page}` : response.kind;
}
