import type { Context } from "../context.ts";
import { mayOrder } from "../model/acme-server.ts";
import type { LedgerEntry, Revocation } from "../model/authority.ts";
import { plural } from "../system/spelling.ts";
import { iso } from "../system/time.ts";
import { type Authority, loadAuthority } from "./authority.ts";
import { commonNameOf, scanLedger } from "./ledger.ts";
import { intermediateOf } from "./restore.ts";

// Taking away a client's means to order from `ca serve`. This comes before the search for its certificates. The
// server does the two in the other order, so a certificate in the making is either found or never handed out.

export async function disableAccounts(context: Context, ids: Iterable<string>): Promise<void> {
  for (const id of ids)
    await context.records.servedAccounts.update(
      id,
      (account) => account && { ...account, status: "revoked" },
    );
}

/**
 * For a name that needs no challenge, a revocation alone is undone by the next renewal. So the name is barred on
 * its EAB keys, and the accounts that held it are disabled. Resolves to whether there was such a key.
 */
export async function shutOut(
  context: Context,
  only: string | undefined,
  spellings: readonly string[],
  isTheirs: (entry: LedgerEntry) => boolean,
): Promise<boolean> {
  const { eabKeys } = context.records;
  let found = false;
  for await (const { id, data: key } of eabKeys.all()) {
    const name = spellings.find((each) => mayOrder({ ...key, barred: [] }, each));
    if (key.challenge || name === undefined || (only ?? key.ca) !== key.ca) continue;
    found = true;
    await eabKeys.update(id, (now) => now && { ...now, barred: [...new Set([...now.barred, name])] });
    const made = new Set(key.accounts.map((each) => each.id));
    const ledger = (await scanLedger(context, await loadAuthority(context, key.ca))).entries;
    const holders = new Set(
      ledger.flatMap((entry) =>
        entry.account && made.has(entry.account) && isTheirs(entry) ? entry.account : [],
      ),
    );
    await disableAccounts(context, holders);
    context.emit({
      type: "done",
      message: `${name} can no longer enrol with the EAB key ${id}${holders.size > 0 ? ", and its account is disabled" : ""}`,
    });
    const others = key.names.filter((each) => each !== name && !key.barred.includes(each));
    if (others.length > 0)
      context.emit({
        type: "warning",
        message: `Whoever holds that key may still order ${others.join(", ")}`,
        hint: `If ${name} must not, run: certctl ca eab revoke ${id}`,
      });
  }
  return found;
}

/**
 * Repeats what `revoke NAME` and `ca eab revoke` did, for revocations that a restored CA had lost. A CRL does not
 * say which command made an entry. So a name is shut out if it has no valid certificate left, unless they were
 * `superseded`. An EAB key is revoked if it has none left, and the reason is the one that `ca eab revoke` gives.
 */
export async function shutOutAgain(
  context: Context,
  ca: Authority,
  lost: readonly Revocation[],
): Promise<void> {
  const { eabKeys } = context.records;
  const reasons = new Map(
    lost.flatMap((each) =>
      each.reason === "superseded" || intermediateOf(ca, each) ? [] : [[each.serial, each.reason] as const],
    ),
  );
  if (reasons.size === 0 || (await eabKeys.ids()).length === 0) return;
  const { entries } = await scanLedger(context, ca);
  const revoked = new Set([...ca.entry.data.revoked, ...lost].map(({ serial }) => serial));
  const valid = entries.filter(
    ({ serial, notAfter }) => !revoked.has(serial) && Date.parse(notAfter) > Date.now(),
  );
  const ended = entries.filter(({ serial }) => reasons.has(serial));
  const namesOf = (entry: LedgerEntry) =>
    [commonNameOf(entry) ?? [], entry.names].flat().map((name) => name.toLowerCase());

  for await (const { id, data: key } of eabKeys.all()) {
    const accounts = new Set(key.accounts.map((each) => each.id));
    const isTheirs = ({ account }: LedgerEntry) => account !== undefined && accounts.has(account);
    const hasCeased = (entry: LedgerEntry) => reasons.get(entry.serial) === "cessationOfOperation";
    if (key.revokedAt || !ended.filter(isTheirs).some(hasCeased) || valid.some(isTheirs)) continue;
    await disableAccounts(context, accounts);
    await eabKeys.update(id, (now) => now && { ...now, revokedAt: iso(Date.now()) });
    context.emit({
      type: "done",
      message: `Revoked the EAB key ${id}, with ${plural(accounts.size, "account")}`,
    });
  }
  const inUse = new Set(valid.filter(({ account }) => account).flatMap(namesOf));
  for (const name of new Set(ended.flatMap(namesOf)))
    if (!inUse.has(name)) await shutOut(context, ca.name, [name], (entry) => namesOf(entry).includes(name));

  const unknown = reasons.size - ended.length;
  if (unknown > 0)
    context.emit({
      type: "warning",
      message: `The ledger lacks ${plural(unknown, "revoked certificate")}, so a client that was shut out may be able to enrol again`,
      hint: "Repeat each `certctl revoke NAME` and `certctl ca eab revoke` that was run since the backup.",
    });
}

/** A certificate that was ordered from `ca serve` is replaced at its client's next run, unless the account is disabled. */
export async function warnOfAccounts(context: Context, revoked: readonly LedgerEntry[]): Promise<void> {
  for (const id of new Set(revoked.flatMap(({ account }) => account ?? []))) {
    const account = (await context.records.servedAccounts.get(id).catch(() => undefined))?.data;
    if (account?.status !== "valid") continue;
    context.emit({
      type: "warning",
      message: "It was ordered over ACME, and that client can order a new one",
      hint: account.eabKid
        ? `To shut out all who enrolled with its key, run: certctl ca eab revoke ${account.eabKid}`
        : "So can anyone who passes a challenge for the name. `ca serve --require-eab` admits only clients with a key.",
    });
  }
}
