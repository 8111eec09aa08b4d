import { isIP } from "node:net";
import type { CertificatePaths } from "@certctl/core/adapter";
import { formatAddress, toBytes } from "@certctl/core/system";
import { CHALLENGE_FOLDER } from "../challenge/trace.ts";
import { hasChallengeLocation } from "../challenge/walk.ts";
import { inherited } from "../config/directives.ts";
import { isOn, type Site } from "../config/sites.ts";
import { block, quote } from "../render.ts";

// The text of what an edit adds, with a character for each byte.

export type Destination = { webroot: string } | { address: string; port: number };

const CHALLENGES = CHALLENGE_FOLDER.replace(".", "\\.");

export function hostOf(name: string): string {
  return isIP(name) === 6 ? `[${name}]` : name;
}

/** A regular expression for the values of `$server_addr` on a socket with this address. */
export function addressPattern(host: string): string {
  const many = { "0.0.0.0": "[0-9.]+", "::": "[^ ]*:[^ ]*", localhost: "127\\.0\\.0\\.1|::1" }[host];
  return many ?? host.replaceAll(".", "\\.");
}

/** A regular expression for exactly these hosts. */
function hostPattern(names: readonly string[]): string {
  const one = (name: string) =>
    hostOf(name)
      .replace(/[.[\]]/g, "\\$&")
      .replace(/^\*/, "[^. ]+");
  return `(?:${names.map(one).join("|")})`;
}

/**
 * `rewrite … break` skips the block's own `return` and `if`, and `^~` outranks its regular expressions. Where
 * the path may already matter to someone, only these names' challenges are taken, by way of a path of ours.
 * That rewrite ends in `last`, since nginx refuses an `alias` after a `break`.
 */
export function routeLines(
  site: Site | undefined,
  names: string[],
  to: Destination,
  label: string,
): string[] {
  const isAlone =
    !site ||
    (site.serverNames.join() !== "" &&
      site.serverNames.every((name) => names.includes(name)) &&
      !hasChallengeLocation(site.scopes[1]));
  const detour = isAlone ? "" : `/.certctl/${label}`;
  const answer =
    "webroot" in to
      ? toBytes(isAlone ? `root ${quote(to.webroot)};` : `alias ${quote(to.webroot + CHALLENGE_FOLDER)};`)
      : `proxy_pass http://${formatAddress({ host: to.address, port: to.port })}${CHALLENGE_FOLDER};`;
  return [
    "",
    "# ACME challenges, ahead of every redirect, password and proxy.",
    ...(isAlone
      ? [`rewrite ^(${CHALLENGES}.*) $1 break;`]
      : [
          'set $certctl "$host$uri";',
          ...block(`if ($certctl ~ "^${hostPattern(names)}${CHALLENGES}")`, [
            `rewrite ^ ${detour}$uri last;`,
          ]),
        ]),
    ...block(`location ^~ ${detour}${CHALLENGE_FOLDER}`, [
      answer,
      "auth_basic off;",
      // Not every nginx is built with it.
      ...(site && inherited(site.scopes, "auth_request").length > 0 ? ["auth_request off;"] : []),
      "allow all;",
    ]),
  ];
}

export function certificateLines(site: Site, { certificate, key }: CertificatePaths): string[] {
  return [
    toBytes(`ssl_certificate ${quote(certificate)};`),
    toBytes(`ssl_certificate_key ${quote(key)};`),
    ...(isOn([site.scopes[0]], "ssl_reject_handshake") &&
    inherited([site.scopes[1]], "ssl_reject_handshake").length === 0
      ? ["ssl_reject_handshake off;"]
      : []),
  ];
}

/** nginx's `if` takes one condition, so all that decides is put into one variable. `only` are the addresses that have HTTPS. */
export function redirectLines(
  names: string[],
  plainPorts: number[],
  tlsPort: number,
  only?: string[],
): string[] {
  const addresses = only ? `(?:${only.map(addressPattern).join("|")}) ` : "";
  const pattern = `^${addresses}(?:${plainPorts.join("|")}) (?:http)? ${hostPattern(names)}/(?!${CHALLENGES.slice(1)})`;
  return [
    "",
    "# HTTP to HTTPS, except for challenges and for what a proxy in front has taken over HTTPS.",
    `set $certctl "${only ? "$server_addr " : ""}$server_port $http_x_forwarded_proto $host$request_uri";`,
    ...block(`if ($certctl ~ "${pattern}")`, [
      `return 301 https://$host${tlsPort === 443 ? "" : `:${tlsPort}`}$request_uri;`,
    ]),
  ];
}

/**
 * Each regular expression that nginx tries, ours too, wipes the `$1` that a `server_name` had set. Matching
 * the name again brings it back. In PCRE's `(?|…)`, every alternative numbers its groups from 1.
 */
export function captureLines({ serverNames }: Site): string[] {
  const patterns = serverNames.filter((name) => /^~.*\((?!\?)/.test(name)).map((name) => name.slice(1));
  if (patterns.length === 0) return [];
  const pattern = `(?|${patterns.join("|")})`.replace(/["\\]/g, "\\$&");
  return ["", "# Sets $1, $2 and so on from server_name again.", `if ($host ~* "${pattern}") { }`];
}
