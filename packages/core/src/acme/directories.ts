import { createHash } from "node:crypto";
import { invalidOption } from "../system/failure.ts";

interface KnownCa {
  alias: string;
  name: string;
  url: string;
  /** A page that leads to its current terms of service. */
  terms: string;
  staging?: string;
  /** Its staging needs separate EAB credentials, so a dry run cannot simply go there. */
  stagingNeedsEab?: boolean;
}

const KNOWN: KnownCa[] = [
  {
    alias: "letsencrypt",
    name: "Let's Encrypt",
    url: "https://acme-v02.api.letsencrypt.org/directory",
    terms: "https://letsencrypt.org/repository/",
    staging: "https://acme-staging-v02.api.letsencrypt.org/directory",
  },
  {
    alias: "zerossl",
    name: "ZeroSSL",
    url: "https://acme.zerossl.com/v2/DV90",
    terms: "https://zerossl.com/terms/",
  },
  {
    alias: "google",
    name: "Google Trust Services",
    url: "https://dv.acme-v02.api.pki.goog/directory",
    terms: "https://pki.goog/repository/",
    staging: "https://dv.acme-v02.test-api.pki.goog/directory",
    stagingNeedsEab: true,
  },
  {
    alias: "sslcom-rsa",
    name: "SSL.com",
    url: "https://acme.ssl.com/sslcom-dv-rsa",
    terms: "https://www.ssl.com/repository/",
  },
  {
    alias: "sslcom-ecc",
    name: "SSL.com",
    url: "https://acme.ssl.com/sslcom-dv-ecc",
    terms: "https://www.ssl.com/repository/",
  },
  {
    alias: "actalis",
    name: "Actalis",
    url: "https://acme-api.actalis.com/acme/directory",
    terms: "https://www.actalis.com/legal-repository",
  },
];

export function resolveDirectory(directory = "letsencrypt", staging = false): string {
  const alias = directory.toLowerCase().replace(/-staging$/, "");
  const known = KNOWN.find((ca) => [ca.alias, ca.url, ca.staging].includes(alias) || ca.url === directory);
  if (staging || (known && (alias !== directory.toLowerCase() || directory === known.staging))) {
    if (known?.staging) return known.staging;
    throw invalidOption(`No staging directory is known for ${directory}`, "Give its URL with --directory.");
  }
  if (known) return known.url;
  if (URL.canParse(directory) && isSafeUrl(new URL(directory))) return new URL(directory).href;
  throw invalidOption(
    `"${directory.replace(/\/\/[^/]*@/, "//")}" is not an ACME directory`,
    `Give an https:// URL without a password, or one of ${KNOWN.map((ca) => ca.alias).join(", ")}.`,
  );
}

/** ACME runs over HTTPS (RFC 8555 §6.1). Plain HTTP is let through only where it never leaves this host. */
export function isSafeUrl(url: URL): boolean {
  const loopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  return (
    !url.username && !url.password && (url.protocol === "https:" || (url.protocol === "http:" && loopback))
  );
}

export function isStaging(url: string): boolean {
  return KNOWN.some((ca) => ca.staging === url) || /staging/i.test(url);
}

/** Where a dry run can go all the way. Never another CA's staging, which would prove nothing. */
export function dryRunDirectory(url: string): string | undefined {
  return KNOWN.find((ca) => ca.staging === url || (ca.url === url && !ca.stagingNeedsEab))?.staging;
}

const knownAt = (url: string) => KNOWN.find((ca) => ca.url === url || ca.staging === url);

export function caName(url: string): string {
  const known = knownAt(url);
  return known ? `${known.name}${known.staging === url ? " (staging)" : ""}` : new URL(url).host;
}

export function knownTerms(url: string): string | undefined {
  return knownAt(url)?.terms;
}

/** The id of a directory's records. */
export function directoryId(url: string): string {
  return `${new URL(url).hostname.replace(/[^\w.-]/g, "").slice(0, 100)}-${createHash("sha256").update(url).digest("hex").slice(0, 12)}`;
}

export function isKnownCa(url: string): boolean {
  return knownAt(url) !== undefined;
}
