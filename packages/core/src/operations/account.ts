import type { AcmeClient } from "../acme/client.ts";
import { resolveDirectory } from "../acme/directories.ts";
import { jwkOf, signRequest, thumbprintOf } from "../acme/jws.ts";
import { badReply, statusOf, unsupported } from "../acme/problems.ts";
import { accountSchema } from "../acme/resources.ts";
import type { AccountInfo, AccountSelection } from "../api/accounts.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import {
  type Account,
  type AccountEntry,
  accountFor,
  findAccount,
  keyOf,
  openAccount,
  retire,
  withAccountLock,
} from "../issuers/acme/account.ts";
import { withClient } from "../issuers/acme/connections.ts";
import { checkEmail } from "../issuers/acme/options.ts";
import { invalidOption, toCertctlError } from "../system/failure.ts";
import { generateKey, keyToPem } from "../x509/keys.ts";

export async function listAccounts(context: Context): Promise<AccountInfo[]> {
  const accounts = [];
  for await (const entry of context.records.accounts.all())
    if (entry.data.url) accounts.push(await describe(context, entry));
  return accounts;
}

/** RFC 8555 §7.3.2. */
export function updateAccount(
  context: Context,
  options: AccountSelection & { email: string },
): Promise<AccountInfo> {
  const email = options.email === "" ? undefined : checkEmail(String(options.email));
  return withAccount(context, options, async (client, account) => {
    await client.post(account, account.url, { contact: email ? [`mailto:${email}`] : [] }, accountSchema);
    return context.records.accounts.save({ ...account.entry, data: { ...account.entry.data, email } });
  });
}

/** §7.3.5. Both keys are stored before the CA hears of the new one, so a crash at any point leaves the right one. */
export function rolloverAccount(context: Context, options: AccountSelection = {}): Promise<AccountInfo> {
  const { accounts } = context.records;
  return withAccount(context, options, async (client, account) => {
    const { keyChange: url } = await client.directory();
    if (!url) throw unsupported(client.name, "changing an account's key");
    const key = await generateKey("p256");
    const { secrets } = account.entry;
    const both = await accounts.save({ ...account.entry, secrets: { ...secrets, nextKey: keyToPem(key) } });
    const inner = await signRequest({ key }, { url }, { account: account.url, oldKey: jwkOf(account.key) });
    const failure = await client.post(account, url, inner, () => true).then(() => undefined, toCertctlError);
    if (failure && [404, 405, 501].includes(statusOf(failure) ?? 0)) {
      await accounts.save({ ...both, secrets });
      throw unsupported(client.name, "changing an account's key");
    }
    // The old key goes only once the new one is seen to work. The reply settles nothing: a retry after a
    // lost one is refused, as the change was made by then.
    const changed = await findAccount(client, key).catch((error) => {
      throw failure ?? error;
    });
    if (!changed) throw failure ?? badReply(client.name, "accepted the new key, yet does not know it");
    return accounts.save({ ...both, secrets: { ...secrets, key: keyToPem(key) } });
  });
}

/** §7.3.6. */
export async function deactivateAccount(
  context: Context,
  options: AccountSelection = {},
): Promise<AccountInfo> {
  const info = await withAccount(context, options, async (client, account) => {
    await client.post(account, account.url, { status: "deactivated" }, accountSchema).catch(async (error) => {
      if (await findAccount(client, account.key).catch(() => true)) throw error;
    });
    await retire(context, account.entry);
    return account.entry;
  });
  return { ...info, status: "retired" };
}

async function withAccount(
  context: Context,
  selection: AccountSelection,
  change: (client: AcmeClient, account: Account) => Promise<AccountEntry>,
): Promise<AccountInfo> {
  const directory = await chooseDirectory(context, selection);
  const { eabKid: kid, signal } = selection;
  const account =
    kid === undefined
      ? undefined
      : await accountFor(context, directory, { eab: { kid, key: "" } }, undefined);
  return withAccountLock(context, { url: directory, signal, account }, async (entry) => {
    if (!entry?.data.url) throw noAccount(` at ${directory}`);
    const changed = await withClient(context, directory, selection.signal, async (client) =>
      change(client, await openAccount(context, client, entry)),
    );
    return describe(context, changed);
  });
}

async function chooseDirectory(context: Context, { directory, staging }: AccountSelection): Promise<string> {
  if (directory !== undefined || staging) return resolveDirectory(directory, staging);
  const accounts = (await listAccounts(context)).filter(({ status }) => status === "active");
  const active = [...new Set(accounts.map((each) => each.directory))];
  if (active.length > 1)
    throw invalidOption("There are several accounts", `Choose with --directory: ${active.join(", ")}`);
  if (!active[0]) throw noAccount("");
  return active[0];
}

function noAccount(where: string): CertctlError {
  return new CertctlError("NOT_FOUND", `There is no ACME account${where}`, {
    hint: "`certctl issue --acme` registers one.",
  });
}

async function describe(context: Context, entry: AccountEntry): Promise<AccountInfo> {
  const { directory, url = "", email, eabKid, createdAt, retiredAt } = entry.data;
  const thumbprint = await thumbprintOf(keyOf(context, entry));
  return { directory, url, email, status: retiredAt ? "retired" : "active", createdAt, thumbprint, eabKid };
}
