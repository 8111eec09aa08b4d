import { all, type Directive } from "./directives.ts";
import { compilePattern } from "./patterns.ts";
import { readTable } from "./read.ts";
import { NameTable } from "./server-names.ts";
import type { Layout, Site } from "./sites.ts";

// What variables come to during a handshake, as far as the configuration and the client's SNI decide it.

const VARIABLE = /\$(?:\{(\w+)\}|(\d|\w+))/g;
/** How many maps may feed one another. It also ends a cycle. */
const MAX_DEPTH = 8;

type Captures = Record<string, string | undefined>;

/** The maps of each `http` or `stream` block, by the variable that they set. */
const mapsByScope = new WeakMap<Directive[], Map<string, ValueMap | undefined>>();

/** Undefined when the text depends on anything else, such as the client's address or a script. */
export function expand(
  layout: Layout,
  text: string,
  site: Site,
  serverName: string | undefined,
): string | undefined {
  const substitute = (template: string, captures: Captures, depth: number): string | undefined => {
    let isKnown = depth <= MAX_DEPTH;
    const result = template.replace(VARIABLE, (_, braced?: string, bare?: string) => {
      const name = (braced ?? bare ?? "").toLowerCase();
      const value = isKnown ? (captures[name] ?? lookUp(name, depth)) : undefined;
      isKnown &&= value !== undefined;
      return value ?? "";
    });
    return isKnown ? result : undefined;
  };
  const lookUp = (name: string, depth: number): string | undefined => {
    if (name === "ssl_server_name" || name === "ssl_preread_server_name") return serverName ?? "";
    if (name === "hostname") return layout.host.network.hostname().toLowerCase();
    // No request has come yet, so `$host` falls back on the block's first name.
    if (name === "server_name" || name === "host") return (site.serverNames[0] ?? "").replace(/^\./, "");
    const map = mapFor(name, site.scopes[0], layout);
    const source = map && substitute(map.source, Object.create(null), depth + 1);
    const choice = source === undefined ? undefined : map?.choose(source);
    return choice && substitute(choice.value, choice.captures, depth + 1);
  };
  return substitute(text, Object.create(null), 0);
}

/** Undefined for a variable that no map sets, or whose map includes a file that cannot be read. */
function mapFor(variable: string, scope: Directive[], { host, file }: Layout): ValueMap | undefined {
  const maps = mapsByScope.get(scope) ?? new Map<string, ValueMap | undefined>();
  mapsByScope.set(scope, maps);
  if (!maps.has(variable)) {
    const map = all(scope, "map").findLast(({ args }) => args[1]?.toLowerCase() === `$${variable}`);
    try {
      maps.set(variable, map && new ValueMap(map.args[0] ?? "", readTable(host, map, file)));
    } catch {
      maps.set(variable, undefined);
    }
  }
  return maps.get(variable);
}

/** A `map` block: https://nginx.org/en/docs/http/ngx_http_map_module.html */
class ValueMap {
  readonly source: string;
  readonly #strings = new Map<string, string>();
  readonly #hostNames = new NameTable<{ value: string }>();
  readonly #patterns: [RegExp | undefined, string][] = [];
  #default = "";

  constructor(source: string, entries: Directive[]) {
    this.source = source;
    let hasHostNames = false;
    for (const { name: key, args } of entries) {
      const [value] = args;
      if (value === undefined) hasHostNames ||= key === "hostnames";
      else if (key === "default") this.#default = value;
      else if (key.startsWith("~"))
        this.#patterns.push([compilePattern(key.replace(/^~\*?/, ""), key.startsWith("~*")), value]);
      else if (hasHostNames) this.#hostNames.add(key.toLowerCase(), { value });
      else this.#strings.set(key.replace(/^\\/, "").toLowerCase(), value);
    }
  }

  /** Undefined when it comes to a pattern that we cannot read. */
  choose(source: string): { value: string; captures: Captures } | undefined {
    const captures: Captures = Object.create(null);
    const key = source.toLowerCase();
    const fixed = this.#strings.get(key) ?? this.#hostNames.find(key)?.value.value;
    if (fixed !== undefined) return { value: fixed, captures };
    // nginx tries no pattern on an empty string.
    for (const [pattern, value] of source === "" ? [] : this.#patterns) {
      if (!pattern) return undefined;
      const match = pattern.exec(source);
      if (!match) continue;
      for (const [name, text] of [...match.entries(), ...Object.entries(match.groups ?? {})])
        captures[String(name).toLowerCase()] = text ?? "";
      return { value, captures };
    }
    return { value: this.#default, captures };
  }
}
