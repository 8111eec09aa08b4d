import { createPrivateKey } from "node:crypto";
import { join } from "node:path";
import * as v from "valibot";
import { withAccountLock } from "../acme/account.ts";
import { directoryId } from "../acme/directories.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { readInput } from "../system/input.ts";
import { iso } from "../system/time.ts";
import { keyToPem } from "../x509/keys.ts";
import { decodeText } from "../x509/text.ts";

const registrationSchema = v.object({
  uri: v.string(),
  body: v.optional(v.object({ contact: v.optional(v.array(v.string())) })),
});

/** Adopts certbot's account at a directory. Resolves to its URL, or to undefined if certctl has one there already. */
export async function adoptAccount(
  context: Context,
  root: string,
  directory: string,
  id: string,
  dryRun: boolean,
): Promise<string | undefined> {
  const { accounts } = context.records;
  if ((await accounts.get(directoryId(directory)))?.data.url) return undefined;
  const { host, pathname } = new URL(directory);
  const folder = join(root, "accounts", host, pathname, id.replace(/\W/g, ""));
  const key = readJson(join(folder, "private_key.json"), (jwk) =>
    createPrivateKey({ key: v.parse(v.record(v.string(), v.string()), jwk), format: "jwk" }),
  );
  const { uri: url, body } = readJson(join(folder, "regr.json"), (json) => v.parse(registrationSchema, json));
  if (dryRun) return url;
  return withAccountLock(context, { url: directory }, async (entry) => {
    if (entry?.data.url) return undefined;
    const data = {
      directory,
      url,
      email: body?.contact?.[0]?.replace(/^mailto:/, ""),
      createdAt: iso(Date.now()),
    };
    await accounts.save({
      id: directoryId(directory),
      revision: entry?.revision,
      data,
      secrets: { key: keyToPem(key) },
    });
    return url;
  });
}

function readJson<T>(path: string, read: (json: unknown) => T): T {
  const text = decodeText(readInput(path));
  try {
    return read(JSON.parse(text));
  } catch {
    // No cause: a parser's message would quote the key.
    throw new CertctlError("INVALID_FILE", `${path} is damaged`, {
      hint: "Restore it, or let certctl register a new account.",
    });
  }
}
