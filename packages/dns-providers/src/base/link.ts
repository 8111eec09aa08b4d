import type { CertctlError } from "@certctl/core/api";
import { type Call, HttpClient, type Reply, solverFailed } from "@certctl/core/dns";
import {
  describeDuration,
  errnoOf,
  MINUTE,
  messageOf,
  SECOND,
  sleep,
  steadyNow,
  throwIfAborted,
} from "@certctl/core/system";
import * as v from "valibot";
import type { Credentials } from "./credentials.ts";

const TIMEOUT = 30 * SECOND;
/** PowerDNS sends a whole zone in one reply. */
const MAX_REPLY_BYTES = 64 * 1024 * 1024;
/** Pauses that double from one second then outlast a limit that is counted by the minute. */
const MAX_ATTEMPTS = 7;
const LONGEST_PAUSE = 2 * MINUTE;
const LONGEST_CHANGE = 5 * MINUTE;
const MAX_PAGES = 1000;

export interface Request {
  method: Call["method"];
  /** Follows the API's address, and may have a query. */
  path: string;
  /** Sent as it is if it is a string, and else as JSON. */
  body?: object | string;
  /** The permission that the call takes, in the host's words. A host without permissions has `deniedHint`. */
  needs?: string;
  /** Failures that the caller deals with. */
  accept?(reply: Reply): boolean;
}

export interface Service {
  url: URL;
  /** Called for each attempt, since a signature covers the time. */
  headers(url: URL, method: string, body?: string): Record<string, string>;
  /** For a host that says this otherwise than with HTTP 429. */
  isThrottled?(reply: Reply): boolean;
  /** How long to wait when throttled, for a host that says this otherwise than with Retry-After. */
  pause?(reply: Reply): number | undefined;
  /** For a host that says this otherwise than with HTTP 401 or 403. */
  isDenied?(reply: Reply): boolean;
  /** What to do when the credentials are refused, in place of naming a permission. */
  deniedHint?: string;
}

export const isMissing = ({ status }: Reply) => status === 404;

/** One order's connection to a DNS host: retries, paging, and errors that hold no secret. */
export class Link {
  /** Ends pauses and reads. A write is never aborted: left under way, it could overtake the clean-up. */
  signal: AbortSignal | undefined;
  readonly http = new HttpClient();
  readonly #label: string;
  readonly #credentials: Credentials;

  constructor(label: string, credentials: Credentials) {
    this.#label = label;
    this.#credentials = credentials;
  }

  /** Resolves to a reply that is a success, or a failure that the request accepts. */
  async send(service: Service, request: Request): Promise<Reply> {
    for (let attempt = 1; ; attempt++) {
      const reply = await this.#exchange(service, request);
      const { status } = reply;
      if ((status >= 200 && status < 300) || request.accept?.(reply)) return reply;
      const isPassing = [429, 502, 503, 504].includes(status) || service.isThrottled?.(reply);
      if (!isPassing) throw this.#refusal(service, request, reply);
      const pause = retryAfter(reply) ?? service.pause?.(reply) ?? 2 ** (attempt - 1) * SECOND;
      if (attempt === MAX_ATTEMPTS || pause > LONGEST_PAUSE) {
        const when = pause > LONGEST_PAUSE ? `in ${describeDuration(pause)}` : "later";
        throw this.fault(
          `is busy, or limits our requests (HTTP ${status})`,
          `Try again ${when}.`,
          reply.body,
        );
      }
      await sleep(pause, this.signal);
    }
  }

  async get<T>(
    service: Service,
    path: string,
    schema: v.GenericSchema<unknown, T>,
    needs?: string,
  ): Promise<T> {
    return this.parse(await this.send(service, { method: "GET", path, needs }), schema);
  }

  parse<T>({ body }: Reply, schema: v.GenericSchema<unknown, T>): T {
    try {
      return v.parse(schema, JSON.parse(body));
    } catch {
      throw this.unreadable();
    }
  }

  unreadable(): CertctlError {
    return this.fault(
      "sent a reply that is not of its API",
      "Check the API's address in the credentials file.",
    );
  }

  /** Joins a listing's pages. `page` gets the `next` of the page before, from which it builds its own URL. */
  async pages<T, Next>(page: (next?: Next) => Promise<{ items: T[]; next?: Next | null }>): Promise<T[]> {
    const all: T[] = [];
    let marker: Next | undefined;
    for (let count = 0; count < MAX_PAGES; count++) {
      const { items, next } = await page(marker);
      all.push(...items);
      if (!next) return all;
      marker = next;
    }
    throw this.fault(`lists more than ${MAX_PAGES} pages`, "Use credentials that see fewer zones.");
  }

  /** Waits for a change that the host carries out in the background. */
  async until(isDone: () => Promise<boolean>): Promise<void> {
    const deadline = steadyNow() + LONGEST_CHANGE;
    for (let pause = 100; !(await isDone()); pause = Math.min(pause * 2, 4 * SECOND)) {
      if (steadyNow() > deadline)
        throw this.fault(
          `has not finished a change after ${describeDuration(LONGEST_CHANGE)}`,
          "Try again later.",
        );
      await sleep(pause, this.signal);
    }
  }

  /** `said` is the host's own text. Secrets go before it is shortened, so that no part of one is left. */
  fault(what: string, hint: string, said = ""): CertctlError {
    const quote = this.#credentials
      .redact(said)
      .replace(/<[^<>]*>/g, " ")
      .replace(/[\s\p{C}]+/gu, " ")
      .trim()
      .slice(0, 400);
    return solverFailed(`${this.#label} ${what}${quote && `\nIt said: ${quote}`}`, hint);
  }

  async #exchange(service: Service, { method, path, body: given }: Request): Promise<Reply> {
    const url = new URL(service.url);
    const [folder = "", query] = path.split("?");
    url.pathname = url.pathname.replace(/\/+$/, "") + folder;
    if (query) url.search = query;
    const isJson = typeof given === "object";
    const body = isJson ? JSON.stringify(given) : given;
    const headers = {
      ...(isJson && { "content-type": "application/json" }),
      ...service.headers(url, method, body),
    };
    const signal = method === "GET" ? this.signal : undefined;
    const send = () =>
      this.http.send(url, { method, headers, body, signal, timeout: TIMEOUT, limit: MAX_REPLY_BYTES });
    try {
      // The connection may have been dropped while the order waited. Every call can safely be repeated.
      return await send().catch((error) =>
        errnoOf(error) === "ECONNRESET" ? send() : Promise.reject(error),
      );
    } catch (error) {
      throwIfAborted(signal);
      throw this.fault(
        `cannot be reached at ${url.host}: ${this.#credentials.redact(messageOf(error))}`,
        "Check that address, and that this host may connect to it.",
      );
    }
  }

  #refusal(service: Service, { method, path, needs }: Request, reply: Reply): CertctlError {
    const { status, body } = reply;
    const call = `${method} ${path.split("?")[0]} (HTTP ${status})`;
    if (status !== 401 && status !== 403 && !service.isDenied?.(reply))
      return this.fault(
        `refused ${call}`,
        "Check the zone there, and the settings in the credentials file.",
        body,
      );
    const where = this.#credentials.path ? ` in ${this.#credentials.path}` : "";
    return this.fault(
      `does not accept the credentials${where} for ${call}`,
      service.deniedHint ?? `Check that they are current, and that they have ${needs}.`,
      body,
    );
  }
}

/** RFC 9110 §10.2.3: seconds, or a date. */
function retryAfter({ headers }: Reply): number | undefined {
  const text = headers["retry-after"] ?? "";
  const pause = /^\d+$/.test(text) ? Number(text) * SECOND : Date.parse(text) - Date.now();
  return Number.isNaN(pause) ? undefined : Math.max(pause, 0);
}
