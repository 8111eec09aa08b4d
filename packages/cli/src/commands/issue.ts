import { spellProviders } from "@certctl/core";
import type { AcmeOptions, InstallOptions, IssueOptions, IssueResult, TargetType } from "@certctl/core/api";
import { describeTime, invalidOption } from "@certctl/core/system";
import type { Command } from "commander";
import { collect, command, wholeNumber } from "../define.ts";
import { PARTS } from "../parts.ts";
import type { Session } from "../session.ts";
import { addPathFlags, SERVERS } from "../target-flags.ts";
import { chooseSite } from "../terminal/choose-site.ts";
import { addEditFlags, type EditFlags, editConsent } from "../terminal/edit-consent.ts";
import { offerNames } from "../terminal/other-names.ts";
import { canPrompt, confirm, termsConsent } from "../terminal/prompt.ts";

interface Flags
  extends Omit<IssueOptions, "names" | "acme" | "install" | "editConfig">,
    EditFlags,
    Omit<AcmeOptions, "agreeTos" | "webroot" | "eab" | "dnsRfc2136"> {
  acme?: boolean;
  agreeTos?: boolean;
  webroot?: string[];
  eabKid?: string;
  fallbackEabKid?: string;
  fallbackEabKeyFile?: string;
  eabKeyFile?: string;
  dnsRfc2136?: string;
  dnsRfc2136KeyFile?: string;
  dnsRfc2136Zone?: string;
}

const DNS_PROVIDERS = spellProviders(PARTS.dnsProviders ?? []);

/** The servers and options that `issue` takes. Sockets and a target's other settings are left to `install`. */
const AT_ONCE = SERVERS.map((each) => ({
  ...each,
  options: Object.fromEntries(Object.entries(each.options).filter(([, { value }]) => value !== "path")),
}));
const SERVER_FLAGS = [
  ...new Set(AT_ONCE.flatMap(({ options }) => Object.keys(options))),
  "container",
  "reloadCmd",
  "verify",
  "replaceLinks",
  "caFile",
  "crlFile",
];
const ACME = "ACME (with --acme):";
const CHALLENGES = "Answering challenges (with --acme):";

export function issue(program: Command): void {
  const defined = command(
    program,
    "issue [names...]",
    "get a certificate from the private CA, an ACME CA, or self-signed",
    "certctl issue api.internal 10.0.0.7",
    "certctl issue alice --client",
    "certctl issue --acme example.com www.example.com --nginx",
  )
    .option("--name <name>", "what certctl calls it (default: the first name)")
    .option(
      "--key-type <type>",
      "p256 (default, if the ciphers allow), p384, rsa2048, rsa3072, rsa4096 or ed25519",
    )
    .option("--reuse-key", "keep the key at each renewal")
    .option("--deploy-hook <cmd>", "run this once each new version is deployed")
    .option("--dry-run", "try it all, and store nothing")
    .option("--force", "issue even if nothing changed, or the kind of issuer did")
    .optionsGroup("Installing it at once:");
  for (const { type, label } of SERVERS)
    defined.option(`--${type}`, `install it into ${label}; with --acme, validate through it`);
  addPathFlags(defined, AT_ONCE)
    .option("--ca-file <file>", "also keep the private CA's certificates there")
    .option("--crl-file <file>", "also keep the private CA's CRLs there")
    .option("--reload-cmd <cmd>", "reload that server with this command")
    .option("--verify <host:port>", "look for the certificate here, not on the configured listeners")
    .option("--replace-links", "replace symbolic links at its paths, keeping a backup");
  addEditFlags(defined)
    .optionsGroup("Private CA (the default) and self-signed:")
    .option("--ca <name>", "which private CA")
    .option("--self-signed", "sign it with its own key")
    .option("--server", "for a server (the default without --client)")
    .option("--client", "for a client")
    .option("--subject <dn>", "such as CN=api,O=Example")
    .option("--lifetime <duration>", "such as 12h (default: 90d, self-signed 365d)")
    .optionsGroup(ACME)
    .option("--acme", "get it from an ACME CA (default: Let's Encrypt, standalone, port 80)")
    .option(
      "--directory <url|alias>",
      "a URL, or letsencrypt, zerossl, google, sslcom-rsa, sslcom-ecc, actalis",
    )
    .option("--staging", "use that CA's staging directory")
    .option("--directory-ca <file>", "roots for the directory's own TLS certificate; remembered")
    .option("--agree-tos", "agree to the CA's terms of service")
    .option("--email <address>", "the contact for a new account")
    .option("--profile <name>", "such as tlsserver or shortlived")
    .option("--preferred-chain <cn>", "the root that the chain should lead to")
    .option("--eab-kid <id>", "external account binding: the key's id")
    .option("--eab-key-file <file>", "external account binding: a file with the HMAC key")
    .option("--fallback-directory <url|alias>", "a second CA, for when the first fails and time is short")
    .option("--fallback-directory-ca <file>", "as --directory-ca, for that CA")
    .option("--fallback-eab-kid <id>", "as --eab-kid, for that CA")
    .option("--fallback-eab-key-file <file>", "as --eab-key-file, for that CA")
    .optionsGroup(CHALLENGES)
    .option("--standalone", "from our own listener")
    .option("--http-port <port>", "that listener's port (default: 80)", wholeNumber)
    .option("--http-address <ip>", "that listener's address (default: all)")
    .option("--tls-alpn", "from our own TLS listener, where port 80 is closed")
    .option("--tls-port <port>", "that listener's port (default: 443)", wholeNumber)
    .option("--webroot <dir>", "with files under this folder; or repeat as NAME=DIR", collect)
    .option("--fleet", "through the daemons that share the store, any of which can then renew it")
    .option("--dns <provider>", `with TXT records, through the API of ${DNS_PROVIDERS}`)
    .option("--dns-credentials <file>", "its credentials, as lego, acme.sh or certbot has them")
    .option("--dns-hook <cmd>", "with TXT records that this command adds and removes")
    .option("--dns-rfc2136 <server>", "with TXT records, by dynamic update at this HOST[:PORT]")
    .option("--dns-rfc2136-key-file <file>", "the TSIG key for that, as tsig-keygen writes it")
    .option("--dns-rfc2136-zone <zone>", "the zone to update (default: found by asking)")
    .option("--dns-resolver <ip[:port]>", "the DNS server for our own look-ups (default: the system's)")
    .option("--dns-timeout <duration>", "how long a TXT record may take to appear (default: 2m)")
    .option("--pre-hook <cmd>", "run before validating")
    .option("--post-hook <cmd>", "run after validating, whatever happened")
    .option("--rehearse-hooks", "let weekly rehearsals run the pre-hook, although it may stop a server")
    .perform(async (session, given: string[], flags: Flags, self: Command) => {
      const { certctl, output, signal } = session;
      const install = targets(flags);
      const names = given.length > 0 ? given : await askForNames(session, install);
      const result = await certctl.issue({
        ...flags,
        names,
        signal,
        acme: acmeOptions(self, flags, signal),
        install,
        editConfig: editConsent(flags, session),
        addNames: offerNames(names, session),
      });
      output.result(result);
      if (result.action !== "rehearsed") await report(session, result);
    });
}

async function askForNames(session: Session, install: InstallOptions[]): Promise<string[]> {
  if (install.length === 0 || !canPrompt())
    throw invalidOption(
      "Missing required argument 'names'",
      "Give them after `certctl issue`. `certctl scan` lists this host's sites.",
    );
  return chooseSite(
    session,
    install.map(({ type }) => type),
    install[0],
  );
}

function acmeOptions(self: Command, flags: Flags, signal: AbortSignal): AcmeOptions | undefined {
  if (!flags.acme) {
    const stray = self.options.find(
      (option) =>
        [ACME, CHALLENGES].includes(option.helpGroupHeading ?? "") && option.attributeName() in flags,
    );
    if (stray)
      throw invalidOption(`${stray.long} has no meaning without --acme`, "Add --acme, or leave it out.");
    return undefined;
  }
  return {
    ...flags,
    agreeTos: termsConsent(flags.agreeTos, signal),
    webroot: flags.webroot && webroots(flags.webroot),
    dnsRfc2136: dynamicUpdate(flags),
    eab: eabOf(flags.eabKid, flags.eabKeyFile, ""),
    fallbackEab: eabOf(flags.fallbackEabKid, flags.fallbackEabKeyFile, "fallback-"),
  };
}

function eabOf(kid: string | undefined, keyFile: string | undefined, prefix: string): AcmeOptions["eab"] {
  if (!kid === !keyFile) return kid && keyFile ? { kid, keyFile } : undefined;
  throw invalidOption("A binding has two parts", `Give both --${prefix}eab-kid and --${prefix}eab-key-file.`);
}

function dynamicUpdate({
  dnsRfc2136: server,
  dnsRfc2136KeyFile: keyFile,
  dnsRfc2136Zone: zone,
}: Flags): AcmeOptions["dnsRfc2136"] {
  if (server && keyFile) return { server, keyFile, zone };
  if (server === undefined && keyFile === undefined && zone === undefined) return undefined;
  throw invalidOption(
    "A dynamic update needs a server and a key",
    "Give both --dns-rfc2136 and --dns-rfc2136-key-file.",
  );
}

function webroots(given: string[]): AcmeOptions["webroot"] {
  const pairs = given.flatMap((each) => {
    const [, name, folder] = /^([^/=]+)=(.+)$/s.exec(each) ?? [];
    return name && folder ? [[name, folder]] : [];
  });
  if (pairs.length === given.length) return Object.fromEntries(pairs);
  if (given.length === 1) return given[0];
  throw invalidOption("It is unclear which name each webroot serves", "Write each as --webroot NAME=DIR.");
}

function targets(flags: Flags): InstallOptions[] {
  const values: Record<string, unknown> = { ...flags };
  const types = SERVERS.map(({ type }) => type as TargetType).filter((type) => values[type]);
  const given = SERVER_FLAGS.filter((flag) => values[flag] !== undefined);
  if (given[0] && types.length !== 1) {
    const flag = given[0].replace(/[A-Z]/g, "-$&").toLowerCase();
    throw invalidOption(
      `--${flag} describes one server`,
      "Give one of --nginx and --haproxy. `certctl install` adds others.",
    );
  }
  if (types.length === 0 && (flags.editConfig || flags.httpsPort || flags.redirect === false))
    throw invalidOption(
      "There is no server whose configuration could be edited",
      "Add --nginx or --haproxy.",
    );
  return types.map((type) => ({ type, ...Object.fromEntries(given.map((flag) => [flag, values[flag]])) }));
}

async function report(
  { certctl, output, signal }: Session,
  { action, name, notAfter, paths, targets, scheduled }: IssueResult,
): Promise<void> {
  if (action === "unchanged") {
    output.done(
      `${name} is already issued, valid until ${describeTime(Date.parse(notAfter))}; --force issues it again`,
    );
  }
  if (targets.length === 0 && !output.flags.quiet && !output.flags.json) {
    output.fields([
      ["certificate", paths.fullchain],
      ["key", paths.key],
      ...(paths.ca ? [["CA", paths.ca]] : []),
    ]);
  }
  if (scheduled) return;
  // A certificate with no target is often an experiment, or meant for another machine.
  const mayOffer = targets.length > 0 && canPrompt() && !output.flags.json && !output.flags.quiet;
  if (
    mayOffer &&
    (await confirm("Nothing renews it yet. Have the system do so every hour?", signal, "yes"))
  ) {
    output.done(`${(await certctl.schedule.install()).method} now runs \`certctl renew\` every hour`);
  } else output.note("Nothing renews it yet. Run: certctl schedule install");
}
