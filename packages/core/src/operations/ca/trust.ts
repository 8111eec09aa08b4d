import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { TrustOptions, TrustResult } from "../../api/authorities.ts";
import { CertctlError } from "../../api/errors.ts";
import { loadAuthority } from "../../ca/authority.ts";
import type { Context } from "../../context.ts";
import { makeFolder, PUBLIC, replaceFile } from "../../store/durable.ts";
import { commandFailed, findProgram, runProgram, shellQuote } from "../../system/process.ts";
import { fingerprintOf } from "../../x509/certificate.ts";
import {
  type Change,
  findNssDatabases,
  isNssDatabase,
  nssCommand,
  type Root,
  systemCommands,
} from "./trust-stores.ts";

/** Adds a CA's root to this machine's trust stores. */
export function trust(context: Context, options: TrustOptions = {}): Promise<TrustResult> {
  return changeTrust(context, "trust", options);
}

/** Removes a CA's root from this machine's trust stores. */
export function untrust(context: Context, options: TrustOptions = {}): Promise<TrustResult> {
  return changeTrust(context, "untrust", options);
}

/** Adds the root to trust stores or takes it out, announcing each command before it runs. */
async function changeTrust(context: Context, change: Change, options: TrustOptions): Promise<TrustResult> {
  const { nssDb = [], dryRun } = options;
  const everywhere = !options.system && !options.nss && nssDb.length === 0;
  const unknown = change === "untrust" && nssDb.find((folder) => !isNssDatabase(folder));
  if (unknown) {
    throw new CertctlError("NOT_FOUND", `${unknown} is not an NSS database`, {
      hint: "Give the folder that holds cert9.db.",
    });
  }
  const certificate = (await loadAuthority(context, options.name)).root;
  const label = `certctl-${fingerprintOf(certificate).slice(0, 16).toLowerCase()}`;
  const root: Root = { certificate, label, file: join(context.home.location, "roots", `${label}.crt`) };

  const found = everywhere || options.nss ? findNssDatabases(homedir()) : [];
  const wanted = options.nss && found.length === 0 ? [join(homedir(), ".pki", "nssdb")] : found;
  const databases = [...new Set([...nssDb.map((folder) => resolve(folder)), ...wanted])];
  const commands = [
    ...(await planNss(change, databases, root)),
    ...(everywhere || options.system ? planSystem(change, root) : []),
  ];
  if (!dryRun && change === "trust") {
    await context.home.folder("roots");
    await replaceFile(root.file, certificate.pem, PUBLIC);
    for (const folder of databases) await makeFolder(folder);
  }
  for (const [index, command] of commands.entries()) {
    context.emit({ type: "notice", message: `${dryRun ? "Would run" : "Running"}: ${asText(command)}` });
    if (!dryRun) await execute(command, commands.slice(index));
  }
  return { commands };
}

async function planNss(change: Change, databases: string[], root: Root): Promise<string[][]> {
  if (databases.length > 0 && !findProgram("certutil")) {
    throw new CertctlError(
      "COMMAND_FAILED",
      "Firefox's and Chromium's stores need NSS's certutil, which is not installed",
      { hint: "Install libnss3-tools (Debian), nss-tools (Red Hat) or nss (Homebrew), or give --system." },
    );
  }
  const commands = [];
  for (const folder of databases) {
    const [program = "", ...args] = nssCommand("find", folder, root);
    if (change === "trust" && !isNssDatabase(folder)) commands.push(nssCommand("create", folder, root));
    if (change === "trust" || (isNssDatabase(folder) && (await runProgram(program, args)).ok))
      commands.push(nssCommand(change, folder, root));
  }
  return commands;
}

function planSystem(change: Change, root: Root): string[][] {
  const commands = systemCommands(change, root, process.platform, existsSync);
  if (!commands) {
    throw new CertctlError("NOT_FOUND", "This system's trust store is not one that certctl knows", {
      hint: "Install ca-certificates, or add the output of `certctl ca export` by hand. --nss covers browsers alone.",
    });
  }
  return (process.getuid?.() ?? 0) === 0 ? commands : commands.map((command) => ["sudo", ...command]);
}

async function execute([program = "", ...args]: string[], remaining: string[][]): Promise<void> {
  const result = await runProgram(program, args, { mayPrompt: true, timeout: 5 * 60_000 });
  if (result.ok) return;
  const hint = `Fix that and run this again, or finish by hand:\n${remaining.map(asText).join("\n")}`;
  throw commandFailed(program, result, hint);
}

function asText(command: string[]): string {
  return command.map(shellQuote).join(" ");
}
