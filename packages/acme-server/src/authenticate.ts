import type { KeyObject } from "node:crypto";
import { checkAlgorithm, isSignedBy, keyOf, type PublicKey, readJwk } from "./account-keys.ts";
import { type Jws, parseJson, parseJws, payloadOf } from "./parse.ts";
import { Problem } from "./problem.ts";
import type { Account, Request, Service } from "./service.ts";

// Who sent a request (RFC 8555 §6.2 to §6.5). No handler sees a payload before it has passed here.

export interface FromAccount extends Request {
  account: Account;
  payload: unknown;
}

export interface FromKey extends Request {
  signer: PublicKey;
  payload: unknown;
}

export async function authenticate(request: Request): Promise<FromAccount | FromKey> {
  const jws = parseJws(parseJson(request.body));
  checkAlgorithm(jws);
  const { kid, jwk } = jws.header;
  if (kid === undefined) {
    const signer = await readJwk(jwk);
    return { ...request, signer, payload: await open(request, jws, signer.key) };
  }
  const account = await findAccount(request.service, accountIdOf(kid));
  if (!account) throw new Problem("accountDoesNotExist", "There is no account at that kid");
  const payload = await open(request, jws, keyOf(account));
  return { ...request, account: active(account), payload };
}

async function open({ service, origin, path }: Request, jws: Jws, key: KeyObject): Promise<unknown> {
  const { url, nonce = "" } = jws.header;
  if (url !== origin + path && (!URL.canParse(url) || new URL(url).href !== origin + path))
    throw new Problem("unauthorized", `The JWS header's url is not ${origin}${path}`);
  if (!(await isSignedBy(jws, key))) throw new Problem("malformed", "The JWS signature is wrong");
  // acme.sh retries only on these very words.
  if (!(await service.nonces.spend(nonce)))
    throw new Problem("badNonce", "JWS has an invalid anti-replay nonce");
  return payloadOf(jws);
}

export function accountUrl({ origin }: Request, { id }: Account): string {
  return `${origin}/acme/account/${id}`;
}

/** The origin is not compared, so that accounts survive a move of the server to another port. */
export function accountIdOf(url: string): string | undefined {
  return /^https:\/\/[^/]+\/acme\/account\/([0-9a-f]{24})$/.exec(url)?.[1];
}

/** The store is asked each time, so an account that was disabled a moment ago is seen to be. */
export async function findAccount({ context, ca }: Service, id?: string): Promise<Account | undefined> {
  const account = id === undefined ? undefined : await context.records.servedAccounts.get(id);
  return account?.data.ca === ca ? account : undefined;
}

/** §7.3.6. */
export function active(account: Account): Account {
  const { status } = account.data;
  if (status === "valid") return account;
  throw new Problem(
    "unauthorized",
    status === "revoked" ? "The CA's operator has disabled this account" : "This account is deactivated",
    { status: 401 },
  );
}
