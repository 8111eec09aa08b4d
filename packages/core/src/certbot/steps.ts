import { resolve } from "node:path";
import { isStaging } from "../acme/directories.ts";
import type { CertbotImportOptions } from "../api/operations.ts";
import { acmeSettingsOf } from "../issuers/acme/kind.ts";
import { shellLine } from "../system/process.ts";
import type { Move } from "./adopt.ts";
import { DEFAULT_ROOT } from "./tree.ts";

/**
 * The commands that finish the move: the take-over, after whatever only the user can supply. A take-over
 * that was `tried` has given such a certificate back to certbot, so it is first imported again.
 */
export function stepsFor(moves: readonly Move[], options: CertbotImportOptions, tried: boolean): string[] {
  const root = resolve(options.dir ?? DEFAULT_ROOT);
  const words = [
    ...["import", "certbot", ...(root === DEFAULT_ROOT ? [] : [root])],
    ...(options.directoryCa ? ["--directory-ca", resolve(options.directoryCa)] : []),
  ];
  const configs = [options.config ?? []].flat().flatMap((path) => ["--config", resolve(path)]);
  const takeOver = line(...words, ...configs, "--take-over", "--edit-config");
  const issues = moves.flatMap((move) => issueStep(move, tried));
  if (issues.length === 0) return [takeOver];
  return [...(tried || options.dryRun ? [line(...words)] : []), ...issues, takeOver];
}

function line(...words: string[]): string {
  return shellLine("certctl", ...words);
}

/** The same request again issues nothing, and only records how to validate. An account comes with an order. */
function issueStep(
  { name, record, binding, hasAccount, lacksRoute, failsChallenges }: Move,
  tried: boolean,
): string[] {
  const { names, keyType } = record.request;
  const issuer = acmeSettingsOf(record.request);
  const isWildcard = names.some((each) => each.startsWith("*."));
  const needsSolver = !binding.validation && (isWildcard || !hasAccount || (tried && lacksRoute));
  // A staging certificate is nearly always a leftover, which the take-over leaves out.
  if ((hasAccount && !needsSolver && !failsChallenges) || !issuer || (!tried && isStaging(issuer.directory)))
    return [];
  const words = [
    "issue",
    "--acme",
    ...names,
    "--name",
    name,
    "--key-type",
    keyType,
    "--directory",
    issuer.directory,
  ];
  if (record.reuseKey) words.push("--reuse-key");
  if (issuer.profile) words.push("--profile", issuer.profile);
  if (issuer.preferredChain) words.push("--preferred-chain", issuer.preferredChain);
  if (!hasAccount) words.push("--agree-tos", "--force");
  if (!needsSolver) return [line(...words)];
  return isWildcard
    ? [`${line(...words, "--dns-hook", "COMMAND")}  # fill in COMMAND, or use --dns or --dns-rfc2136`]
    : [`${line(...words, "--webroot", "DIR")}  # fill in DIR, or use --standalone or --dns-hook`];
}
