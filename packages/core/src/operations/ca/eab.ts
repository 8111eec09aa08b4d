import { randomBytes } from "node:crypto";
import type { EabAddOptions, EabKeyInfo } from "../../api/acme-server.ts";
import type { CaSelection } from "../../api/authorities.ts";
import type { Abortable, RevokeResult } from "../../api/certificates.ts";
import { CertctlError } from "../../api/errors.ts";
import { loadAuthority } from "../../ca/authority.ts";
import { disableAccounts } from "../../ca/enrolment.ts";
import { readLedger } from "../../ca/ledger.ts";
import { revokeInCa } from "../../ca/revoke.ts";
import type { Context } from "../../context.ts";
import type { EabKey } from "../../model/acme-server.ts";
import { enforceRevocation } from "../../reconcile/ca-files.ts";
import { recoverRevocations } from "../../reconcile/lost-revocations.ts";
import { invalidOption } from "../../system/failure.ts";
import { plural } from "../../system/spelling.ts";
import { iso, parseDuration } from "../../system/time.ts";
import { invalidName, kindOf, normalizeName } from "../../x509/names.ts";

const MAX_NAMES = 1000;
const MAX_USES = 10_000;

export async function addEabKey(
  context: Context,
  options: EabAddOptions,
): Promise<EabKeyInfo & { hmacKey: string }> {
  const { for: given, client = false, challenge = true, uses = 1 } = options;
  if (!Array.isArray(given) || given.length === 0 || given.length > MAX_NAMES)
    throw invalidOption(`An EAB key is for 1 to ${MAX_NAMES} names`, "Give them with --for.");
  if (!Number.isInteger(uses) || uses < 1 || uses > MAX_USES)
    throw invalidOption(`${uses} is not a number of uses`, `Give --uses a number from 1 to ${MAX_USES}.`);
  const names = [...new Set(given.map(normalizeName))];
  for (const name of names) {
    if (kindOf(name) === "uri")
      throw invalidName(name, "is a URI, which ACME cannot order", "Use a host's name, or `certctl issue`.");
    if (kindOf(name) === "email" && (challenge || !client))
      throw invalidName(
        name,
        "is an e-mail address, which no challenge proves",
        "Add --client and --no-challenge.",
      );
  }
  const expiresAt = iso(Date.now() + parseDuration(options.expires ?? "7d"));
  const { name: ca } = await loadAuthority(context, options.name);
  const key: EabKey = { ca, names, barred: [], client, challenge, expiresAt, uses, accounts: [] };
  const kid = randomBytes(8).toString("hex");
  const hmacKey = newHmacKey();
  await context.records.eabKeys.create(kid, key, { hmacKey });
  return { ...describe(kid, key), hmacKey };
}

/** It is passed on command lines, where one that begins with a dash would be read as a flag. */
function newHmacKey(): string {
  const key = randomBytes(48).toString("base64url");
  return key.startsWith("-") ? newHmacKey() : key;
}

export async function listEabKeys(context: Context, { name }: CaSelection = {}): Promise<EabKeyInfo[]> {
  if (name !== undefined) await loadAuthority(context, name);
  const keys = [];
  for await (const { id, data } of context.records.eabKeys.all())
    if ((name ?? data.ca) === data.ca) keys.push(describe(id, data));
  return keys.sort((one, other) => one.expiresAt.localeCompare(other.expiresAt));
}

function describe(kid: string, { accounts, revokedAt, ...key }: EabKey): EabKeyInfo {
  const used = accounts.length;
  const isExpired = Date.parse(key.expiresAt) <= Date.now();
  return {
    kid,
    ...key,
    used,
    status: revokedAt ? "revoked" : used >= key.uses ? "used" : isExpired ? "expired" : "valid",
  };
}

/** Each step can be repeated, so running it again finishes one that was cut off. */
export async function revokeEabKey(
  context: Context,
  kid: string,
  { signal }: Abortable = {},
): Promise<RevokeResult> {
  await recoverRevocations(context);
  const { eabKeys } = context.records;
  const isKnown = (await eabKeys.ids()).includes(kid);
  if (isKnown)
    await eabKeys.update(kid, (key) => key && { ...key, revokedAt: key.revokedAt ?? iso(Date.now()) });
  const key = isKnown ? (await eabKeys.get(kid))?.data : undefined;
  if (!key)
    throw new CertctlError("NOT_FOUND", `There is no EAB key ${kid}`, {
      hint: "`certctl ca eab list` shows them.",
    });

  const accounts = new Set(key.accounts.map(({ id }) => id));
  await disableAccounts(context, accounts);
  const entries = (await readLedger(context, await loadAuthority(context, key.ca))).filter(
    ({ account, notAfter }) => account && accounts.has(account) && Date.parse(notAfter) > Date.now(),
  );
  if (entries.length > 0) await revokeInCa(context, key.ca, entries, "cessationOfOperation", {});
  context.emit({
    type: "done",
    message: `Revoked the EAB key ${kid}, with ${plural(accounts.size, "account")} and ${plural(entries.length, "certificate")}`,
  });
  const serials = entries.map(({ serial }) => serial);
  return {
    serials,
    left: [],
    ...(await enforceRevocation(context, entries.length > 0 ? [key.ca] : [], serials, signal)),
  };
}
