import { type Endpoint, endpointsOf, isDatagram, isWildcard, quicPortsOf } from "./address.ts";
import { BoundAddresses } from "./bound.ts";
import { Globals } from "./globals.ts";
import {
  inheritedLines,
  isDisabled,
  type Line,
  linesOf,
  type ReadContext,
  readSections,
  type Section,
} from "./lines.ts";
import type { Bind, ClientOptions, Config, Crt } from "./model.ts";
import { References } from "./references.ts";
import { isKnown, spell, valuesOf } from "./words.ts";

const DEFAULT_BUFFER_SIZE = 16384;
/** The lines that take a server's options, with which HAProxy is the TLS client. */
const SERVER_KEYWORDS = ["server", "default-server", "server-template", "nameserver"];
/** We enter no network namespace, send no NetScaler header and sign no TCP segments. */
const CLOSED_TO_US = ["namespace", "accept-netscaler-cip", "tcp-md5sig"];

export async function readConfig(paths: readonly string[], context: ReadContext): Promise<Config> {
  const sections = await readSections(paths, context);
  const globals = new Globals();
  const references = new References(context, globals);
  const bound = new BoundAddresses(context.host, sections);
  const binds = sections.flatMap((section) => {
    if (section.type === "crt-store") references.store(section);
    for (const line of section.lines) {
      const [keyword = "", value = ""] = line.words;
      if (section.type === "global") globals.lines.push(line);
      if (keyword === "httpclient.ssl.ca-file") references.trustFile(value, "", line);
      if (!SERVER_KEYWORDS.includes(keyword)) continue;
      for (const crt of references.follow(line).crts) crt.towardsBackends = true;
    }
    return bindsOf(section, globals, references, bound);
  });
  const adminSockets = globals.lines.flatMap((line) => {
    const [stats, socket, address = "", ...options] = line.words;
    const isAdmin = stats === "stats" && socket === "socket" && valuesOf(options, "level").at(-1) === "admin";
    if (!isAdmin || line.undecided || options.includes("ssl")) return [];
    return reach(address, line, globals, references)?.slice(0, 1) ?? [];
  });
  const pidLine = globals.line("pidfile");
  const pidFile = pidLine?.words[1];

  return {
    host: context.host,
    sections,
    binds,
    bound,
    adminSockets,
    pidFile: pidLine && pidFile && isKnown(pidFile) ? references.pathOf(pidFile, pidLine) : undefined,
    crts: references.crts,
    caFiles: references.caFiles,
    unresolved: references.unresolved,
    usesCwd: references.usesCwd,
    bufferSize: Number(globals.value("tune.bufsize")) || DEFAULT_BUFFER_SIZE,
    keyFiles: globals.keyFiles(),
  };
}

function bindsOf(section: Section, globals: Globals, references: References, bound: BoundAddresses): Bind[] {
  const filesOn = (keyword: string) =>
    section.lines.filter(({ words }) => words[0] === keyword).map((line) => references.follow(line));
  const disabled = isDisabled(section);
  const expectsProxy = [...section.lines, ...inheritedLines(section, "tcp-request")].some(
    ({ words }) => words[0] === "tcp-request" && words.includes("expect-proxy"),
  );
  // A peers section may give its bind's options on a line of their own.
  const common = linesOf(section, "default-bind").flatMap(({ words }) => words.slice(1));
  const defaults = filesOn("default-bind");
  const first = defaults.flatMap(({ crts }) => crts);
  // HAProxy loads these after the bind's own files, and from the last line to the first.
  const last = filesOn("ssl-f-use")
    .reverse()
    .flatMap(({ crts }) => crts);

  return section.lines.flatMap((line) => {
    const [keyword, addresses = "", ...own] = line.words;
    if (keyword !== "bind") return [];
    const followed = references.follow(line);
    const crts = [...first, ...followed.crts, ...last];
    const clients: ClientOptions = Object.assign({}, ...[...defaults, followed].map((each) => each.clients));
    if (disabled || line.undecided) return [];
    return bindAt(
      line,
      { addresses, options: [...common, ...own], crts, clients, expectsProxy, bound },
      globals,
      references,
    );
  });
}

interface BindParts {
  addresses: string;
  options: string[];
  crts: Crt[];
  clients: ClientOptions;
  /** Whether a rule asks some connections for the PROXY protocol. */
  expectsProxy: boolean;
  bound: BoundAddresses;
}

function bindAt(line: Line, parts: BindParts, globals: Globals, references: References): Bind {
  const { options, crts, clients, expectsProxy, bound } = parts;
  const addresses = parts.addresses.split(",");
  const withDefaults = [...globals.all("ssl-default-bind-options"), ...options];
  const quicPorts = addresses.flatMap(quicPortsOf);
  const bind: Bind = {
    at: line.at,
    // QUIC turns TLS on by itself.
    ssl: options.includes("ssl") || quicPorts.length > 0,
    endpoints: [],
    unreachable: [],
    quicPorts: globals.allowsQuic() ? quicPorts : [],
    proxyProtocol: options.includes("accept-proxy") || (expectsProxy ? undefined : false),
    strictSni: withDefaults.lastIndexOf("strict-sni") > withDefaults.lastIndexOf("no-strict-sni"),
    generates: options.includes("generate-certificates"),
    clients,
    crts,
  };
  const [device = "lo"] = valuesOf(options, "interface");
  const isClosed = CLOSED_TO_US.some((option) => options.includes(option));
  for (const address of addresses.filter((each) => !isDatagram(each))) {
    const apart = isClosed || (device !== "lo" && isWildcard(address));
    const endpoints = apart
      ? undefined
      : reach(address, line, globals, references)?.map((each) =>
          "path" in each ? each : bound.wayTo(address, each, options),
        );
    if (endpoints?.every((each) => each !== undefined)) bind.endpoints.push(...endpoints);
    else bind.unreachable.push(spell(address));
  }
  return bind;
}

function reach(
  address: string,
  line: Line,
  globals: Globals,
  references: References,
): Endpoint[] | undefined {
  const [prefix] = valuesOf(globals.all("unix-bind"), "prefix");
  // Sockets are bound after parsing, when `default-path` no longer applies.
  const atStart = { ...line, folder: undefined };
  return endpointsOf(address, prefix)?.map((endpoint) =>
    "path" in endpoint ? { path: references.pathOf(endpoint.path, atStart) } : endpoint,
  );
}
