import { isIP, isIPv4 } from "node:net";
import { domainToASCII } from "node:url";
import { CertctlError } from "../api/errors.ts";
import { about } from "../system/failure.ts";

/**
 * A name in a certificate is kept as one normalised string, whose spelling tells its kind:
 * `api.internal`, `*.example.com`, `10.0.0.1`, `ann@example.com`, `spiffe://prod/api`.
 */
export type NameKind = "dns" | "ip" | "email" | "uri";

const MAX_LENGTH = 2048;
const LABEL = /^[a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?$/;
const EXAMPLES = "Use a name such as api.example.com, *.example.com or 10.0.0.1.";

export function kindOf(name: string): NameKind {
  if (isIP(name)) return "ip";
  if (/^([a-z][a-z0-9+.-]*:\/\/|urn:)/i.test(name)) return "uri";
  return name.includes("@") ? "email" : "dns";
}

export function isHostName(name: string): boolean {
  const kind = kindOf(name);
  return kind === "dns" || kind === "ip";
}

export function invalidName(name: string, reason: string, hint = EXAMPLES): CertctlError {
  const message = `${JSON.stringify(name.slice(0, 300))} ${reason}`;
  return about(name, new CertctlError("INVALID_NAME", message, { hint }));
}

/** The one spelling of a name: lower case, punycode, no final dot, IPv6 compressed. */
export function normalizeName(input: string): string {
  if (input.length > MAX_LENGTH) throw invalidName(input, `is longer than ${MAX_LENGTH} characters`);
  const name = input.trim().replace(/^\[(.*:.*)\]$/, "$1");
  switch (kindOf(name)) {
    case "ip":
      if (name.includes("%")) throw invalidName(input, "has a zone, which a certificate cannot hold");
      return ipFromBytes(ipToBytes(name));
    case "uri":
      if (/^[!-~]+$/.test(name) && URL.canParse(name) && !name.endsWith("//")) return name;
      throw invalidName(input, "is not a valid URI", "Use ASCII, as in spiffe://example.com/api.");
    case "email": {
      const at = name.lastIndexOf("@");
      if (!/^[\w!#$%&'*+/=?^`{|}~.-]{1,64}$/.test(name.slice(0, at)) || name.includes("*", at)) {
        throw invalidName(input, "is not a valid e-mail address", "Use ASCII before the @.");
      }
      return `${name.slice(0, at)}@${normalizeDns(name.slice(at + 1))}`;
    }
    case "dns":
      return normalizeDns(name);
  }
}

function normalizeDns(name: string): string {
  const wildcard = name.startsWith("*.") ? "*." : "";
  const base = name.slice(wildcard.length).replace(/\.$/, "");
  if (base.includes("*")) throw invalidName(name, "has a * that is not its whole first label");
  if (base.includes(",")) throw invalidName(name, "has a comma", "Separate names with spaces.");
  // The URL parser would decode, cut or reinterpret these rather than refuse them.
  const ascii = /[\s%/?#:\\]/.test(base) ? "" : domainToASCII(base);
  if (isIPv4(ascii) || /(^|\.)\d+$/.test(base))
    throw invalidName(name, "is neither a host name nor an IP address");
  if (!ascii.split(".").every((label) => LABEL.test(label)) || wildcard.length + ascii.length > 253) {
    throw invalidName(name, "is not a valid host name");
  }
  return wildcard + ascii;
}

export function ipToBytes(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from(address.split(".").map(Number));
  const [head = [], tail = []] = compressIpv6(address)
    .split("::")
    .map((half) => half.split(":").filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill("0"), ...tail];
  return Buffer.from(groups.map((group) => group.padStart(4, "0")).join(""), "hex");
}

export function ipFromBytes(bytes: Buffer): string {
  return bytes.length === 4
    ? bytes.join(".")
    : compressIpv6(bytes.toString("hex").replace(/(.{4})(?!$)/g, "$1:"));
}

function compressIpv6(address: string): string {
  return new URL(`http://[${address}]`).hostname.slice(1, -1);
}

/** Whether a certificate with these names is good for `host`. A wildcard stands for one label. */
export function covers(names: readonly string[], host: string): boolean {
  const wanted = host.toLowerCase().replace(/\.$/, "");
  const wildcard = isIP(wanted) ? wanted : wanted.replace(/^[^.]+\./, "*.");
  return names.some((name) => name === wanted || name === wildcard);
}

/** The SNI that asks a server for this name. An IP address has none (RFC 6066 §3). */
export function serverNameFor(name: string): string | undefined {
  return kindOf(name) === "dns" ? name.replace(/^\*/, "certctl-probe") : undefined;
}

/** The SNI of a TLS-ALPN-01 challenge. An address is asked for by its reverse-mapping name (RFC 8738 §6). */
export function alpnServerName(name: string): string {
  if (!isIP(name)) return name;
  const bytes = ipToBytes(name);
  return bytes.length === 4
    ? `${[...bytes].reverse().join(".")}.in-addr.arpa`
    : `${[...bytes.toString("hex")].reverse().join(".")}.ip6.arpa`;
}
