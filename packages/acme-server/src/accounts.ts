import { randomBytes } from "node:crypto";
import { iso, type ServedAccount } from "@certctl/core/ca";
import * as v from "valibot";
import { checkAlgorithm, isSignedBy, type PublicKey, readJwk } from "./account-keys.ts";
import {
  accountIdOf,
  accountUrl,
  active,
  type FromAccount,
  type FromKey,
  findAccount,
} from "./authenticate.ts";
import { useEabKey, verifyBinding } from "./eab.ts";
import { LIMITS } from "./limits.ts";
import { check, parseJws, payloadOf, quote } from "./parse.ts";
import { Problem } from "./problem.ts";
import type { Account, Reply, Request, Service } from "./service.ts";

// RFC 8555 §7.3.

const contacts = v.nullish(v.pipe(v.array(v.string()), v.maxLength(LIMITS.contacts)));
const newAccountSchema = v.object({
  contact: contacts,
  onlyReturnExisting: v.nullish(v.boolean()),
  externalAccountBinding: v.nullish(v.unknown()),
});
const updateSchema = v.optional(v.object({ contact: contacts, status: v.nullish(v.string()) }), {});
const keyChangeSchema = v.object({ account: v.string(), oldKey: v.record(v.string(), v.unknown()) });

export async function newAccount(request: FromKey): Promise<Reply> {
  const { service, signer } = request;
  const given = check(newAccountSchema, request.payload);
  const { contact, onlyReturnExisting, externalAccountBinding: binding } = given;
  const known = await accountWithKey(service, signer);
  if (known) return describe(request, active(known));
  if (onlyReturnExisting) throw new Problem("accountDoesNotExist", "No account has this key");
  if (!binding && service.settings.requireEab)
    throw new Problem(
      "externalAccountRequired",
      "This CA needs an EAB key. Its operator makes one with `certctl ca eab add`",
    );
  const data: ServedAccount = {
    ca: service.ca,
    status: "valid",
    jwk: signer.jwk,
    thumbprint: signer.thumbprint,
    contact: checkContacts(contact ?? []),
    eabKid: binding ? await verifyBinding(request, binding) : undefined,
    createdAt: iso(Date.now()),
  };
  service.rates.accounts.take(request.address);
  return withKeyLock(service, signer, async () => {
    const meanwhile = await accountWithKey(service, signer);
    if (meanwhile) return describe(request, active(meanwhile));
    const fresh = randomBytes(12).toString("hex");
    const id =
      data.eabKid === undefined ? fresh : await useEabKey(service, data.eabKid, fresh, signer.thumbprint);
    await pointKeyAt(service, signer, id);
    const account = await service.context.records.servedAccounts.create(id, data);
    service.context.emit({
      type: "done",
      message: `New account ${id} from ${request.address}${data.eabKid ? `, with the EAB key ${data.eabKid}` : ""}`,
    });
    return { ...describe(request, account), status: 201 };
  });
}

/** Reads, changes the contacts of, or deactivates an account. */
export async function updateAccount(request: FromAccount): Promise<Reply> {
  checkOwn(request);
  const { contact, status } = check(updateSchema, request.payload);
  if (!contact && status !== "deactivated") return describe(request, request.account);
  const changes: Partial<ServedAccount> = {
    ...(contact && { contact: checkContacts(contact) }),
    ...(status === "deactivated" && { status }),
  };
  return describe(request, await change(request, changes));
}

export function checkOwn({ account, parts: [id] }: FromAccount): void {
  if (id !== account.id) throw new Problem("unauthorized", "That belongs to another account");
}

/** §7.3.5. The old key signs a request that holds one signed by the new key. */
export async function changeKey(request: FromAccount): Promise<Reply> {
  const { service, account, origin, path } = request;
  const inner = parseJws(request.payload);
  checkAlgorithm(inner);
  const { jwk, nonce, url } = inner.header;
  if (!jwk || nonce !== undefined || url !== origin + path)
    throw new Problem("malformed", "The inner JWS must have a jwk, the same url, and no nonce");
  const next = await readJwk(jwk);
  if (!(await isSignedBy(inner, next.key)))
    throw new Problem("malformed", "The inner JWS signature is wrong");
  const claim = check(keyChangeSchema, payloadOf(inner));
  if (
    accountIdOf(claim.account) !== account.id ||
    (await readJwk(claim.oldKey)).thumbprint !== account.data.thumbprint
  )
    throw new Problem("malformed", "The inner JWS names another account, or another old key");

  return withKeyLock(service, next, async () => {
    const holder = await accountWithKey(service, next);
    if (holder)
      throw new Problem("malformed", "An account has the new key already", {
        status: 409,
        headers: { location: accountUrl(request, holder) },
      });
    await pointKeyAt(service, next, account.id);
    return describe(request, await change(request, { jwk: next.jwk, thumbprint: next.thumbprint }));
  });
}

/** Applies a change only if the account is still active, and still has the key that signed for it. */
async function change({ service, account }: FromAccount, changes: Partial<ServedAccount>): Promise<Account> {
  let changed = account.data;
  await service.context.records.servedAccounts.update(account.id, (now) => {
    if (now?.thumbprint !== account.data.thumbprint)
      throw new Problem("unauthorized", "The account's key has changed");
    changed = { ...active({ ...account, data: now }).data, ...changes };
    return changed;
  });
  return { ...account, data: changed };
}

// The index of keys is written before the account, and believed only if the account agrees. So a kill between
// the two writes changes nothing.

const pointerId = ({ ca }: Service, { thumbprint }: PublicKey) => `${ca}=${thumbprint}`;

async function accountWithKey(service: Service, key: PublicKey): Promise<Account | undefined> {
  const pointer = await service.context.records.servedKeys.get(pointerId(service, key));
  const account = await findAccount(service, pointer?.data.account);
  return account?.data.thumbprint === key.thumbprint ? account : undefined;
}

async function pointKeyAt(service: Service, key: PublicKey, account: string): Promise<void> {
  const { servedKeys } = service.context.records;
  const id = pointerId(service, key);
  await servedKeys.save({ id, secrets: {}, ...(await servedKeys.get(id)), data: { account } });
}

function withKeyLock<T>(service: Service, key: PublicKey, work: () => Promise<T>): Promise<T> {
  return service.context.store.withLock(`served-keys=${pointerId(service, key)}`, work);
}

function checkContacts(list: string[]): string[] {
  for (const contact of list) {
    if (!contact.startsWith("mailto:"))
      throw new Problem("unsupportedContact", `${quote(contact)} is not a mailto: URL`);
    if (!/^mailto:[\w!#$%&'*+/=^`{|}~.-]{1,64}@[\w.-]{1,253}$/.test(contact))
      throw new Problem("invalidContact", `${quote(contact)} is not one plain e-mail address`);
  }
  return list;
}

function describe(request: Request, account: Account): Reply {
  const { status, contact, jwk } = account.data;
  const location = accountUrl(request, account);
  return { headers: { location }, body: { status, contact, key: jwk, orders: `${location}/orders` } };
}
