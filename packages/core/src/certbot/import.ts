import { resolve } from "node:path";
import { isKnownCa } from "../acme/directories.ts";
import type { CertbotImportOptions, CertbotImportReport } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { rememberRoots } from "../issuers/acme/connections.ts";
import { readRoots } from "../issuers/acme/options.ts";
import { toRecordName } from "../model/record-name.ts";
import { invalidOption, throwIfAborted, toCertctlError } from "../system/failure.ts";
import { Accounts } from "./account.ts";
import { adopt, findPresent, type Move } from "./adopt.ts";
import { hooksInIni } from "./command-line.ts";
import { readLineage } from "./lineage.ts";
import { RenewalSettings } from "./settings.ts";
import { stepsFor } from "./steps.ts";
import { DEFAULT_ROOT, readTree } from "./tree.ts";

/**
 * Adopts what certbot manages. Short of a take-over, it asks no CA and only reads certbot's tree.
 * One certificate's failure stops no other.
 */
export async function importCertbot(
  context: Context,
  options: CertbotImportOptions = {},
): Promise<CertbotImportReport> {
  const { dryRun = false, signal } = options;
  if (options.editConfig === true && !options.takeOver)
    throw invalidOption("A plain import edits nothing", "Add --take-over, or leave out --edit-config.");
  const root = resolve(options.dir ?? DEFAULT_ROOT);
  const roots = options.directoryCa === undefined ? undefined : readRoots(options.directoryCa);
  const entries = readTree(context.host, root);
  const takeOver = options.takeOver
    ? await (await import("./take-over.ts")).TakeOver.prepare(context, root, options)
    : undefined;
  const hooks = { ...hooksInIni(context.host, root), ...takeOver?.hooks };
  const accounts = new Accounts(context, root, dryRun);
  const certificates: CertbotImportReport["certificates"] = [];
  const unfinished: Move[] = [];
  for (const entry of entries) {
    const name = toRecordName(entry.certbotName);
    try {
      throwIfAborted(signal);
      const settings = new RenewalSettings(context.host, root, entry.conf, context.dnsProviders, hooks);
      const theirs = readLineage(context.host, root, entry.certbotName, settings);
      const { directory } = theirs;
      const present = await findPresent(context, name, theirs);
      const hasAccount = await accounts.adopt(directory, settings);
      if (roots && !dryRun && !isKnownCa(directory)) await rememberRoots(context, directory, roots);
      if (!present && !dryRun) await adopt(context, name, theirs);
      const { record, binding } = present ?? theirs;
      const move = {
        ...entry,
        name,
        record,
        binding,
        theirs,
        settings,
        hasAccount,
        wasPresent: Boolean(present),
      };
      const action = present ? "present" : "imported";
      const result = (await takeOver?.take(move)) ?? { name, action, notes: present ? [] : settings.notes };
      certificates.push(result);
      if (!takeOver || result.error) unfinished.push(move);
    } catch (error) {
      // Ctrl-C ends up here too, so that what has been taken over still gets its schedule.
      const failure = toCertctlError(error).toJSON();
      certificates.push({
        name,
        action: "failed",
        ...(takeOver && { takenOver: false }),
        notes: [],
        error: failure,
      });
    }
  }
  const ending = await takeOver?.finish(certificates);
  const ok = !ending?.error && certificates.every(({ error }) => !error);
  return {
    ok,
    dryRun,
    certificates,
    accounts: accounts.adopted,
    ...ending,
    notes: ending?.notes ?? [],
    steps: takeOver && ok && !dryRun ? [] : stepsFor(unfinished, options, takeOver !== undefined),
  };
}
