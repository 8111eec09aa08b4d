import { dirname } from "node:path";
import type { Host } from "@certctl/core/adapter";
import { all, type Directive, inherited } from "../config/directives.ts";
import type { Location } from "../config/locations.ts";
import { serversBehind } from "../config/passthrough.ts";
import { isPlainPath, resolvePath } from "../config/paths.ts";
import type { Site } from "../config/sites.ts";
import { expand, type Request, type Walk, walk } from "./walk.ts";

export const CHALLENGE_FOLDER = "/.well-known/acme-challenge/";
/** Stands for any token, and is as long as a real one. */
const TOKEN = "certctl".padEnd(43, "0");
export const URI = CHALLENGE_FOLDER + TOKEN;

export type Ending =
  | { webroot: string; flat?: boolean }
  /** With `isBroad`, the location takes other paths too, so the port may be an application's. */
  | { address: string; port: number; isBroad?: boolean }
  | { obstacle: string };
type Step = Ending | { redirect: Request };

/** What a site does with the CA's request for a challenge (RFC 8555 §8.3). */
export function trace(host: Host, site: Site, request: Request, prefix: string): Step {
  const walked = walk(site, request, URI);
  const { interception, locations } = walked;
  if (interception) {
    const { directive, target } = interception;
    if (target?.pathname !== URI)
      return obstacle(
        directive,
        directive.name === "return" ? "answers instead of the file" : "changes the path",
      );
    const scheme = target.protocol.slice(0, -1);
    const port = Number(target.port) || (scheme === "https" ? 443 : 80);
    return { redirect: { scheme, host: target.hostname, port } };
  }

  const [, server] = site.scopes;
  const rewrite = all(server, "rewrite")[0];
  if (rewrite && !walked.variables.uri?.endsWith(`/${TOKEN}`)) return obstacle(rewrite, "changes the path");
  const location = locations.at(-1);
  const scopes = [...site.scopes, ...locations.map(({ block }) => block)];
  const barrier = findBarrier(scopes, request);
  if (barrier) return obstacle(barrier, "keeps the CA out");
  const tried = all(location?.block ?? server, "try_files")[0];
  const pass = location?.block.find(({ name }) => name.endsWith("_pass"));
  if (location && pass) return followProxy(site, location, pass);
  if (tried && !tried.args.slice(0, -1).includes("$uri")) return obstacle(tried, "never tries the file");
  return findWebroot(host, scopes, walked, prefix);
}

/** Whether what the site says to a request from this host may differ from what it says to the CA. */
export function filtersVisitors(site: Site, request: Request): boolean {
  const scopes = [...site.scopes, ...walk(site, request, URI).locations.map(({ block }) => block)];
  const [rule] = inherited(scopes, "allow", "deny");
  const asksWho = ({ args }: Directive) =>
    /\$(?!(host|http_host|scheme|https|uri|request_uri|certctl)\b)/.test(args[0] ?? "");
  return (
    (rule !== undefined && rule.args[0] !== "all") || scopes.some((block) => all(block, "if").some(asksWho))
  );
}

function obstacle({ name, place }: Directive, effect: string): { obstacle: string } {
  return { obstacle: `${name} at ${place} ${effect}` };
}

function findBarrier(scopes: Directive[][], { scheme }: Request): Directive | undefined {
  const unless = (name: string, harmless: RegExp) =>
    inherited(scopes, name).find(({ args }) => !harmless.test(args[0] ?? ""));
  const certificate = scheme === "https" ? unless("ssl_verify_client", /^(off|optional)/) : undefined;
  const rule = inherited(scopes, "allow", "deny").find(({ args }) => args[0] === "all");
  const admittedByAddress = rule?.name === "allow" && inherited(scopes, "satisfy")[0]?.args[0] === "any";
  const password = admittedByAddress
    ? undefined
    : (unless("auth_basic", /^off$/) ?? unless("auth_request", /^off$/));
  return certificate ?? inherited(scopes, "internal")[0] ?? (rule?.name === "deny" ? rule : password);
}

/** Only a location made for challenges leads to a solver. Any other proxy leads to the user's application. */
function followProxy(site: Site, location: Location, pass: Directive): Ending {
  if (pass.name !== "proxy_pass" || !/well-known|acme/.test(location.pattern)) {
    return obstacle(pass, "hands it to the application");
  }
  const [, target = "", path] = /^http:\/\/([^/$]+)(.*)$/.exec(pass.args[0] ?? "") ?? [];
  if (path && path !== "$request_uri" && path !== location.pattern && path !== CHALLENGE_FOLDER)
    return obstacle(pass, "changes the path");
  const [server = ""] = serversBehind(site, target);
  const servesPages = ({ args, block }: Directive) =>
    !/well-known|acme|certctl/.test(args.join("")) &&
    all(block, "proxy_pass").some((each) => each !== pass && each.args[0]?.split(/[/$]/)[2] === target);
  if (all(site.scopes[1], "location").some(servesPages)) return obstacle(pass, "hands it to the application");
  const [, host, port = "80"] = /^(localhost|127(?:\.\d+){3}|\[::1\])(?::(\d+))?$/.exec(server) ?? [];
  if (!host) return obstacle(pass, "does not lead to a loopback port");
  const address = host === "localhost" ? "127.0.0.1" : host.replace(/[[\]]/g, "");
  return { address, port: Number(port), isBroad: !location.pattern.includes("acme") };
}

function findWebroot(
  host: Host,
  scopes: Directive[][],
  { locations, variables }: Walk,
  prefix: string,
): Ending {
  const [directive] = inherited(scopes, "root", "alias");
  if (!directive) return { webroot: resolvePath(host, prefix, "html") };
  const [value = ""] = directive.args;
  const owner =
    directive.name === "alias" ? locations.find(({ block }) => block.includes(directive)) : undefined;
  const file = owner?.captures
    ? expand(value, variables, owner.captures)
    : expand(value, variables) + variables.uri?.slice(owner?.pattern.length ?? 0);
  if (!isPlainPath(file)) return obstacle(directive, "is not a fixed path");
  const path = resolvePath(host, prefix, file);
  if (path.endsWith(URI)) return { webroot: path.slice(0, -URI.length) || "/" };
  if (path.endsWith(`/${TOKEN}`)) return { webroot: dirname(path), flat: true };
  return obstacle(directive, "does not lead to a file that is named after the token");
}
