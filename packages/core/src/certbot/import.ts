import { existsSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { rememberRoots } from "../acme/connections.ts";
import { isKnownCa } from "../acme/directories.ts";
import { readRoots } from "../acme/options.ts";
import { CertctlError } from "../api/errors.ts";
import type { CertbotImportOptions, CertbotImportReport } from "../api/operations.ts";
import type { Context } from "../context.ts";
import { withCertificateLock } from "../lifecycle/certificates.ts";
import { syncLive } from "../lifecycle/live.ts";
import { toRecordName } from "../records/record-name.ts";
import { toCertctlError, unlessMissing } from "../system/failure.ts";
import { readInput } from "../system/input.ts";
import { decodeText } from "../x509/text.ts";
import { Accounts } from "./account.ts";
import { type Lineage, readLineage } from "./lineage.ts";
import { RenewalSettings } from "./settings.ts";
import { type Move, stepsFor } from "./steps.ts";

/** Adopts what certbot manages. It asks no CA, and only reads certbot's tree. One failure stops no other. */
export async function importCertbot(
  context: Context,
  options: CertbotImportOptions,
): Promise<CertbotImportReport> {
  const { dryRun = false } = options;
  const root = resolve(options.dir ?? "/etc/letsencrypt");
  const roots = options.directoryCa === undefined ? undefined : readRoots(options.directoryCa);
  const files = (unlessMissing(() => readdirSync(join(root, "renewal"))) ?? [])
    .filter((name) => name.endsWith(".conf"))
    .sort();
  if (files.length === 0) {
    throw new CertctlError("NOT_FOUND", `There is no renewal/*.conf in ${root}`, {
      hint: "Give certbot's configuration folder.",
    });
  }
  const report: CertbotImportReport = {
    ok: true,
    dryRun,
    certificates: [],
    accounts: [],
    notes: globalNotes(root),
    steps: [],
  };
  const accounts = new Accounts(context, root, dryRun);
  const moves: Move[] = [];
  for (const file of files) {
    const certbotName = file.slice(0, -".conf".length);
    const name = toRecordName(certbotName);
    try {
      const settings = new RenewalSettings(root, join(root, "renewal", file));
      const lineage = readLineage(root, certbotName, settings);
      const { directory } = lineage;
      const present = await findPresent(context, name, lineage);
      const hasAccount = await accounts.adopt(directory, settings);
      if (roots && !dryRun && !isKnownCa(directory)) await rememberRoots(context, directory, roots);
      if (!present && !dryRun) await adopt(context, name, lineage);
      report.certificates.push({
        name,
        action: present ? "present" : "imported",
        notes: present ? [] : settings.notes,
      });
      moves.push({
        name,
        ...lineage,
        ...present,
        hasAccount,
        settings,
        live: join(root, "live", certbotName),
      });
    } catch (error) {
      report.ok = false;
      report.certificates.push({ name, action: "failed", notes: [], error: toCertctlError(error).toJSON() });
    }
  }
  return { ...report, accounts: accounts.adopted, steps: stepsFor(moves, report.ok) };
}

/** What certctl has under that name. Another certificate there would leave certbot's with nothing to renew it. */
async function findPresent(context: Context, name: string, theirs: Lineage) {
  const record = (await context.records.certificates.get(name))?.data;
  if (!record) return undefined;
  const { issuer, names } = record.request;
  if (issuer.type !== "acme" || !theirs.record.request.names.some((each) => names.includes(each))) {
    throw new CertctlError("ALREADY_EXISTS", "certctl has another certificate of this name", {
      hint: `Drop that one with \`certctl remove ${name}\`, or issue this one anew with another --name.`,
    });
  }
  const binding = (await context.records.bindings.get(name))?.data ?? { targets: [] };
  return { record, binding, directory: issuer.directory };
}

function adopt(context: Context, name: string, { record, secrets, binding }: Lineage): Promise<void> {
  const { certificates, bindings } = context.records;
  return withCertificateLock(context, name, undefined, async () => {
    if (await certificates.get(name)) return;
    await bindings.update(name, () => binding);
    await syncLive(context, await certificates.create(name, record, secrets));
  });
}

function globalNotes(root: string): string[] {
  const path = join(root, "cli.ini");
  const hooks = existsSync(path) ? decodeText(readInput(path)).match(/^[ \t]*[\w-]+[-_]hook\b/gm) : null;
  return hooks
    ? [
        `${path} sets ${hooks.map((hook) => hook.trim()).join(", ")} for all certificates, which is not carried over`,
      ]
    : [];
}
