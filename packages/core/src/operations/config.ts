import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { resolve } from "node:path";
import type { ServerConfigOptions } from "../api/server-config.ts";
import { challengePort } from "../challenges/own-route.ts";
import { type Context, isShared, ownFolder } from "../context.ts";
import { holdsKey } from "../deploy/files/material.ts";
import type { Binding } from "../model/binding.ts";
import { checkRecordName, toRecordName } from "../model/record-name.ts";
import { loadCertificate, resolveName } from "../reconcile/certificates.ts";
import type { CertificatePaths, SiteConfig, Template } from "../seams/adapter.ts";
import { checkPort, parseAddress } from "../system/address.ts";
import { invalidOption } from "../system/failure.ts";
import { shellQuote } from "../system/process.ts";
import { oneOf } from "../system/spelling.ts";
import { isHostName, normalizeName } from "../x509/names.ts";

interface Printer {
  type: string;
  template: Template;
}

const WEBROOT = "/var/www/acme";

/**
 * Prints a server configuration, headed by the commands that create its files. The certificate need not
 * exist.
 */
export async function serverConfig(
  context: Context,
  type: string,
  given: string,
  options: ServerConfigOptions = {},
): Promise<string> {
  const servers = await withTemplates(context);
  const template = servers.get(type);
  if (!template)
    throw invalidOption(`There is no configuration for "${type}"`, `Use ${oneOf([...servers.keys()])}.`);
  checkOptions(options);
  template.checkOptions(options);
  const server = { type, template };
  const absolute = (path: string | undefined) => (path ? resolve(path) : undefined);
  const { name, names, binding, exists } = await findSite(context, given, options);
  const files = pathsFor(context, server, name, binding, absolute(options[template.option]));
  const upstreams = (options.upstreams ?? []).map((each) => parseAddress(each));
  const client =
    options.upstreamCert === undefined ? undefined : await resolveName(context, options.upstreamCert);
  const clientFiles =
    client === undefined
      ? undefined
      : pathsFor(context, server, client, (await context.records.bindings.get(client))?.data);
  const site: SiteConfig = {
    ...options,
    name,
    names,
    files,
    runDir: absolute(options.runDir),
    clientCa: absolute(options.clientCa),
    clientCrl: absolute(options.clientCrl),
    httpPort: checkPort(options.httpPort ?? 80),
    httpsPort: checkPort(options.httpsPort ?? 443),
    challenge: challengeRoute(context, template, options, binding),
    upstreams,
    upstreamTls: options.upstreamCa
      ? {
          ca: resolve(options.upstreamCa),
          serverName: normalizeName(options.upstreamName ?? upstreams[0]?.host ?? ""),
          client: clientFiles,
        }
      : undefined,
  };

  const commands = await commandsFor(context, server, site, exists, options, client);
  const steps = commands.map((words) => `#   certctl ${words.map(shellQuote).join(" ")}\n`).join("");
  const caution = site.runDir
    ? ""
    : `# For a new site. One that is there already needs only: certctl issue ... --${type} --edit-config\n`;
  return `${caution}# Printed by \`certctl config\`. Save it${site.runDir ? " as FILE" : ""}, then run:\n${steps}\n${template.render(site)}`;
}

/** The commands that put in place every file that the configuration names. */
async function commandsFor(
  context: Context,
  { type, template }: Printer,
  site: SiteConfig,
  exists: boolean,
  options: ServerConfigOptions,
  client?: string,
): Promise<string[][]> {
  const { name, names, clientCa, clientCrl, upstreamTls } = site;
  const flag = (word: string, value: string | undefined) => (value ? [word, value] : []);
  const config = flag("--config", site.runDir && "FILE");
  const caFiles = [...flag("--ca-file", clientCa), ...flag("--crl-file", clientCrl)];
  const hasCa = (await context.records.authorities.ids()).length > 0;
  const commands: string[][] = !hasCa && (clientCa || upstreamTls) ? [["ca", "init"]] : [];
  if (upstreamTls && upstreamTls.ca !== clientCa && !existsSync(upstreamTls.ca))
    commands.push(["ca", "export", "--out", upstreamTls.ca]);
  if (client && upstreamTls?.client) {
    const { certificate } = upstreamTls.client;
    commands.push([
      "install",
      client,
      type,
      ...config,
      `--${template.option}`,
      template.placeOf(certificate),
    ]);
  }
  if (exists) return [...commands, ["install", name, type, ...config, ...caFiles]];

  const isWildcard = names.some((each) => each.startsWith("*."));
  const isPrivate = !options.webroot && !options.challengePort && (hasCa || clientCa !== undefined);
  const issuer = isPrivate
    ? []
    : [
        "--acme",
        ...(isShared(context) && !options.webroot && !isWildcard ? ["--fleet"] : []),
        ...flag("--dns-hook", isWildcard ? "COMMAND" : undefined),
      ];
  const naming = flag("--name", name === toRecordName(names[0] ?? "") ? undefined : name);
  return [...commands, ["issue", ...names, ...naming, ...issuer, `--${type}`, ...config, ...caFiles]];
}

function checkOptions(options: ServerConfigOptions): void {
  const { listen, upstreams = [], upstreamCa, clientCa, healthPath } = options;
  const faults: [unknown, string, string][] = [
    [
      listen !== undefined && !isIP(listen),
      `"${listen}" is not an IP address`,
      "Give --listen one, such as 127.0.0.1.",
    ],
    [options.clientCrl && !clientCa, "A CRL needs its CA", "Add --client-ca."],
    [
      (options.upstreamCert || options.upstreamName) && !upstreamCa,
      "TLS to the backends needs their CA",
      "Add --upstream-ca.",
    ],
    [
      (upstreamCa || options.sticky || options.grpc || healthPath) && upstreams.length === 0,
      "There is no backend",
      "Add --upstream HOST:PORT.",
    ],
    [
      options.webroot && options.challengePort,
      "Challenges have one route",
      "Give --webroot or --challenge-port.",
    ],
    // These paths also go into a comment, which a line break would end.
    [/\p{Cc}/u.test(Object.values(options).join("")), "An option holds a control character", "Remove it."],
  ];
  const fault = faults.find(([applies]) => applies);
  if (fault) throw invalidOption(fault[1], fault[2]);
}

async function findSite(context: Context, given: string, options: ServerConfigOptions) {
  const stored = await resolveName(context, given).catch(() => undefined);
  const own = stored && (await loadCertificate(context, stored)).data.request.names;
  const names = (options.names?.length ? options.names : own || [given])
    .map(normalizeName)
    .filter(isHostName);
  if (names.length === 0) throw invalidOption(`${given} has no host name`, "Give a server's certificate.");
  const name = stored ?? (options.names?.length ? checkRecordName(given) : toRecordName(names[0] ?? ""));
  return {
    name,
    names,
    exists: stored !== undefined,
    binding: (await context.records.bindings.get(name))?.data,
  };
}

function pathsFor(
  context: Context,
  { type, template }: Printer,
  name: string,
  binding: Binding | undefined,
  chosen?: string,
): CertificatePaths {
  const installed = chosen ? undefined : binding?.targets.find((target) => target.type === type)?.files;
  const [certificate, key] = [installed?.[0], installed?.find(({ role }) => holdsKey(role))];
  if (certificate && key) return { certificate: certificate.path, key: key.path };
  return template.pathsAt(chosen ?? template.placeIn(ownFolder(context, type), name));
}

function challengeRoute(
  context: Context,
  template: Template,
  options: ServerConfigOptions,
  binding?: Binding,
): SiteConfig["challenge"] {
  const loopback = (port: number, host = "127.0.0.1") => ({ host, port: checkPort(port) });
  const solver = binding?.validation?.solver;
  if (options.challengePort !== undefined) return loopback(options.challengePort);
  if (options.webroot) return { webroot: resolve(options.webroot) };
  if (solver?.type === "standalone" && solver.port !== (options.httpPort ?? 80))
    return loopback(solver.port, solver.address);
  if (!template.servesFolders || solver?.type === "fleet") return loopback(challengePort());
  if (solver?.type === "webroot") return { webroot: Object.values(solver.webroots)[0] ?? WEBROOT };
  if (isShared(context)) return loopback(challengePort());
  return { webroot: options.runDir ? resolve(options.runDir) : WEBROOT };
}

/** The kinds of server that have a configuration of their own. */
export async function withTemplates({ adapters, host }: Context): Promise<Map<string, Template>> {
  const templates = new Map<string, Template>();
  for (const { type, load } of adapters) {
    const { template } = (await load())(host);
    if (template) templates.set(type, template);
  }
  return templates;
}
