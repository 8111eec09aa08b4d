import { createHash } from "node:crypto";
import { connect } from "node:net";
import { formatAddress, messageOf, SECOND } from "@certctl/core/system";
import type { Endpoint } from "../config/address.ts";

const TIMEOUT = 15 * SECOND;
const MAX_REPLY_LENGTH = 16 * 1024 * 1024;

/** The Runtime API cannot do this, for the reason in the message. A reload still can. */
export class Declined extends Error {}

/** One stats socket (§9.3 of HAProxy's management guide). Every reply is read and judged. */
export class RuntimeApi {
  readonly #endpoint: Endpoint;
  readonly #bufferSize: number;

  readonly #whyUntrusted: () => string | undefined;

  constructor(
    endpoint: Endpoint,
    whyUntrusted: () => string | undefined,
    bufferSize = Number.POSITIVE_INFINITY,
  ) {
    this.#whyUntrusted = whyUntrusted;
    this.#endpoint = endpoint;
    this.#bufferSize = bufferSize;
  }

  get label(): string {
    return "path" in this.#endpoint ? this.#endpoint.path : formatAddress(this.#endpoint);
  }

  /** "admin", "operator" or "user". */
  level(): Promise<string> {
    return this.send("show cli level");
  }

  /** The names under which the running process knows its certificates, or its directories and lists. */
  async names(kind: "cert" | "crt-list"): Promise<string[]> {
    const reply = await this.send(`show ssl ${kind}`);
    if (kind === "cert" && !reply.startsWith("# ")) throw new Declined(`show ssl cert: ${gist(reply)}`);
    return reply.split("\n").filter((line) => line && !/^[#*]/.test(line));
  }

  /** Whether a commit of this certificate would reach any listener or server. */
  async isInUse(name: string): Promise<boolean> {
    return /^Status: Used$/m.test(await this.send(`show ssl cert ${word(name)}`));
  }

  /** Whether this is the certificate in use under that name. SHA-1 is the only fingerprint that HAProxy shows. */
  async holds(name: string, leaf: Buffer): Promise<boolean> {
    const lines = (await this.send(`show ssl cert ${word(name)}`)).split("\n");
    const fingerprint = createHash("sha1").update(leaf).digest("hex").toUpperCase();
    return lines.includes("Status: Used") && lines.includes(`SHA1 FingerPrint: ${fingerprint}`);
  }

  /** The pid of the worker that answers, which a reload changes. Undefined when none does. */
  async worker(): Promise<string | undefined> {
    return /^Pid: (\d+)$/m.exec(await this.send("show info").catch(() => ""))?.[1];
  }

  /** The DNS names in a certificate that is loaded. */
  async namesIn(name: string): Promise<string[]> {
    const reply = await this.send(`show ssl cert ${word(name)}`);
    const line = /^Subject Alternative Name: (.*)$/m.exec(reply)?.[1] ?? "";
    return [...line.toLowerCase().matchAll(/dns:([^,\s]+)/g)].map(([, dns = ""]) => dns);
  }

  /** Replaces a certificate in memory. A transaction that we open is committed or aborted, never left. */
  async replace(name: string, pem: string): Promise<void> {
    const requests = (await this.#spellings(name)).map(
      (each) => `set ssl cert ${word(each)} <<\n${payload(pem)}\n`,
    );
    const [request = "", fallback] = requests;
    if (Buffer.byteLength(request) >= this.#bufferSize)
      throw new Declined(`${name} is larger than tune.bufsize`);
    const opened = /^transaction (created|updated) /im;
    try {
      await this.#expect(request, opened).catch((error) => {
        if (!fallback) throw error;
        return this.#expect(fallback, opened);
      });
      await this.#expect(`commit ssl cert ${word(name)}`, /^Success!$/m);
    } catch (error) {
      // It names our file, so another's transaction is not harmed.
      await this.send(`abort ssl cert ${word(name)}`).catch(() => {});
      throw error;
    }
  }

  /** Loads a new certificate and has the binds of these directories serve it. */
  async add(name: string, pem: string, directories: string[]): Promise<void> {
    await this.#expect(`new ssl cert ${word(name)}`, /^New empty certificate store/);
    try {
      await this.replace(name, pem);
      for (const directory of directories) {
        await this.#expect(`add ssl crt-list ${word(directory)} ${word(name)}`, /^Success!$/m);
      }
    } catch (error) {
      await this.send(`del ssl cert ${word(name)}`).catch(() => {});
      throw error;
    }
  }

  async remove(name: string, directories: string[]): Promise<void> {
    for (const directory of directories) {
      await this.#expect(`del ssl crt-list ${word(directory)} ${word(name)}`, /deleted in crtlist/);
    }
    await this.#expect(`del ssl cert ${word(name)}`, /deleted!/);
  }

  send(request: string): Promise<string> {
    return new Promise((resolve, reject) => {
      const before = this.#whyUntrusted();
      if (before) throw new Declined(`${this.label}: ${before}`);
      let reply = "";
      const socket = connect(this.#endpoint).setEncoding("utf8");
      const timer = setTimeout(() => socket.destroy(new Error(`no reply in ${TIMEOUT / SECOND} s`)), TIMEOUT);
      socket.on("data", (text: string) => {
        reply += text;
        if (reply.length > MAX_REPLY_LENGTH) socket.destroy(new Error("the reply is too long"));
      });
      socket.on("error", (cause) => reject(new Declined(`${this.label}: ${messageOf(cause)}`, { cause })));
      socket.on("close", () => {
        clearTimeout(timer);
        resolve(reply.trim());
      });
      // Asked again, as the address may have changed hands in between.
      socket.on("connect", () => {
        const now = this.#whyUntrusted();
        if (now) socket.destroy(new Error(now));
        else socket.write(`${request}\n`);
      });
    });
  }

  /** Before version 3, `set ssl cert` cuts a final .crt off the name, so it is first given one to cut. */
  async #spellings(name: string): Promise<string[]> {
    if (!name.endsWith(".crt")) return [name];
    const lookalikes = [`${name}.crt`, name.slice(0, -".crt".length)];
    const other = (await this.names("cert")).find((each) => lookalikes.includes(each));
    if (other) throw new Declined(`HAProxy could take ${name} for ${other}`);
    return [`${name}.crt`, name];
  }

  async #expect(request: string, success: RegExp): Promise<void> {
    const reply = await this.send(request);
    // Only the command is quoted: the payload holds a private key.
    if (!success.test(reply)) throw new Declined(`${request.split(/ <<\n/, 1)[0]}: ${gist(reply)}`);
  }
}

/** A name as one word of a command. A space, `;`, backslash or `<<` would end or change the command. */
function word(name: string): string {
  if (/^[\w@+=,./~-]+$/.test(name)) return name;
  throw new Declined(`the name ${JSON.stringify(name)} cannot be written in a command`);
}

/** A blank line would end the payload early, and a CR loses the chain. */
function payload(pem: string): string {
  return pem
    .split(/[\r\n]+/)
    .filter((line) => line.trim())
    .join("\n");
}

/** HAProxy may echo what it did not understand, so nothing that looks like a line of PEM is repeated. */
function gist(reply: string): string {
  const text = reply.split("\n", 3).join(" ");
  return (
    text.replace(/[A-Za-z\d+/=]{60,}/g, "…").slice(0, 300) || "no reply, as when it exceeds tune.bufsize"
  );
}
