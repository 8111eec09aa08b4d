import { all, type Directive } from "../config/directives.ts";
import { findLocation, type Location } from "../config/locations.ts";
import { compilePattern } from "../config/patterns.ts";
import type { Site } from "../config/sites.ts";

export interface Request {
  scheme: string;
  host: string;
  port: number;
  /** The address on which it comes in, where that matters. */
  address?: string;
}

export type Variables = Record<string, string>;

/** A directive that answers, or changes the path, before anything is served. */
export interface Interception {
  directive: Directive;
  /** Where it sends the client. Undefined when it is no redirect, or to a place that we cannot work out. */
  target?: URL;
}

export interface Walk {
  interception?: Interception;
  /** The location that takes the request, after those that enclose it. */
  locations: Location[];
  /** As they stand at the end. `uri` is the path after the server block's rewrites. */
  variables: Variables;
}

/** Follows a plain GET through a site's rewrites and into its location, as nginx's phases do. */
export function walk(site: Site, request: Request, uri: string): Walk {
  const variables: Variables = {
    scheme: request.scheme,
    https: request.scheme === "https" ? "on" : "",
    host: request.host,
    http_host: request.host,
    http_x_forwarded_proto: "",
    server_name: site.serverNames[0]?.replace(/^\./, "") ?? "",
    server_port: String(request.port),
    ...(request.address && { server_addr: request.address }),
    request_uri: uri,
    uri,
    is_args: "",
    args: "",
  };
  const [, server] = site.scopes;
  const early = runRewrites(server, variables, true);
  if (typeof early === "object") return { interception: early, locations: [], variables };
  const locations = findLocation(server, variables.uri ?? uri);
  const late = runRewrites(locations.at(-1)?.block ?? [], variables, false);
  return { interception: typeof late === "object" ? late : undefined, locations, variables };
}

/** Variables that we do not know are left as they are. */
export function expand(text: string, variables: Variables, captures: string[] = []): string {
  return text.replace(
    /\$(?:(\d)|\{(\w+)\}|(\w+))/g,
    (whole, digit?: string, braced?: string, bare?: string) => {
      const name = braced ?? bare ?? "";
      if (digit) return captures[Number(digit)] ?? "";
      return Object.hasOwn(variables, name) ? (variables[name] ?? "") : whole;
    },
  );
}

/** `set`, `if`, `rewrite`, `return` and `break`. In a location a new path is not followed. */
function runRewrites(
  block: Directive[],
  variables: Variables,
  mayMove: boolean,
): Interception | "stopped" | undefined {
  for (const directive of block) {
    const [first = "", second = "", flag] = directive.args;
    if (directive.name === "break") return "stopped";
    if (directive.name === "set") variables[first.slice(1)] = expand(second, variables);
    else if (directive.name === "if" && holds(directive.args, variables)) {
      const end = runRewrites(directive.block ?? [], variables, mayMove);
      if (end) return end;
    } else if (directive.name === "return") {
      return { directive, target: urlOf(expand(/^30[12378]$/.test(first) ? second : first, variables)) };
    } else if (directive.name === "rewrite") {
      const captures = compilePattern(first, false)?.exec(variables.uri ?? "");
      if (!captures) continue;
      const path = expand(second, variables, captures);
      const leaves = !path.startsWith("/") || flag === "redirect" || flag === "permanent";
      if (leaves || (!mayMove && path !== variables.uri)) return { directive, target: urlOf(path) };
      variables.uri = path.replace(/\?.*/s, "");
      if (flag) return "stopped";
    }
  }
  return undefined;
}

/** A condition on anything but the request line is taken to be about other visitors than ours. */
function holds(args: string[], variables: Variables): boolean {
  const condition = args.join(" ").replace(/^\( ?| ?\)$/g, "");
  const [, subject = "", not, operator, operand = ""] = /^(\S+) (!?)(=|~\*?) ?(.*)$/.exec(condition) ?? [];
  const value = expand(subject, variables);
  if (!operator || value.includes("$")) return false;
  const matches =
    operator === "="
      ? value === expand(operand, variables)
      : compilePattern(operand, operator === "~*")?.test(value);
  return matches === !not;
}

function urlOf(text: string): URL | undefined {
  return /^https?:\/\/[^$]+$/.test(text) && URL.canParse(text) ? new URL(text) : undefined;
}

/** Whether the site has a location that is there for ACME challenges. */
export function hasChallengeLocation(block: Directive[]): boolean {
  return all(block, "location").some(({ args }) => args.join("").includes("acme-challenge"));
}
