import { all, type Directive, inherited, setting } from "../config/directives.ts";
import { findLocation, type Location } from "../config/locations.ts";
import { isPlainPath, resolvePath } from "../config/paths.ts";
import { compilePattern } from "../config/patterns.ts";
import type { Site } from "../config/sites.ts";

export const CHALLENGE_FOLDER = "/.well-known/acme-challenge/";
/** Stands for any token, and is as long as a real one. */
const URI = `${CHALLENGE_FOLDER}${"certctl".padEnd(43, "0")}`;

export interface Request {
  scheme: string;
  host: string;
  port: number;
}

export type Ending = { webroot: string } | { address: string; port: number } | { obstacle: string };
type Step = Ending | { redirect: Request };

/** What a site does with the CA's request for a challenge (RFC 8555 §8.3). */
export function trace(site: Site, request: Request, prefix: string): Step {
  const variables = {
    scheme: request.scheme,
    https: request.scheme === "https" ? "on" : "",
    host: request.host,
    http_host: request.host,
    server_name: site.serverNames[0]?.replace(/^\./, "") ?? "",
    server_port: String(request.port),
    request_uri: URI,
    uri: URI,
    is_args: "",
    args: "",
  };
  const [, server] = site.scopes;
  const locations = findLocation(server, URI);
  const location = locations.at(-1);
  const early = runRewrites(server, variables) ?? runRewrites(location?.block ?? [], variables);
  if (early) return early;

  const scopes = [...site.scopes, ...locations.map(({ block }) => block)];
  const barrier = findBarrier(scopes, request);
  if (barrier) return obstacle(barrier, "keeps the CA out");

  const tried = all(location?.block ?? server, "try_files")[0];
  const pass = location?.block.find(({ name }) => name.endsWith("_pass"));
  if (location && pass) return followProxy(site, location, pass);
  if (tried && !tried.args.slice(0, -1).includes("$uri")) return obstacle(tried, "never tries the file");
  return findWebroot(scopes, locations, prefix);
}

function obstacle({ name, place }: Directive, effect: string): { obstacle: string } {
  return { obstacle: `${name} at ${place} ${effect}` };
}

/** Variables that we do not know are left as they are. */
function expand(text: string, variables: Record<string, string>, captures: string[] = []): string {
  return text.replace(
    /\$(?:(\d)|\{(\w+)\}|(\w+))/g,
    (whole, digit?: string, braced?: string, bare?: string) => {
      const name = braced ?? bare ?? "";
      if (digit) return captures[Number(digit)] ?? "";
      return Object.hasOwn(variables, name) ? (variables[name] ?? "") : whole;
    },
  );
}

/** `return`, `rewrite` and `if`, which act before anything is served. */
function runRewrites(block: Directive[], variables: Record<string, string>): Step | undefined {
  for (const directive of block) {
    const [first = "", second = ""] = directive.args;
    if (directive.name === "break") return undefined;
    if (directive.name === "if" && holds(directive.args, variables)) {
      if (all(directive.block, "break").length > 0) return undefined;
      const step = runRewrites(directive.block ?? [], variables);
      if (step) return step;
    } else if (directive.name === "return") {
      const target = /^30[12378]$/.test(first) ? second : first;
      return redirect(expand(target, variables)) ?? obstacle(directive, "answers instead of the file");
    } else if (directive.name === "rewrite") {
      const captures = compilePattern(first, false)?.exec(URI);
      if (!captures) continue;
      const target = expand(second, variables, captures);
      if (target === URI) return undefined;
      return redirect(target) ?? obstacle(directive, "changes the path");
    }
  }
  return undefined;
}

/** A condition on anything but the request line is taken to be about other visitors than the CA. */
function holds(args: string[], variables: Record<string, string>): boolean {
  const condition = args.join(" ").replace(/^\( ?| ?\)$/g, "");
  const [, subject = "", not, operator, operand = ""] = /^(\S+) (!?)(=|~\*?) (.*)$/.exec(condition) ?? [];
  const value = expand(subject, variables);
  if (!operator || value.includes("$")) return false;
  const matches =
    operator === "="
      ? value === expand(operand, variables)
      : compilePattern(operand, operator === "~*")?.test(value);
  return matches === !not;
}

function redirect(target: string): { redirect: Request } | undefined {
  if (!/^https?:\/\/[^$]+$/.test(target) || !URL.canParse(target)) return undefined;
  const { protocol, hostname, port, pathname } = new URL(target);
  if (pathname !== URI) return undefined;
  const scheme = protocol.slice(0, -1);
  return { redirect: { scheme, host: hostname, port: Number(port) || (scheme === "https" ? 443 : 80) } };
}

function findBarrier(scopes: Directive[][], { scheme }: Request): Directive | undefined {
  const unless = (name: string, harmless: RegExp) =>
    inherited(scopes, name).find(({ args }) => !harmless.test(args[0] ?? ""));
  const certificate = scheme === "https" ? unless("ssl_verify_client", /^(off|optional)/) : undefined;
  const rule = inherited(scopes, "allow", "deny").find(({ args }) => args[0] === "all");
  const admittedByAddress = rule?.name === "allow" && inherited(scopes, "satisfy")[0]?.args[0] === "any";
  const password = admittedByAddress ? undefined : unless("auth_basic", /^off$/);
  return certificate ?? inherited(scopes, "internal")[0] ?? (rule?.name === "deny" ? rule : password);
}

/** Only a location made for challenges leads to a solver. Any other proxy leads to the user's application. */
function followProxy(site: Site, location: Location, pass: Directive): Ending {
  if (pass.name !== "proxy_pass" || !/well-known|acme/.test(location.pattern)) {
    return obstacle(pass, "hands it to the application");
  }
  const [, target = "", path] = /^http:\/\/([^/$]+)(.*)$/.exec(pass.args[0] ?? "") ?? [];
  if (path && path !== "$request_uri" && path !== location.pattern) return obstacle(pass, "changes the path");
  const upstream = all(site.scopes[0], "upstream").find(({ args }) => args[0] === target);
  const server = upstream ? (setting(upstream.block, "server") ?? "") : target;
  const [, host, port = "80"] = /^(localhost|127(?:\.\d+){3}|\[::1\])(?::(\d+))?$/.exec(server) ?? [];
  if (!host) return obstacle(pass, "does not lead to a loopback port");
  return { address: host === "localhost" ? "127.0.0.1" : host.replace(/[[\]]/g, ""), port: Number(port) };
}

function findWebroot(scopes: Directive[][], locations: Location[], prefix: string): Ending {
  const [directive] = inherited(scopes, "root", "alias");
  if (!directive) return { webroot: resolvePath(prefix, "html") };
  const [value = ""] = directive.args;
  const owner =
    directive.name === "alias" ? locations.find(({ block }) => block.includes(directive)) : undefined;
  const file = owner?.captures
    ? expand(value, {}, owner.captures)
    : value + URI.slice(owner?.pattern.length ?? 0);
  if (!isPlainPath(file)) return obstacle(directive, "is not a fixed path");
  const path = resolvePath(prefix, file);
  if (!path.endsWith(URI))
    return obstacle(directive, `names a folder that does not end in ${CHALLENGE_FOLDER}`);
  return { webroot: path.slice(0, -URI.length) || "/" };
}
