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
  const http = (standard.length > 0 ? standard : plain).filter(({ proxy }) => speaksHttp(proxy));
  const sites = http.filter(({ proxy }) => !isStatusPage(proxy));
  return sites.length > 0 || standard.length === 0 ? sites : http;
}

export function isStatusPage(proxy: Section): boolean {
  const showsStatus = ({ words }: Line) =>
    words[0] === "stats" || words[0] === "monitor-uri" || words.includes("prometheus-exporter");
  const serves =
    inheritedLines(proxy, "default_backend", "use_backend", "server", "server-template").length > 0;
  return !serves && proxy.lines.some(showsStatus);
}
