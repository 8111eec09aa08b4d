import type { CertctlError } from "@certctl/core/api";
import { unclear } from "../errors.ts";
import { endpointsOf, isWildcard } from "./address.ts";
import { keepsName, parseTest, passes, testsHost, testsOf } from "./condition.ts";
import { inheritedLines, isProxy, type Line, linesOf, perSection, type Section } from "./lines.ts";
import type { Config } from "./model.ts";
import { valuesOf } from "./words.ts";

export const HTTP_PORT = 80;
export const HTTPS_PORT = 443;

/** One TCP address of a `bind` line. */
export interface Socket {
  proxy: Section;
  line: Line;
  /** As the line has it, with variables expanded. */
  address: string;
  /** A wildcard is given as its loopback address. */
  host: string;
  port: number;
  tls: boolean;
  /** The TCP frontend's socket, if one hands its connections to `line`. The address and port are then that socket's. */
  via?: Socket;
}

export function socketsOf({ sections, binds }: Config): Socket[] {
  const enabled = new Set(binds.map(({ at }) => at));
  return sections.filter(isProxy).flatMap((proxy) =>
    linesOf(proxy, "bind")
      .filter(({ at }) => enabled.has(at))
      .flatMap((line) =>
        (line.words[1] ?? "").split(",").flatMap((address) => {
          const [endpoint] = endpointsOf(address) ?? [];
          const tls = line.words.includes("ssl");
          return endpoint && "port" in endpoint ? { proxy, line, address, tls, ...endpoint } : [];
        }),
      ),
  );
}

export function proxiesOf(sockets: Socket[]): Section[] {
  return [...new Set(sockets.map(({ proxy }) => proxy))];
}

/** Whether a visitor who reaches one could reach the other under the same address. */
export function sharesAddress(a: Socket, b: Socket): boolean {
  return a.host === b.host || isWildcard(a.address) || isWildcard(b.address);
}

export function speaksHttp(proxy: Section): boolean {
  return inheritedLines(proxy, "mode").at(-1)?.words[1] === "http";
}

/** Whether browsers are its clients. A frontend in TCP mode may as well be a database's. */
export function isWeb({ sections }: Config, { proxy, line, tls, port }: Socket): boolean {
  if (speaksHttp(proxy)) return true;
  const backend = inheritedLines(proxy, "default_backend").at(-1)?.words[1];
  if (sections.some((each) => each.type === "backend" && each.name === backend && speaksHttp(each)))
    return true;
  return (
    tls && (port === HTTPS_PORT || valuesOf(line.words, "alpn").some((list) => list.includes("http/1.1")))
  );
}

/** A proxy's tests of the Host header. Plain names are in a set, since there may be thousands. */
const hostTestsOf = perSection((proxy) => {
  const exact = new Set<string>();
  const loose: string[][] = [];
  const tests = proxy.lines.flatMap((line) =>
    line.words[0] === "acl" ? [line.words.slice(2)] : testsOf(line, proxy),
  );
  for (const words of tests.filter(testsHost)) {
    const test = parseTest(words);
    if (test?.method !== "str" || !keepsName(test.converters)) loose.push(words);
    else for (const each of test.patterns) exact.add(test.ignoreCase ? each.toLowerCase() : each);
  }
  const stranger = { name: "unclaimed.invalid", isChallenge: false };
  return { exact, loose: loose.filter((test) => !passes(test, stranger)) };
});

/** Whether the proxy has a test for this host in particular. */
export function claims(proxy: Section, name: string): boolean {
  const { exact, loose } = hostTestsOf(proxy);
  return exact.has(name) || loose.some((test) => passes(test, { name, isChallenge: false }));
}

/** The sockets that may take the sites' plain HTTP: those on port 80, or failing that on any port. */
export function plainSockets(sockets: Socket[]): Socket[] {
  const plain = sockets.filter(({ tls }) => !tls);
  const standard = plain.filter(({ port }) => port === HTTP_PORT);
  return (standard.length > 0 ? standard : plain.filter(({ proxy }) => !isStatusPage(proxy))).filter(
    ({ proxy }) => speaksHttp(proxy),
  );
}

/** Those of them that serve these names. Empty when there are none, or no telling which. */
export function siteSockets(sockets: Socket[], names: string[]): Socket[] {
  const candidates = plainSockets(sockets);
  const named = candidates.filter(({ proxy }) => names.some((name) => claims(proxy, name)));
  if (named.length > 0 && named.every(({ port }) => port === HTTP_PORT)) return named;
  return [named, candidates].find((some) => proxiesOf(some).length === 1) ?? [];
}

/** Says why `siteSockets` found none. */
export function noFrontend(sockets: Socket[], [name = ""]: string[], lack: string): CertctlError {
  const because = (why: string, among: Socket[], hint: string) => {
    const lines = proxiesOf(among).map((proxy) => `${proxy.at}: ${proxy.type} ${proxy.name}`);
    return unclear(`${lack}, and ${why}`, `${hint}, then run the command again with --edit-config.`, lines);
  };
  const candidates = plainSockets(sockets);
  if (candidates.length > 0) {
    const test = name.startsWith("*") ? `hdr_end(host) -i ${name.slice(1)}` : `hdr(host) -i ${name}`;
    const hint = `Make sure that only the right one tests for the name, as with the line "acl certctl_site ${test}"`;
    return because(`more than one frontend could be the one for ${name}`, candidates, hint);
  }
  const raw = sockets.filter(({ tls, proxy }) => !tls && !speaksHttp(proxy));
  const standard = raw.filter(({ port }) => port === HTTP_PORT);
  if (raw.length > 0) {
    const hint =
      'Set "mode http" in the frontend that takes HTTP (on port 80, or add one) and in its backends';
    const among = standard.length > 0 ? standard : raw;
    return because("a frontend in TCP mode cannot tell requests apart", among, hint);
  }
  const hint = 'Add a frontend with "mode http", "bind :80" and the "default_backend" of your site';
  return because("no frontend takes plain HTTP", [], hint);
}

export function isStatusPage(proxy: Section): boolean {
  const showsStatus = ({ words }: Line) =>
    words[0] === "stats" || words[0] === "monitor-uri" || words.includes("prometheus-exporter");
  const serves =
    inheritedLines(proxy, "default_backend", "use_backend", "server", "server-template").length > 0;
  return !serves && proxy.lines.some(showsStatus);
}
