import { dirname } from "node:path";
import { caName, directoryId, isKnownCa } from "../acme/directories.ts";
import type { Problem } from "../api/operations.ts";
import { findOpenRoutes } from "../challenges/open-routes.ts";
import type { Context } from "../context.ts";
import { serverLabel } from "../context.ts";
import { distinctServers } from "../inventory/servers.ts";
import { acmeSettingsOf } from "../issuers/acme/kind.ts";
import { readWatch } from "../reconcile/watch.ts";
import type { Collection } from "../store/collection.ts";
import { whyUnwritable } from "../store/room.ts";
import { shellLine } from "../system/process.ts";
import type { Facts } from "./facts.ts";
import { problem, unreadable } from "./problem.ts";

// What the next renewal will need, and would find missing only when it is due.

/** The other records are read by their own rules, or are short-lived and need no care. */
const READ_WHOLE = [
  "directories",
  "accounts",
  "orders",
  "keyRequests",
  "caRequests",
  "eabKeys",
  "signers",
  "alerts",
  "mutes",
  "journal",
  "presented",
  "upkeep",
] as const;

export async function recordProblems({ context, standings, problems, probe }: Facts): Promise<Problem[]> {
  const { records } = context;
  const found: Problem[] = [];
  for (const collection of (probe ? READ_WHOLE : READ_WHOLE.slice(0, 2)).map(
    (name): Collection<unknown> => records[name],
  ))
    for (const id of await collection.ids())
      await collection.get(id).catch((error) => found.push(...unreadable(undefined, error)));

  const watch = await readWatch(context);
  const [bindings, directories] = [new Set(await records.bindings.ids()), await records.directories.ids()];
  const gone = (collection: Collection<unknown>, id: string, effect: string, fix: string) => ({
    message: `${collection.store.describe(collection.name, id)} is gone, so ${effect}`,
    hint: `Restore it from a backup. Or ${fix}`,
  });
  for (const name of watch?.bindings ?? []) {
    if (
      bindings.has(name) ||
      !standings.has(name) ||
      problems.some((each) => each.name === name && each.code === "not-a-target")
    )
      continue;
    const fix = `run its \`certctl install\` again, or if it is no longer needed: ${shellLine("certctl", "remove", name)}`;
    found.push(
      problem(
        "critical",
        "record-damaged",
        name,
        gone(records.bindings, name, "renewals no longer reach where it was installed", fix),
      ),
    );
  }

  const seen = new Set<string>();
  for (const { name, request, version, validation, account } of standings.values()) {
    const directory = acmeSettingsOf(request)?.directory;
    if (!directory || !validation || version.revokedAt || seen.has(`${directory} ${account}`)) continue;
    seen.add(`${directory} ${account}`);
    const id = directoryId(directory);
    if (watch?.directories.includes(id) && !directories.includes(id) && !isKnownCa(directory))
      found.push(
        problem(
          "critical",
          "record-damaged",
          name,
          gone(
            records.directories,
            id,
            `${caName(directory)} may no longer be trusted`,
            "run its `certctl issue` again, with --directory-ca.",
          ),
        ),
      );
    found.push(...(await accountProblems(context, name, directory, account)));
  }
  return found;
}

async function accountProblems(
  context: Context,
  name: string,
  directory: string,
  account?: string,
): Promise<Problem[]> {
  const { hasAgreed, keyOf, lastAccount } = await import("../issuers/acme/account.ts");
  // One that cannot be read has been reported.
  const entry = await lastAccount(context, directory, account).catch(() => null);
  try {
    if (entry) keyOf(context, entry);
    if (entry !== undefined || (await hasAgreed(context, directory, account))) return [];
  } catch (error) {
    return unreadable(undefined, error);
  }
  return [
    problem("warning", "cannot-validate", name, {
      message: `There is no account at ${caName(directory)}, so nothing from that CA can be renewed`,
      hint: "Restore the accounts from a backup, or run its `certctl issue` again with --agree-tos --force.",
    }),
  ];
}

/** A disk that is full or read-only shows in no handshake. */
export function diskProblems({ standings }: Facts): Problem[] {
  const faults = new Map<string, Problem | undefined>();
  for (const { name, places } of standings.values())
    for (const { files, inPlace } of places)
      for (const path of inPlace ? files : files.map(dirname)) {
        if (faults.has(path)) continue;
        const error = whyUnwritable(path);
        faults.set(path, error && problem("critical", "target-unwritable", name, error));
      }
  return [...faults.values()].filter((each) => each !== undefined);
}

/** Only `check` traces each certificate's route. It names each server once. */
export async function routeProblems({ context, standings, probe }: Facts): Promise<Problem[]> {
  const open = probe ? await findOpenRoutes(context, standings.values()) : [];
  const servers = distinctServers(
    context,
    open.map((route) => ({ ...route.place, route })),
  );
  return servers.map(({ route: { name, place, port } }) =>
    problem("warning", "route-open", name, {
      message: `${serverLabel(context, place)} sends challenges to port ${port}, where any user of this host could answer them and get a certificate`,
      hint: "Run: certctl reroute",
    }),
  );
}
