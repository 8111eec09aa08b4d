// The host names and paths that a configuration's rules spell out.
import { conditionOf, parseTest, type Term, testsName } from "../config/condition.ts";
import { isProxy, type Section } from "../config/lines.ts";
import type { Config } from "../config/model.ts";

const HOST_NAME = /^[a-z\d_-]+(\.[a-z\d_-]+)*$/;
const MAP = /(?:hdr\(host\)|_sni)[^\]]*?,map(?:_str|_dom|_end|_beg)?\(([^,)]+)/i;

export interface Literals {
  names: Set<string>;
  /** By host name. Those of rules for any host are under the empty name. */
  paths: Map<string, Set<string>>;
}

export function literalsOf(config: Config): Literals {
  const names = new Set<string>();
  const paths = new Map<string, Set<string>>();
  /** By backend, the hosts that are sent to it. */
  const senders = new Map<string, string[]>();
  const send = (backend: string, hosts: string[]) =>
    senders.set(backend, [...(senders.get(backend) ?? []), ...hosts]);

  const read = (proxy: Section, owners: string[]) => {
    for (const line of [...(proxy.defaults?.lines ?? []), ...proxy.lines]) {
      const [keyword, target = ""] = line.words;
      const [, map] = MAP.exec(line.words.join(" ")) ?? [];
      for (const [key = "", value = ""] of (map && config.entriesIn(map)) || []) {
        for (const name of asNames([key])) names.add(name);
        send(value, asNames([key]));
      }
      for (const terms of conditionOf(line, proxy).alternatives) {
        for (const name of hostsIn(config, terms)) names.add(name);
        const required = terms.filter(({ negated }) => negated === line.words.includes("unless"));
        const only = hostsIn(config, required);
        const hosts = only.length > 0 ? only : owners;
        if (keyword === "use_backend" || keyword === "default_backend") send(target, hosts);
        for (const path of pathsIn(config, terms))
          for (const host of hosts) paths.set(host, (paths.get(host) ?? new Set<string>()).add(path));
      }
    }
  };
  const proxies = config.sections.filter(isProxy);
  for (const proxy of proxies) if (proxy.type !== "backend") read(proxy, [""]);
  for (const proxy of proxies) if (proxy.type === "backend") read(proxy, senders.get(proxy.name) ?? [""]);
  return { names, paths };
}

function hostsIn(config: Config, terms: Term[]): string[] {
  const tests = terms.flatMap((term) => term.tests.filter(testsName));
  return asNames(patternsOf(config, tests, ["str", "dom", "end", "beg"]));
}

function pathsIn(config: Config, terms: Term[]): string[] {
  const tests = terms.flatMap((term) =>
    term.tests.filter(([fetch = ""]) => /^(path|url)(?!_?p)/.test(fetch)),
  );
  const folders = patternsOf(config, tests, ["dir"]).map((folder) => `/${folder}/`.replace(/\/+/g, "/"));
  return [...patternsOf(config, tests, ["str", "beg"]), ...folders].filter((path) => path.startsWith("/"));
}

function patternsOf(config: Config, tests: string[][], methods: string[]): string[] {
  return tests.flatMap((words) => {
    const test = parseTest(words);
    if (!test || !methods.includes(test.method)) return [];
    const listed = test.files.flatMap((file) => config.entriesIn(file) ?? []);
    return [...test.patterns, ...listed.map(([pattern = ""]) => pattern)];
  });
}

export function asNames(patterns: string[]): string[] {
  return patterns
    .map((each) => each.toLowerCase().replace(/:\d+$/, ""))
    .filter((name) => HOST_NAME.test(name));
}
