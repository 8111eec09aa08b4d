// An ACME client that checks nothing, so that a test can send what no real one would.
import { createHash, createHmac, createPublicKey, type KeyObject, sign } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { Agent, request } from "node:https";
import { expect } from "vitest";
import { createCsr } from "../../packages/core/src/x509/csr.ts";
import { ecKey } from "../harness/keys.ts";

export type Json = ReturnType<typeof JSON.parse>;

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  text: string;
  body: Json;
  /** The status, and a problem's type: "400 malformed". */
  outcome: string;
}

export interface Endpoint {
  origin: string;
  root: string;
  /** What the names' web server answers, by token. */
  answers: Map<string, string>;
}

export const encode = (value: unknown) => Buffer.from(JSON.stringify(value)).toString("base64url");
export const csrFor = (names: string[], key = ecKey()) => createCsr(key, [], names).toString("base64url");
export const sha256 = (text: string) => createHash("sha256").update(text).digest();

/** With its members in the order of RFC 7638. */
export function jwkOf(key: KeyObject) {
  return Object.fromEntries(Object.entries(createPublicKey(key).export({ format: "jwk" })).sort());
}

/** A `Buffer` is an HMAC key. */
export function jws(key: KeyObject | Buffer, header: object, value?: unknown) {
  const type = Buffer.isBuffer(key) ? "mac" : String(key.asymmetricKeyType);
  const alg = { mac: "HS256", ec: "ES256", rsa: "RS256", ed25519: "EdDSA" }[type];
  const signed = { protected: encode({ alg, ...header }), payload: value === undefined ? "" : encode(value) };
  const input = Buffer.from(`${signed.protected}.${signed.payload}`);
  const signature = Buffer.isBuffer(key)
    ? createHmac("sha256", key).update(input).digest()
    : sign(type === "ed25519" ? null : "sha256", input, { key, dsaEncoding: "ieee-p1363" });
  return { ...signed, signature: signature.toString("base64url") };
}

export class RawClient {
  readonly server: Endpoint;
  key: KeyObject;
  kid?: string;
  readonly #nonces: string[] = [];
  readonly #agent: Agent;

  constructor(server: Endpoint, key = ecKey()) {
    this.server = server;
    this.key = key;
    this.#agent = new Agent({ keepAlive: true, ca: server.root });
  }

  /** `where` is a URL, or is taken from /acme/. */
  url(where: string): string {
    return new URL(where, `${this.server.origin}/acme/`).href;
  }

  send(where: string, content?: string | Uint8Array, more: { method?: string; headers?: object } = {}) {
    const { method = content === undefined ? "GET" : "POST" } = more;
    const headers = { "content-type": "application/jose+json", ...more.headers };
    return new Promise<Answer>((resolve, reject) => {
      request(this.url(where), { agent: this.#agent, method, headers }, (response) => {
        const { statusCode: status = 0, headers } = response;
        let text = "";
        response.on("error", reject).on("data", (chunk) => {
          text += chunk;
        });
        response.on("end", () => {
          const body = text.startsWith("{") ? JSON.parse(text) : undefined;
          const type = status >= 400 ? ` ${body?.type.replace("urn:ietf:params:acme:error:", "")}` : "";
          resolve({ status, headers, text, body, outcome: status + type });
        });
      })
        .on("error", reject)
        .end(content);
    });
  }

  async sign(where: string, value?: unknown, header: object = {}): Promise<string> {
    const nonce = this.#nonces.pop() ?? (await this.send("new-nonce")).headers["replay-nonce"];
    const signer = this.kid ? { kid: this.kid } : { jwk: jwkOf(this.key) };
    return JSON.stringify(jws(this.key, { url: this.url(where), nonce, ...signer, ...header }, value));
  }

  async post(where: string, value?: unknown, header?: object): Promise<Answer> {
    const answer = await this.send(where, await this.sign(where, value, header));
    this.#nonces.push(String(answer.headers["replay-nonce"]));
    return answer;
  }

  async outcome(where: string, value?: unknown, header?: object): Promise<string> {
    return (await this.post(where, value, header)).outcome;
  }

  /** The same key and account with no nonce in hand, as after a restart of the server. */
  again(): RawClient {
    return Object.assign(new RawClient(this.server, this.key), { kid: this.kid });
  }

  binding({ kid, hmacKey }: { kid: string; hmacKey: string }, key = this.key) {
    return jws(Buffer.from(hmacKey, "base64url"), { kid, url: this.url("new-account") }, jwkOf(key));
  }

  async register(eab?: { kid: string; hmacKey: string }): Promise<Answer> {
    this.kid = undefined;
    const answer = await this.post("new-account", { externalAccountBinding: eab && this.binding(eab) });
    this.kid = answer.headers.location;
    return answer;
  }

  changeKey(next: KeyObject, claim: object = {}, header: object = {}): Promise<Answer> {
    const value = { account: this.kid, oldKey: jwkOf(this.key), ...claim };
    return this.post(
      "key-change",
      jws(next, { jwk: jwkOf(next), url: this.url("key-change"), ...header }, value),
    );
  }

  order(names: string[], more: object = {}): Promise<Answer> {
    const identifiers = names.map((value) => ({ type: /^[\d.]+$|:/.test(value) ? "ip" : "dns", value }));
    return this.post("new-order", { identifiers, ...more });
  }

  async challenge(authorization: string, type = "http-01") {
    const { url, token } = (await this.post(authorization)).body.challenges.find(
      (each: Json) => each.type === type,
    );
    const proof = `${token}.${sha256(JSON.stringify(jwkOf(this.key))).toString("base64url")}`;
    return { url: String(url), token: String(token), proof };
  }

  /** An order whose names are all proved by HTTP-01. */
  async ready(names: string[], more?: object): Promise<Json> {
    const { body, headers, status, text } = await this.order(names, more);
    expect(status, text).toBe(201);
    for (const authorization of body.status === "pending" ? body.authorizations : []) {
      const { url, token, proof } = await this.challenge(authorization);
      this.server.answers.set(token, proof);
      expect((await this.post(url, {})).body).toMatchObject({ status: "valid" });
    }
    return { ...body, url: headers.location };
  }

  /** Resolves to the chain. */
  async obtain(names: string[], more?: object, key?: KeyObject): Promise<string> {
    const done = await this.post((await this.ready(names, more)).finalize, { csr: csrFor(names, key) });
    expect(done.body).toMatchObject({ status: "valid" });
    return (await this.post(done.body.certificate)).text;
  }
}
