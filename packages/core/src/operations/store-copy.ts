import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { CertctlError } from "../api/errors.ts";
import type { StoreCopyOptions, StoreCopyResult } from "../api/fleet.ts";
import { asFault } from "../ca/ledger.ts";
import type { Context } from "../context.ts";
import { checkMembership } from "../fleet/membership.ts";
import { openRecords } from "../model/records.ts";
import { ONLY } from "../model/settings.ts";
import type { Collection } from "../store/collection.ts";
import { ifDamaged } from "../store/damage.ts";
import { FileStore } from "../store/file-store.ts";
import type { Store, StoredDocument } from "../store/store.ts";
import { invalidOption } from "../system/failure.ts";

/**
 * The ledger comes last, so that it covers every certificate that was copied while others kept issuing.
 * Challenges, served orders, hosts, journals and the schedule describe a moment or a machine, and are left behind.
 */
const COPIED = [
  "authorities",
  "caRequests",
  "keyRequests",
  "signers",
  "eabKeys",
  "servedAccounts",
  "servedKeys",
  "directories",
  "accounts",
  "orders",
  "remoteCas",
  "bindings",
  "alerts",
  "mutes",
  "certificates",
  "exports",
  "ledger",
] as const;

/**
 * Marks a record in the destination that cannot be read. That is no error: a restore is meant to replace
 * it.
 */
const DAMAGED: Partial<StoredDocument> = {};

/** A folder holds everything. Beside a database, this host's own records are in its home. */
interface Side {
  shared: Store;
  local: Store;
}

export async function copyStore(
  context: Context,
  { from, to, force }: StoreCopyOptions,
): Promise<StoreCopyResult> {
  if (from === undefined) await checkMembership(context);
  const opened: Store[] = [];
  const open = async (place: string | undefined): Promise<Side> => {
    if (place === undefined) return { shared: context.store, local: context.home };
    // An empty value, as from an unset variable in a script, must not be taken to mean the current store.
    if (place === "") throw invalidOption("A store's name is empty", "Give a folder or a postgres:// URL.");
    // A mistyped URL must not become a folder that is named after its password and holds every key.
    const isUrl = /^\s*postgres(ql)?:|:\/\/|\b(host|dbname|password)=/i.test(place);
    const shared = isUrl ? await context.openShared(place) : new FileStore(resolve(place));
    opened.push(shared);
    if (shared instanceof FileStore) shared.checkFormat();
    return { shared, local: isUrl ? context.home : shared };
  };
  try {
    return await copy(context, await open(from), await open(to), force);
  } finally {
    for (const store of opened) await store.close();
  }
}

async function copy(context: Context, from: Side, to: Side, force?: boolean): Promise<StoreCopyResult> {
  const result = { from: from.shared.location, to: to.shared.location, copied: 0, unchanged: 0 };
  if (result.from === result.to)
    throw invalidOption(
      `That would copy ${result.from} onto itself`,
      "Name the other store with --to or --from.",
    );
  const [source, destination] = [openRecords(from.shared, from.local), openRecords(to.shared, to.local)];
  // A backup holds the targets of the host that made it. A fleet host that already has targets keeps them.
  const keepsTargets = to.shared !== to.local && (await destination.bindings.ids()).length > 0;
  // These change by themselves. An old copy would lose track of open alerts, or take a fetched CRL back.
  const kept = new Set<string>(keepsTargets ? ["bindings"] : []);
  for (const name of ["alerts", "remoteCas"] as const)
    if (
      (name === "alerts" || destination[name].store === context.home) &&
      (await destination[name].ids()).length > 0
    )
      kept.add(name);
  const pairs = COPIED.filter((name) => !kept.has(name))
    .map((name): [Collection<unknown>, Collection<unknown>] => [source[name], destination[name]])
    .filter(([one, other]) => one.store.location !== other.store.location);

  // Everything is read and compared first, so that a damaged source or a clash leaves the destination alone.
  const clashes: string[] = [];
  let found = 0;
  for await (const { id, target, existing, same } of differences(pairs, () => {})) {
    found++;
    if (existing && !same) clashes.push(`${target.name}/${id}`);
  }
  if (found === 0)
    throw new CertctlError("NOT_FOUND", `There is nothing in ${result.from}`, {
      hint: "Check --from, or --home.",
    });
  if (clashes.length > 0 && !force) {
    const more = clashes.length > 3 ? ` and ${clashes.length - 3} more` : "";
    throw new CertctlError(
      "FORCE_REQUIRED",
      `${result.to} has other versions of ${clashes.slice(0, 3).join(", ")}${more}`,
      { hint: "Nothing was copied. --force replaces them, and so loses any newer key or revocation there." },
    );
  }
  const warn = ({ message }: CertctlError) =>
    context.emit({
      type: "warning",
      message: `${message}\nThe copy lacks that ledger record.`,
      hint: "Keep any earlier backup that has it. `certctl check` says how to fix it.",
    });
  for await (const { id, document, target, existing, same } of differences(pairs, warn)) {
    if (force && existing === DAMAGED) await target.delete(id);
    if (!same) await target.save({ ...document, revision: force ? existing?.revision : undefined });
    result[same ? "unchanged" : "copied"]++;
  }
  // The home holds everything again, so it no longer depends on a database.
  if (to.shared === to.local) await destination.membership.delete(ONLY);
  return result;
}

async function* differences(
  pairs: [Collection<unknown>, Collection<unknown>][],
  onSkip: (fault: CertctlError) => void,
) {
  for (const [origin, target] of pairs) {
    for (const id of await origin.ids()) {
      // A ledger record holds no key and no revocation, so a copy without it is better than none.
      const document = await (origin.name === "ledger" ? origin.get(id).catch(asFault) : origin.get(id));
      if (document instanceof CertctlError) onSkip(document);
      if (!document || document instanceof CertctlError) continue;
      const existing = await target.store.get(target.name, id).catch(ifDamaged(DAMAGED));
      const same = isDeepStrictEqual([existing?.data, existing?.secrets], [document.data, document.secrets]);
      yield { id, document, target, existing, same };
    }
  }
}
