import { basename, dirname } from "node:path";
import { stringify } from "yaml";
import type { AcmeOptions } from "../api/certificates.ts";
import type { InstallOptions, TargetType } from "../api/targets.ts";
import { type Context, isShared, pluginFor } from "../context.ts";
import { snapshotOf } from "../host/snapshot.ts";
import { type Binding, casOf, type Target, type Validation } from "../model/binding.ts";
import { type CertificateRecord, orderedNames, type Request } from "../model/certificate.ts";
import { toRecordName } from "../model/record-name.ts";
import { identitiesOf } from "../x509/certificate.ts";
import { parseIdentity } from "../x509/identity.ts";
import { formatSubject } from "../x509/subject.ts";
import type { EntryOptions } from "./file.ts";
import { withConsent } from "./print-consent.ts";

// The records as the options that would make them.

export async function printState(live: Context, format: "yaml" | "json" = "yaml"): Promise<string> {
  const context = { ...live, host: snapshotOf(live.host) };
  const certificates: EntryOptions[] = [];
  for await (const { id: name, data } of context.records.certificates.all()) {
    const binding = (await context.records.bindings.get(name))?.data;
    const entry = entryFor(context, name, data, binding);
    if (binding)
      certificates.push(await withConsent(context, { name, request: data.request }, binding, entry));
    else if (!isShared(context)) certificates.push(entry);
  }
  if (format === "json") return `${JSON.stringify({ certificates }, null, 2)}\n`;
  // As YAML 1.1, so that a word such as `no` is quoted.
  return stringify({ certificates }, { version: "1.1", lineWidth: 0, aliasDuplicateObjects: false });
}

function entryFor(
  context: Context,
  name: string,
  record: CertificateRecord,
  binding: Binding | undefined,
): EntryOptions {
  const names = (record.request.issuer.type === "acme" ? orderedNames : identitiesOf)(record.request);
  return {
    names,
    name: name === toRecordName(names[0] ?? "") ? undefined : name,
    ...(issuingOf(record, names, binding?.validation) ?? { name, external: true }),
    deployHook: binding?.deployHook?.command,
    install: binding?.targets.length
      ? binding.targets.map((target) => targetFor(context, target))
      : undefined,
  };
}

/** Undefined for a certificate that a file cannot order: one that is imported, or that a program or another host validates. */
function issuingOf(
  { request, reuseKey, fleet, fallback }: CertificateRecord,
  names: string[],
  validation: Validation | undefined,
): Partial<EntryOptions> | undefined {
  const { issuer, keyType, usages, lifetimeSeconds } = request;
  const client = usages.includes("client") || undefined;
  const common = {
    keyType: keyType === "p256" ? undefined : keyType,
    reuseKey,
    client,
    server: (client && usages.includes("server")) || undefined,
  };
  if (issuer.type === "imported") return undefined;
  if (issuer.type !== "acme") {
    const lifetime = lifetimeSeconds === undefined ? undefined : durationOf(lifetimeSeconds);
    const subject = subjectOf(request, { names, ...common });
    return {
      ...common,
      ...(issuer.type === "ca" ? { ca: issuer.ca } : { selfSigned: true }),
      subject,
      lifetime,
    };
  }
  if (
    !validation ||
    validation.solver.type === "library" ||
    Boolean(fleet) !== (validation.solver.type === "fleet")
  )
    return undefined;
  const { directory, profile, preferredChain } = issuer;
  const { dnsResolver, dnsTimeoutSeconds, preHook, postHook, rehearseHooks } = validation;
  const fallbackDirectory = fallback?.issuer.type === "acme" ? fallback.issuer.directory : undefined;
  const dnsTimeout = dnsTimeoutSeconds === undefined ? undefined : durationOf(dnsTimeoutSeconds);
  return {
    ...common,
    acme: {
      directory,
      agreeTos: true,
      profile,
      preferredChain,
      fallbackDirectory,
      ...solverOf(validation),
      dnsResolver,
      dnsTimeout,
      preHook,
      postHook,
      rehearseHooks,
    },
  };
}

/** Only a subject that the names would not give by themselves. */
function subjectOf({ subject }: Request, options: Parameters<typeof parseIdentity>[0]): string | undefined {
  return formatSubject(parseIdentity(options).subject) === formatSubject(subject)
    ? undefined
    : formatSubject(subject);
}

/** Nothing for one that is read from the server's configuration, which an entry without a solver goes on doing. */
function solverOf({ solver, traced }: Validation): AcmeOptions {
  if (traced) return {};
  switch (solver.type) {
    case "standalone":
      return {
        standalone: true,
        httpPort: solver.port === 80 ? undefined : solver.port,
        httpAddress: solver.address,
      };
    case "tls-alpn":
      return { tlsAlpn: true, tlsPort: solver.port === 443 ? undefined : solver.port };
    case "webroot": {
      const [root, another] = new Set(Object.values(solver.webroots));
      return solver.flat ? {} : { webroot: another ? solver.webroots : root };
    }
    case "dns-hook":
      return { dnsHook: solver.command };
    case "dns-rfc2136":
      return { dnsRfc2136: { server: solver.server, keyFile: solver.keyFile, zone: solver.zone } };
    case "dns-provider":
      return { dns: solver.provider, dnsCredentials: solver.credentials };
    case "fleet":
      return { fleet: true };
    default:
      return {};
  }
}

function targetFor(context: Context, target: Target): InstallOptions {
  const { files, server, reloadCmd, verify, verifyTimeoutSeconds, uid, gid, mode, inPlace, replaceLinks } =
    target;
  const { options } = pluginFor(context, target.type);
  const pathOf = (role: string) => files.find((file) => file.role === role)?.path;
  const first = files[0]?.path ?? "";
  // Files with other names are where the server's configuration says, and are found there again.
  const isFolder = basename(first) === "fullchain.pem" && pathOf("key") === `${dirname(first)}/privkey.pem`;
  const oneOrMore = (list: string[]) => (list.length > 1 ? list : list[0]);
  return {
    type: target.type as TargetType,
    container: server.container,
    config: oneOrMore(server.config),
    dir: options.dir && isFolder ? dirname(first) : undefined,
    pem: options.pem && first,
    socket: typeof server.socket === "string" ? server.socket : undefined,
    reloadCmd,
    checkCmd: target.checkCmd,
    verify,
    verifyTimeout: verifyTimeoutSeconds === undefined ? undefined : durationOf(verifyTimeoutSeconds),
    owner: target.owner ?? uid,
    group: target.group ?? gid,
    mode: mode?.toString(8).padStart(3, "0"),
    caFile: pathOf("ca-bundle"),
    crlFile: pathOf("crl"),
    ca: oneOrMore(casOf(target)),
    inPlace,
    replaceLinks,
  };
}

function durationOf(seconds: number): string {
  const [unit, size] = (
    [
      ["d", 86_400],
      ["h", 3600],
      ["m", 60],
    ] as const
  ).find(([, each]) => seconds % each === 0) ?? ["s", 1];
  return `${seconds / size}${unit}`;
}
