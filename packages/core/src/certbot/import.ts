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
import { messageOf, toCertctlError, unlessMissing } from "../system/failure.ts";
import { readInput } from "../system/input.ts";
import { shellQuote } from "../system/process.ts";
import { decodeText } from "../x509/text.ts";
import { adoptAccount } from "./account.ts";
import { type Lineage, readLineage } from "./lineage.ts";
import { RenewalSettings } from "./settings.ts";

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
  for (const file of files) {
    const name = toRecordName(file.slice(0, -".conf".length));
    try {
      const settings = new RenewalSettings(root, join(root, "renewal", file));
      const lineage = readLineage(root, file.slice(0, -".conf".length), settings);
      const { directory } = lineage;
      const account = await adoptAccount(
        context,
        root,
        directory,
        settings.get("account") ?? "",
        dryRun,
      ).catch((error) => {
        settings.notes.push(
          `Its account was not adopted, so issue it once with --agree-tos: ${messageOf(error)}`,
        );
      });
      if (account && !report.accounts.includes(account)) report.accounts.push(account);
      if (roots && !dryRun && !isKnownCa(directory)) await rememberRoots(context, directory, roots);
      const isNew = dryRun
        ? !(await context.records.certificates.get(name))
        : await adopt(context, name, lineage);
      report.certificates.push({
        name,
        action: isNew ? "imported" : "present",
        notes: isNew ? settings.notes : [],
      });
      if (isNew) report.steps.push(...stepsFor(name, lineage, settings));
    } catch (error) {
      report.ok = false;
      report.certificates.push({ name, action: "failed", notes: [], error: toCertctlError(error).toJSON() });
    }
  }
  report.steps.push(
    "certctl renew --dry-run",
    "certctl schedule install",
    "systemctl disable --now certbot.timer  # or remove /etc/cron.d/certbot",
  );
  return report;
}

function adopt(context: Context, name: string, { record, secrets, binding }: Lineage): Promise<boolean> {
  const { certificates, bindings } = context.records;
  return withCertificateLock(context, name, undefined, async () => {
    if (await certificates.get(name)) return false;
    await bindings.update(name, () => binding);
    await syncLive(context, await certificates.create(name, record, secrets));
    return true;
  });
}

function stepsFor(
  name: string,
  { record: { request, reuseKey }, binding, directory }: Lineage,
  settings: RenewalSettings,
): string[] {
  const line = (words: (string | false | undefined)[]) =>
    ["certctl", ...words.filter((word) => typeof word === "string").map(shellQuote)].join(" ");
  const isNginx = [settings.get("installer"), settings.get("authenticator")].includes("nginx");
  const install = `${line(["install", name, "nginx", "--replace-links"])}${isNginx ? "" : "  # or haproxy, or files --dir DIR"}`;
  if (binding.validation || request.issuer.type !== "acme") return [install];
  // The same request again issues nothing, and only records how to validate.
  const { profile, preferredChain } = request.issuer;
  const same = [
    "--name",
    name,
    "--key-type",
    request.keyType,
    "--directory",
    directory,
    reuseKey && "--reuse-key",
  ];
  const optional = [
    ...(profile ? ["--profile", profile] : []),
    ...(preferredChain ? ["--preferred-chain", preferredChain] : []),
  ];
  const solver = request.names.some((each) => each.startsWith("*."))
    ? ["--dns-hook", "COMMAND"]
    : ["--webroot", "DIR"];
  return [line(["issue", "--acme", ...request.names, ...same, ...optional, ...solver]), install];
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
