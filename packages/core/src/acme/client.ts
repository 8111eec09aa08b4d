import type * as v from "valibot";
import { CertctlError } from "../api/errors.ts";
import { throwIfAborted } from "../system/failure.ts";
import { type Call, HttpClient, type Reply } from "../system/http.ts";
import { HOUR, MINUTE, SECOND, sleep, steadyNow } from "../system/time.ts";
import { caName, isSafeUrl } from "./directories.ts";
import { type Credentials, signRequest } from "./jws.ts";
import {
  badReply,
  connectionFailure,
  HttpStatus,
  outage,
  parseReply,
  problemIn,
  refusal,
  retryAfter,
  retryLater,
} from "./problems.ts";
import { type Directory, directorySchema } from "./resources.ts";

/** How many requests to one CA may be under way at once. */
export const PARALLEL_REQUESTS = 8;
const ATTEMPTS = 4;
/** Fewer attempts for a request that got no reply, since each one costs a whole time-out. */
const ATTEMPTS_AFTER_SILENCE = 2;
/**
 * A retry after a bad nonce costs one quick round trip. Even a CA that rejects half of all nonces gets
 * through.
 */
const NONCE_ATTEMPTS = 30;
/** A longer Retry-After is stored and reported, never slept on. */
const LONGEST_SLEEP = 30 * SECOND;
const POLL_TIMEOUT = 10 * MINUTE;
/** ZeroSSL asks for a day between polls, and finishes in minutes. */
const LONGEST_POLL_PAUSE = 10 * SECOND;

type Schema<T> = v.GenericSchema<unknown, T>;
export type Answer<T> = { reply: Reply; value: T };

export interface ClientOptions {
  roots?: string[];
  timeout: number;
  signal?: AbortSignal;
  debug(message: string): void;
}

/** Requests to one ACME directory, with their nonces, retries and polling. It stores nothing. */
export class AcmeClient {
  readonly url: string;
  readonly name: string;
  readonly signal: AbortSignal | undefined;
  readonly #options: ClientOptions;
  readonly #http: HttpClient;
  readonly #nonces: string[] = [];
  #directory?: Promise<Directory>;

  constructor(url: string, options: ClientOptions) {
    this.url = url;
    this.name = caName(url);
    this.signal = options.signal;
    this.#options = options;
    this.#http = new HttpClient(options.roots);
  }

  /** Asked once, and a failure is kept too: a CA that is down costs a run one wait, not one per certificate. */
  directory(): Promise<Directory> {
    this.#directory ??= this.get(this.url, directorySchema).then(({ value }) => value);
    return this.#directory;
  }

  get<T>(url: string, schema: Schema<T>, attempts = ATTEMPTS): Promise<Answer<T>> {
    const call = async () => ({ method: "GET" as const });
    return this.#exchange(url, call, (reply) => parseReply(reply, schema), attempts);
  }

  /** A file that the CA publishes, of at most `limit` bytes. */
  async getText(url: string, limit: number, attempts: number): Promise<string> {
    const call = async () => ({ method: "GET" as const, limit });
    return (await this.#exchange(url, call, ({ body }) => body, attempts)).value;
  }

  /**
   * A signed request. `read` is a schema, or a function that gives undefined for a reply it cannot use.
   * With a `slowness` above 1, it gets that many time-outs to answer, and is not sent again after silence.
   */
  post<T>(
    signer: Credentials,
    url: string,
    payload: object | undefined,
    read: Schema<T> | ((reply: Reply) => T | undefined),
    slowness = 1,
  ): Promise<Answer<T>> {
    const sign = async () => ({
      method: "POST" as const,
      headers: { "content-type": "application/jose+json" },
      body: JSON.stringify(await signRequest(signer, { url, nonce: await this.#nonce() }, payload)),
    });
    const parse = typeof read === "function" ? read : (reply: Reply) => parseReply(reply, read);
    return this.#exchange(url, sign, parse, ATTEMPTS, slowness);
  }

  /** Fetches a resource until its status is none of `busy`: after 100 ms, then ever more slowly, or as told. */
  async poll<T extends { status: string }>(
    signer: Credentials,
    url: string,
    schema: Schema<T>,
    busy: string[] | ((value: T) => boolean),
    last?: Reply,
  ): Promise<T> {
    const deadline = steadyNow() + POLL_TIMEOUT;
    for (let pause = 100, previous = last; ; pause = Math.min(pause * 1.5, 5 * SECOND)) {
      const asked = Math.min((previous && retryAfter(previous)) ?? 0, LONGEST_POLL_PAUSE);
      // Counted from the reply, so that the names of a large order do not each wait in turn.
      const waited = previous ? steadyNow() - previous.receivedAt : 0;
      await sleep(Math.max(asked - waited, pause - waited, 0), this.signal);
      const { reply, value } = await this.post(signer, url, undefined, schema);
      if (!(Array.isArray(busy) ? busy.includes(value.status) : busy(value))) return value;
      if (steadyNow() > deadline)
        throw outage(this.name, `still says "${value.status}" after ten minutes, at ${url}`);
      previous = reply;
    }
  }

  close(): void {
    this.#http.close();
  }

  /** Every reply brings the next request's nonce (§6.5), so asking for one is the exception. */
  async #nonce(): Promise<string> {
    const saved = this.#nonces.pop();
    if (saved) return saved;
    const { newNonce } = await this.directory();
    return (await this.#exchange(newNonce, async () => ({ method: "HEAD" }), nonceIn, ATTEMPTS)).value;
  }

  /** Sends until a reply can be read, or the CA has refused, or the attempts are used up. */
  async #exchange<T>(
    address: string,
    prepare: () => Promise<Omit<Call, "timeout">>,
    read: (reply: Reply) => T | undefined,
    attempts: number,
    slowness = 1,
  ): Promise<Answer<T>> {
    const { signal, debug } = this.#options;
    const timeout = this.#options.timeout * slowness;
    const url = this.#checkUrl(address);
    for (let failures = 0, badNonces = 0; ; ) {
      const call = await prepare();
      const started = steadyNow();
      const reply = await this.#http.send(url, { ...call, timeout, signal }).catch((error) => {
        throwIfAborted(signal);
        return connectionFailure(this.name, url, error);
      });
      debug(`${call.method} ${url}: ${reply instanceof CertctlError ? reply.message : reply.status}`);
      let setback: Setback;
      if (reply instanceof CertctlError) {
        setback = { error: reply, passing: reply.code === "ACME_UNREACHABLE" };
      } else {
        const nonce = nonceIn(reply);
        if (nonce && call.method !== "HEAD") this.#nonces.push(nonce);
        const value = isSuccess(reply) ? read(reply) : undefined;
        if (value !== undefined) return { reply, value };
        setback = this.#judge(reply, url);
      }
      if (setback.error.problem?.type === "badNonce" && ++badNonces < NONCE_ATTEMPTS) continue;
      const silent = steadyNow() - started >= timeout * 0.99;
      if (
        !setback.passing ||
        ++failures >= Math.min(attempts, silent ? (slowness > 1 ? 1 : ATTEMPTS_AFTER_SILENCE) : ATTEMPTS)
      )
        throw setback.error;
      await sleep(Math.max(setback.wait ?? 0, 125 * 2 ** failures), signal);
    }
  }

  #judge(reply: Reply, url: URL): Setback {
    const { status } = reply;
    const cause = new HttpStatus(status, status === 429 && retryAfter(reply) !== undefined);
    const problem = problemIn(reply);
    const wait = retryAfter(reply) ?? (status === 429 ? HOUR : undefined);
    if (wait !== undefined && (status === 429 || status >= 500)) {
      const assumed = { type: status === 429 ? "rateLimited" : "serverInternal", detail: cause.message };
      const error = retryLater(this.name, wait, problem ?? assumed, cause);
      return { error, wait, passing: wait <= LONGEST_SLEEP };
    }
    if (status >= 500) {
      const detail = problem ? `: ${problem.detail}` : "";
      return {
        error: outage(this.name, `answered ${url} with HTTP ${status}${detail}`, { problem, cause }),
        passing: status !== 501,
      };
    }
    if (problem && status >= 400) return { error: refusal(this.name, problem), passing: false };
    const { location, "content-type": type = "no content type" } = reply.headers;
    if (location && status >= 300 && status < 400)
      return { error: badReply(this.name, `redirects ${url} to ${location}`, cause), passing: false };
    // An error page from something in between, which may be gone in a moment.
    const fault = `answered ${url} with something that is not ACME (HTTP ${status}, ${type})`;
    return { error: badReply(this.name, fault, cause), passing: status !== 404 };
  }

  #checkUrl(address: string): URL {
    const url = URL.canParse(address) ? new URL(address) : undefined;
    if (url && isSafeUrl(url) && (url.protocol === "https:" || this.url.startsWith("http:"))) return url;
    throw badReply(this.name, `pointed to ${JSON.stringify(address)}, which is not an HTTPS URL`);
  }
}

interface Setback {
  error: CertctlError;
  /** Whether the fault may be temporary, so that another attempt is worthwhile. */
  passing: boolean;
  wait?: number;
}

/** A maintenance page may come with a 200. It must not pass for a revocation, whose reply has nothing to check. */
function isSuccess({ status, body }: Reply): boolean {
  return status >= 200 && status < 300 && !body.trimStart().startsWith("<");
}

function nonceIn({ headers }: Reply): string | undefined {
  const nonce = headers["replay-nonce"];
  return typeof nonce === "string" && /^[\w-]+$/.test(nonce) ? nonce : undefined;
}
