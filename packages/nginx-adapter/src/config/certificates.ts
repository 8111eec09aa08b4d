import { createPrivateKey, X509Certificate } from "node:crypto";
import type { Host } from "@certctl/core/adapter";
import type { KeyType } from "@certctl/core/api";
import { type Directive, inherited } from "./directives.ts";
import {
  type FileReference,
  type KeyPair,
  type Layout,
  referenceIn,
  type Site,
  type Socket,
  siteFor,
} from "./sites.ts";
import { expand } from "./variables.ts";

// Which certificate and key files a server block loads.

/** Scripts and other builds of nginx add directives of such names, as `ssl_certificate_by_lua_block`. */
const ABOUT_CERTIFICATES = /^ssl_.*(cert|key|hello|sni)/;
const UNDERSTOOD = new Set([
  "ssl_certificate",
  "ssl_certificate_cache",
  "ssl_certificate_compression",
  "ssl_certificate_key",
  "ssl_client_certificate",
  "ssl_key_log",
  "ssl_session_ticket_key",
  "ssl_trusted_certificate",
]);

/** Thousands of blocks may share the scope around them. */
const unknownByScope = new WeakMap<Directive[], Directive | undefined>();

/** A directive that may give clients something other than the block's files. */
export function unknownDirectiveOf({ scopes: [outer, own] }: Site): Directive | undefined {
  const isUnknown = ({ name }: Directive) => ABOUT_CERTIFICATES.test(name) && !UNDERSTOOD.has(name);
  if (!unknownByScope.has(outer)) unknownByScope.set(outer, outer.find(isUnknown));
  return own.find(isUnknown) ?? unknownByScope.get(outer);
}

/** In the order of loading. OpenSSL keeps one certificate for each kind of key: the last. */
export function certificatesOf(layout: Layout, site: Site): FileReference[] {
  const own = site.pairs.map(({ certificate }) => certificate);
  const commands = confCommands(layout, site, "certificate");
  return commands.length > 0 && loadsInWorkers(site) ? [...commands, ...own] : [...own, ...commands];
}

export function keysOf(layout: Layout, site: Site): FileReference[] {
  return [...site.pairs.flatMap(({ key }) => key ?? []), ...confCommands(layout, site, "privatekey")];
}

/** `ssl_conf_command` hands a file to OpenSSL after nginx's own directives have been applied. */
function confCommands(layout: Layout, { scopes }: Site, command: string): FileReference[] {
  return inherited(scopes, "ssl_conf_command")
    .filter(({ args }) => args[0]?.toLowerCase() === command)
    .map((directive) => referenceIn(layout, directive, directive.args[1] ?? ""));
}

function hasVariable({ directive }: FileReference): boolean {
  return directive.args.some((value) => value.includes("$"));
}

/** One variable is enough: the workers then open all of the block's files, during the handshake. */
export function loadsInWorkers({ pairs }: Site): boolean {
  return pairs.some(({ certificate, key }) => hasVariable(certificate) || (key && hasVariable(key)));
}

/** The block as a client with this SNI meets it: its paths have their variables filled in, where we can. */
export function asSeenBy(layout: Layout, site: Site, serverName: string | undefined): Site {
  if (!loadsInWorkers(site)) return site;
  const fill = ({ directive }: FileReference) =>
    referenceIn(layout, directive, expand(layout, directive.args[0] ?? "", site, serverName) ?? "");
  const pairs = site.pairs.map(({ certificate, key }) => ({
    certificate: fill(certificate),
    key: key && fill(key),
  }));
  return { ...site, pairs };
}

/** OpenSSL files each key under its kind, so a block with several may list them in another order than its certificates. */
export function matchedPairs(host: Host, { pairs }: Site): KeyPair[] {
  if (pairs.length < 2) return pairs;
  return pairs.map((pair) => ({
    ...pair,
    key: [pair, ...pairs].find(({ key }) => isKeyOf(host, pair.certificate.path, key?.path))?.key ?? pair.key,
  }));
}

function isKeyOf(host: Host, certificate: string | undefined, key: string | undefined): boolean {
  if (!certificate || !key) return false;
  try {
    const privateKey = createPrivateKey({ key: host.read(key), passphrase: "" });
    return new X509Certificate(host.read(certificate)).checkPrivateKey(privateKey);
  } catch {
    return false;
  }
}

/** The block whose certificate a client gets. One that has none leaves it to the socket's default. */
export function presenterOn(socket: Socket, serverName: string | undefined): Site {
  const site = siteFor(socket, serverName);
  return site.pairs.length > 0 || site.rejectsHandshakes ? site : socket.defaultSite;
}

/** The certificate files that a block has for this SNI. Undefined unless we can name them all. */
export function filesFor(layout: Layout, site: Site, serverName: string | undefined): string[] | undefined {
  if (site.rejectsHandshakes || unknownDirectiveOf(site)) return undefined;
  const paths = certificatesOf(layout, asSeenBy(layout, site, serverName)).map(({ path }) => path);
  return paths.every((path) => path !== undefined) ? paths : undefined;
}

/** Node's name for the kind of key, as `algorithmIn` gives it. */
export function algorithmFor(keyType: KeyType): string {
  return keyType.startsWith("rsa") ? "rsa" : keyType === "ed25519" ? keyType : "ec";
}

export function algorithmIn(host: Host, path: string | undefined): string | undefined {
  try {
    return path && new X509Certificate(host.read(path)).publicKey.asymmetricKeyType;
  } catch {
    return undefined;
  }
}

export function holdsName(host: Host, path: string, name: string | undefined): boolean {
  try {
    return name !== undefined && new X509Certificate(host.read(path)).checkHost(name) !== undefined;
  } catch {
    return false;
  }
}
