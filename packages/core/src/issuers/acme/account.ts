import { createHash, type KeyObject } from "node:crypto";
import type { AcmeClient } from "../../acme/client.ts";
import { caName, directoryId } from "../../acme/directories.ts";
import { signEab } from "../../acme/jws.ts";
import { badReply, problemType, refusal } from "../../acme/problems.ts";
import { accountSchema } from "../../acme/resources.ts";
import { CertctlError } from "../../api/errors.ts";
import type { Context } from "../../context.ts";
import type { AccountRecord } from "../../model/acme.ts";
import type { Setup } from "../../seams/issuer.ts";
import type { Entry } from "../../store/collection.ts";
import { amend } from "../../system/failure.ts";
import { iso } from "../../system/time.ts";
import { generateKey, keyToPem } from "../../x509/keys.ts";
import { readKey } from "../../x509/reader.ts";

// One account for each directory (RFC 8555 §7.3), and one more for each further EAB key that is used there.

export type AccountEntry = Entry<AccountRecord>;

export interface Account {
  key: KeyObject;
  url: string;
  entry: AccountEntry;
}

function accountId(directory: string, account?: string): string {
  const tag =
    account === undefined ? "" : `+${createHash("sha256").update(account).digest("hex").slice(0, 12)}`;
  return directoryId(directory) + tag;
}

/** A CA may tie names or billing to the EAB key, so a second key gets a second account. */
export async function accountFor(
  context: Context,
  directory: string,
  { eab }: Setup,
  stored: string | undefined,
): Promise<string | undefined> {
  if (!eab) return stored;
  const { accounts } = context.records;
  if ((await accounts.get(accountId(directory, eab.kid)))?.data.url) return eab.kid;
  const first = (await accounts.get(accountId(directory)))?.data;
  return first?.url && first.eabKid !== eab.kid ? eab.kid : undefined;
}

export function withAccountLock<T>(
  context: Context,
  { url, signal, account }: { url: string; signal?: AbortSignal; account?: string },
  work: (entry?: AccountEntry) => Promise<T>,
): Promise<T> {
  const id = accountId(url, account);
  const locked = async () => work(await context.records.accounts.get(id));
  return context.store.withLock(`account=${id}`, locked, { signal });
}

export function termsNotAgreed(directory: string, terms?: string): CertctlError {
  return new CertctlError(
    "ACME_TERMS",
    `An account at ${caName(directory)} needs your agreement to its terms of service`,
    {
      hint: `Read them${terms ? ` at ${terms}` : ""}, then run this again with --agree-tos.`,
    },
  );
}

/** The stored account, or a new one. */
export async function ensureAccount(
  context: Context,
  client: AcmeClient,
  registration: Setup,
): Promise<Account> {
  // Orders that overlap only read it, and need not queue for that.
  const known = await context.records.accounts.get(accountId(client.url, registration.account));
  if (known?.data.url && !known.secrets.nextKey && !registration.email)
    return openAccount(context, client, known);
  return withAccountLock(context, { ...client, account: registration.account }, async (entry) => {
    if (!entry?.data.url) return register(context, client, registration, entry);
    const { email } = registration;
    if (email && email !== entry.data.email) {
      const hint = `To change it, run: certctl account update --directory ${client.url} --email ${email}`;
      context.emit({
        type: "warning",
        message: "The account exists already, so --email did not change its contact",
        hint,
      });
    }
    return openAccount(context, client, entry);
  });
}

/** A registered account. If a rollover was cut off, the CA is asked which of the two keys it knows. */
export async function openAccount(
  context: Context,
  client: AcmeClient,
  stored: AccountEntry,
): Promise<Account> {
  const { nextKey, ...secrets } = stored.secrets;
  let entry = stored;
  if (nextKey) {
    const rolled = await findAccount(client, readKey(nextKey, "The account's next key"));
    entry = await context.records.accounts.save({
      ...stored,
      secrets: rolled ? { ...secrets, key: nextKey } : secrets,
    });
  }
  return { key: keyOf(context, entry), url: entry.data.url ?? "", entry };
}

/** Whether the CA's answer could mean that it no longer has our account. */
export function doubtsAccount(error: unknown): boolean {
  return ["accountDoesNotExist", "unauthorized", "malformed"].includes(problemType(error) ?? "");
}

/** A working account in place of `suspect`, or undefined if the CA says that nothing is wrong with it. */
export function replaceAccount(
  context: Context,
  client: AcmeClient,
  suspect: Account,
  given: Setup,
): Promise<Account | undefined> {
  return withAccountLock(context, { ...client, account: given.account }, async (entry) => {
    if (!entry) return register(context, client, given);
    if (entry.revision !== suspect.entry.revision && entry.data.url)
      return openAccount(context, client, entry);
    const { url, isClosed } = await lookUp(client, suspect.key);
    if (url === suspect.url) return undefined;
    // Its operator has decided so, and a new account would spend a use of the key that may be someone else's.
    if (isClosed && entry.data.eabKid && !given.eab)
      throw new CertctlError("ACME_REFUSED", `${client.name} has disabled our account`, {
        hint: "Ask its operator for a new EAB key, and run `certctl issue` with that --eab-kid and --eab-key-file.",
      });
    if (url) return withUrl(context, entry, suspect.key, url);
    context.emit({
      type: "warning",
      message: `${client.name} no longer knows our account, so a new one is registered`,
    });
    await retire(context, entry);
    return register(context, client, given);
  });
}

/** Marks an account that no longer works as retired. Its record and key are kept. */
export async function retire(context: Context, entry: AccountEntry): Promise<void> {
  const { accounts } = context.records;
  await accounts.create(
    `${entry.id}-retired-${Date.now()}`,
    { ...entry.data, retiredAt: iso(Date.now()) },
    entry.secrets,
  );
  await accounts.delete(entry.id);
}

/** The account that was last in use at a directory, working or not. */
export async function lastAccount(
  context: Context,
  directory: string,
  account?: string,
): Promise<AccountEntry | undefined> {
  const { accounts } = context.records;
  const id = accountId(directory, account);
  const active = await accounts.get(id);
  if (active?.data.url) return active;
  const retired = (await accounts.ids()).findLast((each) => each.startsWith(`${id}-retired-`));
  return retired === undefined ? undefined : accounts.get(retired);
}

/** Having had an account at a directory shows agreement to its terms. */
export async function hasAgreed(context: Context, directory: string, account?: string): Promise<boolean> {
  return Boolean((await lastAccount(context, directory, account)) ?? (await lastAccount(context, directory)));
}

async function register(
  context: Context,
  client: AcmeClient,
  given: Setup,
  unfinished?: AccountEntry,
): Promise<Account> {
  const { accounts } = context.records;
  const { newAccount, meta } = await client.directory();
  const former = await lastAccount(context, client.url, given.account);
  const isAgreed = await hasAgreed(context, client.url, given.account);
  const { agreeTos } = given;
  if (!isAgreed && !(typeof agreeTos === "function" ? await agreeTos(meta?.termsOfService) : agreeTos)) {
    throw termsNotAgreed(client.url, meta?.termsOfService);
  }
  const email = given.email ?? former?.data.email;
  const eab =
    given.eab ??
    (former?.data.eabKid ? { kid: former.data.eabKid, key: former.secrets.eabKey ?? "" } : undefined);
  if (meta?.externalAccountRequired && !eab) {
    throw refusal(client.name, {
      type: "externalAccountRequired",
      detail: "It needs an external account binding",
    });
  }

  const key = unfinished ? keyOf(context, unfinished) : await generateKey("p256");
  const entry = await accounts.save({
    id: accountId(client.url, given.account),
    revision: unfinished?.revision,
    data: { directory: client.url, email, eabKid: eab?.kid, createdAt: iso(Date.now()) },
    secrets: { key: keyToPem(key), ...(eab && { eabKey: eab.key }) },
  });
  const payload = {
    termsOfServiceAgreed: true,
    contact: email ? [`mailto:${email}`] : undefined,
    externalAccountBinding: eab && (await signEab(key, newAccount, eab.kid, eab.key)),
  };
  const { reply } = await client.post({ key }, newAccount, payload, accountSchema).catch((error) => {
    if (!eab || !["unauthorized", "malformed"].includes(problemType(error) ?? "")) throw error;
    const hint =
      "Check --eab-kid and the key in --eab-key-file. If they are right, the key is used up or revoked: ask for a new one.";
    throw amend(error, [], hint);
  });
  const url = reply.headers.location;
  if (!url) throw badReply(client.name, "gave the new account no URL");
  context.emit({ type: "done", message: `Registered an account at ${client.name}` });
  return withUrl(context, entry, key, url);
}

async function withUrl(context: Context, entry: AccountEntry, key: KeyObject, url: string): Promise<Account> {
  return { key, url, entry: await context.records.accounts.save({ ...entry, data: { ...entry.data, url } }) };
}

/** The URL of the valid account that has this key (§7.3.1). */
export async function findAccount(client: AcmeClient, key: KeyObject): Promise<string | undefined> {
  return (await lookUp(client, key)).url;
}

async function lookUp(client: AcmeClient, key: KeyObject): Promise<{ url?: string; isClosed?: boolean }> {
  try {
    const { newAccount } = await client.directory();
    const { reply, value } = await client.post(
      { key },
      newAccount,
      { onlyReturnExisting: true },
      accountSchema,
    );
    if ((value.status ?? "valid") !== "valid") return { isClosed: true };
    // Callers discard the key when this finds no account, so an unreadable reply throws instead.
    if (!reply.headers.location) throw badReply(client.name, "gave the account no URL");
    return { url: reply.headers.location };
  } catch (error) {
    const type = problemType(error);
    if (type === "accountDoesNotExist" || type === "unauthorized")
      return { isClosed: type === "unauthorized" };
    throw error;
  }
}

export function keyOf(context: Context, entry: AccountEntry): KeyObject {
  return readKey(context.records.accounts.secret(entry, "key"), context.store.describe("accounts", entry.id));
}
