import { once } from "node:events";
import type { IncomingHttpHeaders, IncomingMessage } from "node:http";
import { Agent, createServer, request } from "node:https";
import { text } from "node:stream/consumers";
import { defer } from "./cleanup.ts";
import type { Pebble } from "./pebble.ts";
import { listen } from "./ports.ts";
import { readText } from "./scratch.ts";

// Pebble 2.4 has no renewal information, profiles, subproblems or Retry-After, and never has a bad day.
// This proxy fakes those. Pebble builds its URLs from the Host header, so they all lead back through here.

const STEPS = {
  "nonce-plz": "nonce",
  "sign-me-up": "newAccount",
  "my-account": "account",
  "rollover-account-key": "keyChange",
  "order-plz": "newOrder",
  authZ: "authorization",
  chalZ: "challenge",
  "finalize-order": "finalize",
  "my-order": "order",
  certZ: "certificate",
  "revoke-cert": "revoke",
  "renewal-info": "renewalInfo",
} as const;

/** `validation` is an authorization that is fetched after a challenge was answered. */
export type Step = (typeof STEPS)[keyof typeof STEPS] | "directory" | "validation";
type Json = ReturnType<typeof JSON.parse>;

export interface Seen {
  step: Step;
  path: string;
  headers: IncomingHttpHeaders;
  /** The protected header and the payload of a signed request. */
  signed?: Json;
  payload?: Json;
  /** By `performance.now()`. */
  at: number;
  reply?: Answer;
}

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

/** Takes over a request. Pebble sees it only if `forward` is called. */
export type Rule = (
  forward: () => Promise<Answer>,
  seen: Seen,
) => Answer | "drop" | "silence" | Promise<Answer | "drop" | "silence">;

export const jsonAnswer = (value: object, headers = {}, status = 200): Answer => ({
  status,
  headers: { "content-type": "application/json", ...headers },
  body: JSON.stringify(value),
});

export const problemAnswer = (status: number, type: string, more = {}, headers = {}) =>
  jsonAnswer(
    { type: `urn:ietf:params:acme:error:${type}`, detail: "The proxy says no", ...more },
    { "content-type": "application/problem+json", ...headers },
    status,
  );

export const htmlAnswer = (status: number): Answer => ({
  status,
  headers: { "content-type": "text/html" },
  body: "<html><body>Down for maintenance</body></html>",
});

/** Pebble's reply, with some of its fields and headers replaced. */
export const rewrite =
  (change: (value: Json) => object, headers = {}): Rule =>
  async (forward) => {
    const answer = await forward();
    const value = JSON.parse(answer.body);
    return jsonAnswer({ ...value, ...change(value) }, { ...answer.headers, ...headers }, answer.status);
  };

/** Pebble acts on the request, and the client never hears of it. */
export const loseReply: Rule = async (forward) => (await forward()) && "drop";

export type AcmeProxy = Awaited<ReturnType<typeof startAcmeProxy>>;

/** `path` is the directory's. `renewalInfo` only advertises it: answer with `on("renewalInfo", …)`. */
export async function startAcmeProxy(
  pebble: Pebble,
  { path = "/dir", renewalInfo = false, profiles = [] as string[] } = {},
) {
  const tls = { cert: readText(pebble.tls.cert), key: readText(pebble.tls.key) };
  const agent = new Agent({ keepAlive: true, servername: "localhost" });
  defer(() => agent.destroy());
  const log: Seen[] = [];
  const rules = new Map<Step, { rule: Rule; times: number }>();
  const counts = { connections: 0, open: 0, mostOpen: 0 };
  let upstream = pebble;
  let validating = false;

  function stepOf(url: string): Step {
    const step = STEPS[url.split("/")[1] as keyof typeof STEPS] ?? "directory";
    if (step === "newOrder" || step === "challenge") validating = step === "challenge";
    return step === "authorization" && validating ? "validation" : step;
  }

  async function ask({ method, headers, url }: IncomingMessage, body: string): Promise<Answer> {
    const target = { host: "127.0.0.1", port: upstream.port, path: url === path ? "/dir" : url };
    const ca = readText(upstream.caFile);
    const [reply] = await once(request({ ...target, method, headers, agent, ca }).end(body), "response");
    const { "content-length": _, "transfer-encoding": __, ...kept } = reply.headers;
    return { status: reply.statusCode, headers: kept, body: await text(reply) };
  }

  const extendDirectory = rewrite(({ meta, newOrder }) => ({
    ...(renewalInfo && { renewalInfo: new URL("/renewal-info", newOrder).href }),
    meta: { ...meta, ...(profiles[0] && { profiles: Object.fromEntries(profiles.map((p) => [p, p])) }) },
  }));

  async function answer(incoming: IncomingMessage) {
    const { url = "", headers } = incoming;
    const body = await text(incoming);
    const jws = body ? JSON.parse(body) : {};
    const [signed, payload] = [jws.protected, jws.payload].map((part) =>
      part ? JSON.parse(Buffer.from(part, "base64url").toString()) : undefined,
    );
    const seen: Seen = { step: stepOf(url), path: url, headers, signed, payload, at: performance.now() };
    log.push(seen);
    const plain = () => ask(incoming, body);
    const forward = url === path ? async () => (await extendDirectory(plain, seen)) as Answer : plain;
    const active = rules.get(seen.step);
    const outcome = await (active && active.times-- > 0 ? active.rule(forward, seen) : forward());
    if (typeof outcome === "object") seen.reply = outcome;
    return outcome;
  }

  const server = createServer(tls, async (incoming, response) => {
    counts.mostOpen = Math.max(counts.mostOpen, ++counts.open);
    const outcome = await answer(incoming).catch((error) =>
      problemAnswer(400, "proxy", { detail: `${error}` }),
    );
    counts.open--;
    if (outcome === "drop") incoming.socket.destroy();
    else if (outcome !== "silence") response.writeHead(outcome.status, outcome.headers).end(outcome.body);
  });
  server.keepAliveTimeout = 0;
  server.on("connection", () => counts.connections++);
  const port = await listen(server);
  const directory = `https://127.0.0.1:${port}${path}`;

  return {
    directory,
    port,
    /** All that `certctl issue` needs to use this CA, the solver aside. */
    args: ["--acme", "--directory", directory, "--directory-ca", pebble.caFile, "--agree-tos"],
    /** The same for the library. */
    options: { directory, directoryCa: pebble.caFile, agreeTos: true },
    log,
    counts,
    seen: (step: Step) => log.filter((each) => each.step === step),
    /** Replaces the rule for a step. */
    on: (step: Step, rule: Rule, times = Number.POSITIVE_INFINITY) => void rules.set(step, { rule, times }),
    heal: () => rules.clear(),
    /** Puts another Pebble behind the same URL: a CA that has lost its database. */
    switchTo(other: Pebble) {
      upstream = other;
    },
  };
}
