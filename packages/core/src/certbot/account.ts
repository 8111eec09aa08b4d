import { createPrivateKey, type KeyObject } from "node:crypto";
import { join } from "node:path";
import * as v from "valibot";
import { directoryId } from "../acme/directories.ts";
import type { Context } from "../context.ts";
import type { Host } from "../host/host.ts";
import { withAccountLock } from "../issuers/acme/account.ts";
import { messageOf } from "../system/failure.ts";
import { decodeText } from "../system/text.ts";
import { iso } from "../system/time.ts";
import { invalidFile } from "../x509/invalid-file.ts";
import { keyToPem } from "../x509/keys.ts";
import type { RenewalSettings } from "./settings.ts";

const registrationSchema = v.object({
  uri: v.string(),
  body: v.optional(v.object({ contact: v.optional(v.array(v.string())) })),
});

interface CertbotAccount {
  url: string;
  email?: string;
  key: KeyObject;
}

/** certctl has one account at each directory: the one that it had, else the first of certbot's. */
export class Accounts {
  /** Their URLs, by directory. A dry run stores none, so only this can tell that one was taken. */
  readonly #adopted = new Map<string, string>();
  readonly #context: Context;
  readonly #root: string;
  readonly #dryRun: boolean;

  constructor(context: Context, root: string, dryRun: boolean) {
    this.#context = context;
    this.#root = root;
    this.#dryRun = dryRun;
  }

  get adopted(): string[] {
    return [...this.#adopted.values()];
  }

  /** Resolves to whether the certificate with these settings now has an account to be renewed on. */
  async adopt(directory: string, settings: RenewalSettings): Promise<boolean> {
    const stored = await this.#context.records.accounts.get(directoryId(directory));
    const ours = stored?.data.url ?? this.#adopted.get(directory);
    let theirs: CertbotAccount;
    try {
      theirs = readAccount(this.#context.host, this.#root, directory, settings.get("account"));
    } catch (error) {
      settings.notes.push(`Its account was not adopted: ${messageOf(error)}`);
      return ours !== undefined;
    }
    if (ours === undefined) {
      if (!this.#dryRun) await save(this.#context, directory, theirs);
      this.#adopted.set(directory, theirs.url);
    } else if (ours !== theirs.url) {
      settings.notes.push(`It will be renewed on the account ${ours}, not on ${theirs.url}`);
    }
    return true;
  }
}

/** Without an `id`, certbot uses the only account that it has at the directory. */
function readAccount(host: Host, root: string, directory: string, id: string | undefined): CertbotAccount {
  const url = new URL(directory);
  const parent = join(root, "accounts", url.host, url.pathname);
  const ids = id === undefined ? host.list(parent) : [id.replace(/\W/g, "")];
  const folder = join(parent, (ids.length === 1 && ids[0]) || "");
  const key = readJson(host, join(folder, "private_key.json"), (jwk) =>
    createPrivateKey({ key: v.parse(v.record(v.string(), v.string()), jwk), format: "jwk" }),
  );
  const { uri, body } = readJson(host, join(folder, "regr.json"), (json) =>
    v.parse(registrationSchema, json),
  );
  return { url: uri, email: body?.contact?.[0]?.replace(/^mailto:/, ""), key };
}

function save(context: Context, directory: string, { url, email, key }: CertbotAccount): Promise<void> {
  return withAccountLock(context, { url: directory }, async (entry) => {
    if (entry?.data.url) return;
    await context.records.accounts.save({
      id: directoryId(directory),
      revision: entry?.revision,
      data: { directory, url, email, createdAt: iso(Date.now()) },
      secrets: { key: keyToPem(key) },
    });
  });
}

function readJson<T>(host: Host, path: string, read: (json: unknown) => T): T {
  const text = decodeText(host.read(path));
  try {
    return read(JSON.parse(text));
  } catch {
    // No cause: a parser's message would quote the key.
    throw invalidFile(`${path} is damaged`, "Restore it, or let certctl register a new account.");
  }
}
