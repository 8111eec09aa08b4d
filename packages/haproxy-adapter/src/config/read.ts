import { resolve } from "node:path";
import { CertctlError } from "@certctl/core/api";
import { type Endpoint, endpointsOf, isDatagram, isWildcard, quicPortsOf } from "./address.ts";
import { type WayTo, waysInto } from "./bound.ts";
import { Globals } from "./globals.ts";
import {
  inheritedLines,
  isDisabled,
  type Line,
  linesOf,
  type ReadContext,
  readLines,
  readSections,
  type Section,
} from "./lines.ts";
import type { Bind, ClientOptions, Config } from "./model.ts";
import { configFiles } from "./paths.ts";
import { References } from "./references.ts";
import { isKnown, spell, valuesOf } from "./words.ts";

const DEFAULT_BUFFER_SIZE = 16384;
/** The lines that take a server's options, with which HAProxy is the TLS client. */
const SERVER_KEYWORDS = ["server", "default-server", "server-template", "nameserver"];
/** We enter no network namespace, send no NetScaler header and sign no TCP segments. */
const CLOSED_TO_US = ["namespace", "accept-netscaler-cip", "tcp-md5sig"];

interface Reading {
  globals: Globals;
  references: References;
  wayTo: WayTo;
}

export async function readConfig(paths: readonly string[], context: ReadContext): Promise<Config> {
  const files = configFiles(context.host, paths);
  const sections = await readSections(files, context);
  const globals = new Globals();
  const references = new References(context, globals);
  const wayTo = waysInto(context.host, sections);
  const reading = { globals, references, wayTo };
  const binds = sections.flatMap((section) => {
    if (section.type === "crt-store") references.store(section);
    for (const line of section.lines) {
      const [keyword = "", value = ""] = line.words;
      if (section.type === "global") globals.lines.push(line);
      if (keyword === "httpclient.ssl.ca-file") references.trustFile(value, "", line);
      if (!SERVER_KEYWORDS.includes(keyword)) continue;
      for (const crt of references.follow(line).crts) crt.towardsBackends = true;
    }
    return bindsOf(section, reading);
  });
  const adminSockets = globals.lines.flatMap((line) => {
    const [stats, socket, address = "", ...options] = line.words;
    const isAdmin = stats === "stats" && socket === "socket" && valuesOf(options, "level").at(-1) === "admin";
    if (!isAdmin || line.undecided || options.includes("ssl")) return [];
    return reach(address, line, reading)?.slice(0, 1) ?? [];
  });
  const pidLine = globals.line("pidfile");
  const pidFile = pidLine?.words[1];

  return {
    host: context.host,
    files,
    sections,
    binds,
    wayTo,
    entriesIn: entryReader(context),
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

function entryReader({ host, cwd }: ReadContext): Config["entriesIn"] {
  const known = new Map<string, string[][] | undefined>();
  const read = (path: string) =>
    readLines(host, path)
      .map((line) => line.trim().split(/\s+/))
      .filter(([first]) => first && !first.startsWith("#"));
  return (file) => {
    try {
      if (!known.has(file)) known.set(file, isKnown(file) ? read(resolve(cwd, file)) : undefined);
    } catch (error) {
      if (!(error instanceof CertctlError)) throw error;
      known.set(file, undefined);
    }
    return known.get(file);
  };
}

function bindsOf(section: Section, reading: Reading): Bind[] {
  const { references } = reading;
  const filesOn = (keyword: string) =>
    section.lines.filter(({ words }) => words[0] === keyword).map((line) => references.follow(line));
  const disabled = isDisabled(section);
  const speaksHttp = inheritedLines(section, "mode").at(-1)?.words[1] === "http";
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
    const [keyword, , ...own] = line.words;
    if (keyword !== "bind") return [];
    const followed = references.follow(line);
    const crts = [...first, ...followed.crts, ...last];
    const clients: ClientOptions = Object.assign({}, ...[...defaults, followed].map((each) => each.clients));
    if (disabled || line.undecided) return [];
    return bindAt(line, { options: [...common, ...own], crts, clients, expectsProxy, speaksHttp }, reading);
  });
}

interface BindParts extends Pick<Bind, "crts" | "clients" | "speaksHttp"> {
  options: string[];
  /** Whether a rule asks some connections for the PROXY protocol. */
  expectsProxy: boolean;
}

function bindAt(
  line: Line,
  { options, crts, clients, expectsProxy, speaksHttp }: BindParts,
  reading: Reading,
): Bind {
  const { globals, wayTo } = reading;
  const addresses = (line.words[1] ?? "").split(",");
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
    options: withDefaults,
    strictSni: withDefaults.lastIndexOf("strict-sni") > withDefaults.lastIndexOf("no-strict-sni"),
    generates: options.includes("generate-certificates"),
    clients,
    ticketKeys:
      options.includes("tls-ticket-keys") &&
      withDefaults.lastIndexOf("tls-tickets") >= withDefaults.lastIndexOf("no-tls-tickets"),
    ignoredErrors: valuesOf(options, "crt-ignore-err").find((list) =>
      /(^|,)(all|23|X509_V_ERR_CERT_REVOKED)(,|$)/.test(list),
    ),
    speaksHttp,
    crts,
  };
  const [device = "lo"] = valuesOf(options, "interface");
  const isClosed = CLOSED_TO_US.some((option) => options.includes(option));
  for (const address of addresses.filter((each) => !isDatagram(each))) {
    const apart = isClosed || (device !== "lo" && isWildcard(address));
    const endpoints = apart
      ? undefined
      : reach(address, line, reading)?.map((each) => ("path" in each ? each : wayTo(address, each, options)));
    if (endpoints?.every((each) => each !== undefined)) bind.endpoints.push(...endpoints);
    else bind.unreachable.push(spell(address));
  }
  return bind;
}

function reach(address: string, line: Line, { globals, references }: Reading): Endpoint[] | undefined {
  const [prefix] = valuesOf(globals.all("unix-bind"), "prefix");
  // Sockets are bound after parsing, when `default-path` no longer applies.
  const atStart = { ...line, folder: undefined };
  return endpointsOf(address, prefix)?.map((endpoint) =>
    "path" in endpoint ? { path: references.pathOf(endpoint.path, atStart) } : endpoint,
  );
}
