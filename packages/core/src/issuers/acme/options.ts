import { isIP } from "node:net";
import { resolve } from "node:path";
import { isKnownCa, isStaging, resolveDirectory } from "../../acme/directories.ts";
import type { AcmeOptions } from "../../api/certificates.ts";
import { CertctlError } from "../../api/errors.ts";
import type { Solver } from "../../api/solver.ts";
import { parseDnsServer, parseResolver, parseZone } from "../../dns/spelling.ts";
import type { SolverSettings, Validation } from "../../model/binding.ts";
import type { Request } from "../../model/certificate.ts";
import type { Setup } from "../../seams/issuer.ts";
import { checkPort, formatAddress } from "../../system/address.ts";
import { invalidOption } from "../../system/failure.ts";
import { readInput, readSecretFile } from "../../system/input.ts";
import { parseDuration, SECOND } from "../../system/time.ts";
import { kindOf, normalizeName } from "../../x509/names.ts";
import { readCertificates } from "../../x509/reader.ts";

// The ACME options of `issue`, checked before anything is asked of a CA.

export function parseSetup({ agreeTos, email, eab, directoryCa }: AcmeOptions): Setup {
  return {
    agreeTos,
    email: email === undefined ? undefined : checkEmail(email),
    eab: eab && { kid: eab.kid, key: readEabKey(eab.keyFile) },
    roots: directoryCa === undefined ? undefined : readRoots(directoryCa),
  };
}

/** Undefined when none is named, and false when the stored one is to be dropped. */
export function parseFallback(
  options: AcmeOptions,
  first: string,
): { issuer: Request["issuer"]; setup: Setup } | false | undefined {
  const { fallbackDirectory, fallbackEab: eab, fallbackDirectoryCa } = options;
  if (!fallbackDirectory && (eab || fallbackDirectoryCa))
    throw invalidOption("There is no fallback CA for these settings", "Add --fallback-directory.");
  if (!fallbackDirectory) return fallbackDirectory === undefined ? undefined : false;
  const directory = resolveDirectory(fallbackDirectory);
  if (directory === first)
    throw invalidOption("The fallback is the same CA as the first", "Give --fallback-directory another one.");
  if (isStaging(directory) && !isStaging(first))
    throw invalidOption(
      "No client would trust a certificate from that fallback",
      "Give --fallback-directory a CA that is not for staging.",
    );
  // Two private CAs of one company often share a root. A public one never has it.
  const directoryCa = fallbackDirectoryCa ?? (isKnownCa(directory) ? undefined : options.directoryCa);
  return { issuer: { type: "acme", directory }, setup: parseSetup({ ...options, eab, directoryCa }) };
}

export function readRoots(path: string): string[] {
  return readCertificates(readInput(path), path).map(({ pem }) => pem);
}

export function checkEmail(email: string): string {
  if (kindOf(email) === "email") return normalizeName(email);
  throw invalidOption(`"${email}" is not an e-mail address`, "Give one such as ops@example.com.", email);
}

function readEabKey(path: string): string {
  const key = readSecretFile(path).trim();
  if (/^[\w+/-]+={0,2}$/.test(key)) return key;
  throw new CertctlError("INVALID_FILE", `${path} does not hold a key in base64url`, {
    hint: "Save the HMAC key in it exactly as the CA shows it.",
  });
}

/** The solver that the options name, if they name one. */
export function parseSolver(options: AcmeOptions, names: readonly string[]): SolverSettings | undefined {
  const { webroot, dnsHook, dnsRfc2136, httpPort, httpAddress, solver } = options;
  if (httpAddress !== undefined && !isIP(httpAddress)) {
    throw invalidOption(
      `"${httpAddress}" is not an IP address`,
      "Give --http-address one, such as 127.0.0.1.",
      httpAddress,
    );
  }
  const named: (SolverSettings | false | undefined)[] = [
    (options.standalone || httpPort !== undefined || httpAddress !== undefined) && {
      type: "standalone",
      port: checkPort(httpPort ?? 80),
      address: httpAddress,
    },
    (options.tlsAlpn || options.tlsPort !== undefined) && {
      type: "tls-alpn",
      port: checkPort(options.tlsPort ?? 443),
    },
    webroot !== undefined && { type: "webroot", webroots: mapWebroots(webroot, names) },
    dnsHook !== undefined && { type: "dns-hook", command: checkDnsHook(dnsHook) },
    dnsRfc2136 && parseRfc2136(dnsRfc2136),
    parseProvider(options),
    options.fleet && { type: "fleet" },
    solver && { type: "library", name: solver.name || solver.type },
  ];
  const [first, second] = named.filter((each) => !!each);
  if (!second) return first;
  throw invalidOption(
    `Challenges are answered in one way, not by both ${first?.type} and ${second.type}`,
    "Give only one of --standalone (or its --http-port), --tls-alpn, --webroot, --dns, --dns-hook, --dns-rfc2136 and --fleet.",
  );
}

function parseProvider({ dns, dnsCredentials }: AcmeOptions): SolverSettings | undefined {
  if (dns !== undefined)
    return {
      type: "dns-provider",
      provider: dns,
      credentials: dnsCredentials ? resolve(dnsCredentials) : undefined,
    };
  if (dnsCredentials === undefined) return undefined;
  throw invalidOption(
    "There is no DNS provider for these credentials",
    "Add --dns with the provider's name.",
  );
}

function checkDnsHook(command: string): string {
  if (command.trim()) return command;
  throw invalidOption(
    "The DNS hook is empty",
    "Give --dns-hook the command that adds and removes TXT records.",
  );
}

function parseRfc2136({ server, keyFile, zone }: NonNullable<AcmeOptions["dnsRfc2136"]>): SolverSettings {
  if (!server || !keyFile) {
    throw invalidOption(
      "A dynamic update needs a server and a key file",
      "Give both --dns-rfc2136 and --dns-rfc2136-key-file.",
    );
  }
  return {
    type: "dns-rfc2136",
    server: formatAddress(parseDnsServer(server)),
    keyFile: resolve(keyFile),
    zone: zone === undefined ? undefined : parseZone(zone),
  };
}

function mapWebroots(
  webroot: string | Record<string, string>,
  names: readonly string[],
): Record<string, string> {
  const given =
    typeof webroot === "string"
      ? undefined
      : new Map(Object.entries(webroot).map(([name, root]) => [normalizeName(name), root]));
  return Object.fromEntries(
    names.map((name) => {
      const root = typeof webroot === "string" ? webroot : given?.get(name);
      if (!root)
        throw invalidOption(
          `No webroot is given for ${name}`,
          "Give one folder for all names, or one for each.",
        );
      return [name, resolve(root)];
    }),
  );
}

/** Hooks and DNS settings that are not given again are kept. An empty hook clears one. */
export function toValidation(options: AcmeOptions, solver: SolverSettings, kept?: Validation): Validation {
  const { dnsTimeout, dnsResolver = kept?.dnsResolver } = options;
  return {
    solver,
    dnsResolver: dnsResolver ? formatAddress(parseResolver(dnsResolver)) : undefined,
    dnsTimeoutSeconds:
      dnsTimeout === undefined ? kept?.dnsTimeoutSeconds : parseDuration(dnsTimeout) / SECOND,
    preHook: (options.preHook ?? kept?.preHook) || undefined,
    postHook: (options.postHook ?? kept?.postHook) || undefined,
    rehearseHooks: options.rehearseHooks ?? kept?.rehearseHooks,
  };
}

export function checkSolverFits(type: Solver["type"], names: readonly string[]): void {
  const unfit = names.find((name) => (type !== "dns-01" ? name.startsWith("*.") : kindOf(name) === "ip"));
  if (!unfit) return;
  throw type !== "dns-01"
    ? invalidOption(
        `The wildcard ${unfit} can only be validated through DNS`,
        "Use --dns, --dns-hook or --dns-rfc2136.",
      )
    : invalidOption(`The address ${unfit} cannot be validated through DNS`, "Use --webroot or --standalone.");
}
