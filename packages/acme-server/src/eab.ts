import * as v from "valibot";
import { isSignedBy, readJwk } from "./account-keys.ts";
import type { FromKey } from "./authenticate.ts";
import { check, parseJws, payloadOf } from "./parse.ts";
import { Problem } from "./problem.ts";
import type { Service } from "./service.ts";

// External account binding (RFC 8555 §7.3.4).

const MACS = ["HS256", "HS384", "HS512"];

/** Resolves to the id of the EAB key that vouches for the request's own key. */
export async function verifyBinding(
  { service, signer, origin, path }: FromKey,
  binding: unknown,
): Promise<string> {
  const { eabKeys } = service.context.records;
  const jws = parseJws(binding);
  const { kid, nonce, url } = jws.header;
  if (kid === undefined || nonce !== undefined || url !== origin + path)
    throw new Problem("malformed", "The externalAccountBinding must have a kid, the same url, and no nonce");
  const entry = /^[0-9a-f]{16}$/.test(kid) ? await eabKeys.get(kid) : undefined;
  const isGenuine =
    entry?.data.ca === service.ca &&
    (await isSignedBy(jws, Buffer.from(eabKeys.secret(entry, "hmacKey"), "base64url"), MACS));
  if (!isGenuine) throw new Problem("unauthorized", "The EAB key id is unknown, or its HMAC key is wrong");
  const bound = await readJwk(check(v.record(v.string(), v.unknown()), payloadOf(jws)));
  if (bound.thumbprint !== signer.thumbprint)
    throw new Problem("malformed", "The externalAccountBinding is for another account key");
  return kid;
}

/**
 * Takes one of the key's uses, and resolves to the id that the account is to have. A client that a kill cut off
 * between this and its account gets the same use again.
 */
export async function useEabKey(
  { context }: Service,
  kid: string,
  fresh: string,
  thumbprint: string,
): Promise<string> {
  const { eabKeys, servedAccounts } = context.records;
  const earlier = (await eabKeys.get(kid))?.data.accounts.findLast((each) => each.thumbprint === thumbprint);
  const unfinished = earlier && !(await servedAccounts.get(earlier.id)) ? earlier.id : undefined;
  await eabKeys.update(kid, (key) => {
    const refuse = (why: string) =>
      new Problem("unauthorized", `The EAB key ${why}. Ask the CA's operator for another`);
    if (!key || key.revokedAt) throw refuse("is revoked");
    if (unfinished) return undefined;
    if (Date.parse(key.expiresAt) <= Date.now()) throw refuse("has expired");
    if (key.accounts.length >= key.uses) throw refuse("is used up");
    return { ...key, accounts: [...key.accounts, { id: fresh, thumbprint }] };
  });
  return unfinished ?? fresh;
}
