import { shellQuote } from "../system/process.ts";
import type { Lineage } from "./lineage.ts";
import type { RenewalSettings } from "./settings.ts";

/** A certificate as it stands after the import. */
export interface Move extends Pick<Lineage, "directory" | "record" | "binding"> {
  name: string;
  hasAccount: boolean;
  settings: RenewalSettings;
  /** Its folder in certbot's `live/`. */
  live: string;
}

/**
 * The commands that are still to run. Installing replaces certbot's links, after which certbot can no longer
 * renew, so the dry run comes before it.
 */
export function stepsFor(moves: readonly Move[], allAdopted: boolean): string[] {
  const stop = "systemctl disable --now certbot.timer  # or remove /etc/cron.d/certbot";
  return [
    ...moves.flatMap(issueStep),
    "certctl renew --dry-run",
    ...moves.flatMap(installStep),
    "certctl schedule install",
    allAdopted ? stop : "# Leave certbot running for what was not adopted",
  ];
}

function line(...words: string[]): string {
  return ["certctl", ...words.map(shellQuote)].join(" ");
}

/** The same request again issues nothing, and only records how to validate. An account comes with an order. */
function issueStep({ name, directory, record, binding, hasAccount }: Move): string[] {
  const { names, keyType, issuer } = record.request;
  if ((binding.validation && hasAccount) || issuer.type !== "acme") return [];
  const words = [
    "issue",
    "--acme",
    ...names,
    "--name",
    name,
    "--key-type",
    keyType,
    "--directory",
    directory,
  ];
  if (record.reuseKey) words.push("--reuse-key");
  if (issuer.profile) words.push("--profile", issuer.profile);
  if (issuer.preferredChain) words.push("--preferred-chain", issuer.preferredChain);
  if (!hasAccount) words.push("--agree-tos", "--force");
  if (binding.validation) return [line(...words)];
  return names.some((each) => each.startsWith("*."))
    ? [`${line(...words, "--dns-hook", "COMMAND")}  # or --dns-rfc2136`]
    : [`${line(...words, "--webroot", "DIR")}  # or --standalone, or --dns-hook`];
}

function installStep({ name, binding, settings, live }: Move): string[] {
  if (binding.targets.length > 0) return [];
  const plugins = [settings.get("installer"), settings.get("authenticator")];
  const nginx = line("install", name, "nginx", "--replace-links");
  const files = ["files", "--dir", live, "--replace-links"];
  if (plugins.includes("nginx")) return [nginx];
  if (plugins.includes("apache"))
    return [line("install", name, ...files, "--reload-cmd", "apachectl graceful")];
  // A line break in a path would end the comment.
  return [`${nginx}  # or haproxy, or ${files.map(shellQuote).join(" ").replaceAll("\n", " ")}`];
}
