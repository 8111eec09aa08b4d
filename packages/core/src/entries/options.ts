import * as v from "valibot";
import type { Certctl, OpenOptions } from "../api/certctl.ts";
import type { AcmeOptions } from "../api/certificates.ts";
import type { CreateCaOptions, CreateCertificateOptions } from "../api/in-memory.ts";
import type { Context } from "../context.ts";
import { flag, isMapping, type Members, misfitOf, optionSchemas, text, WORDING } from "../model/options.ts";
import { invalidOption } from "../system/failure.ts";
import { editDistance } from "../system/spelling.ts";

// JavaScript has no types to catch `passPhrase`, and ignoring it would leave a root key unencrypted.

const SHARED = optionSchemas({
  path: text,
  duration: text,
  keyType: text,
  type: text,
  consent: v.union([flag, v.function()], "true, false or a function"),
  // `checkOptions` goes into each object by itself.
  section: () => v.custom(isMapping, "an object"),
});
const signal = v.custom((value) => isMapping(value) && "aborted" in value, "an AbortSignal");
const solver = v.object(
  {
    name: v.optional(text),
    type: v.picklist(["http-01", "dns-01", "tls-alpn-01"]),
    present: v.function(),
    cleanUp: v.function(),
  },
  ({ path }) => (path ? "given in a Solver" : "a Solver"),
);

/** The options whose types are checked too, since they are stored. */
const TYPED = {
  ...SHARED,
  issue: { signal, names: v.array(text), name: text, ...SHARED.issue, addNames: v.function(), dryRun: flag },
  acme: { ...SHARED.acme, solver },
  install: { signal, type: text, ...SHARED.install },
};

/** In the other calls, the options that are stored, or that a wrong type would turn on. */
const TYPED_EVERYWHERE: Members = {
  ...v.entriesFromList(["command", "webhook", "signer", "crlUrl"], text),
  names: v.array(text),
  force: flag,
  prune: flag,
};

/** Programs pass null for the other options, where it is harmless or has its own error. These would store it or crash. */
const NEVER_NULL =
  /^(install|inPlace|replaceLinks|directory|directoryCa|email|profile|preferredChain|webroot|dns|dnsHook|kid|keyFile|zone)$/;

const TRUST = "name system nss nssDb dryRun";
const ACCOUNT = "signal directory staging eabKid";

/** The other options of each call that has any. A `!` marks one that must be given. */
const OPTIONS = {
  openCertctl: "home store storeKeyFile onEvent logger solvers acmeTimeout",
  createCa: "subject keyType lifetime permit",
  createCertificate: "names keyType server client subject lifetime issuer",
  eab: "kid! keyFile!",
  install: "type!",
  uninstall: "editConfig config",
  renew: "signal names force dryRun rehearse",
  rollback: "signal",
  reroute: "signal",
  revoke: "signal name serial cert reason ca withKey passphrase rootKey",
  sign: "csr! ca server client names subject lifetime",
  export: "format! password legacy save",
  inspect: "password key serverName",
  config:
    "names dir pem runDir listen httpPort httpsPort webroot challengePort upstreams sticky healthPath clientCa clientCrl upstreamCa upstreamName upstreamCert grpc",
  daemon: "signal apply cron dryRunCron metrics challenges ownsProcess onPass",
  importCertbot: "signal dir directoryCa dryRun takeOver editConfig config agreeTos",
  apply: "signal dryRun prune",
  printState: "format",
  scan: "config container",
  request: "names name subject keyType",
  importCertificate: "signal cert! key chain password name force",
  "ca.init": "name subject keyType lifetime permit crlUrl passphrase",
  "ca.import": "name cert! key signer crlUrl chain index passphrase",
  "ca.request": "name subject! keyType",
  "ca.export": "name format password legacy",
  "ca.issued": "name expiring revoked",
  "ca.crl": "name add dir passphrase rootKey",
  "ca.rotate": "name passphrase rootKey",
  "ca.offline": "name out! passphrase",
  "ca.serve":
    "signal name listen! hostname! allow! lifetime requireEab allowAddress dnsResolver httpPort tlsPort onListening",
  "ca.eab.add": "name for! client challenge expires uses",
  "ca.eab.list": "name",
  "ca.eab.revoke": "signal",
  "ca.trust": TRUST,
  "ca.untrust": TRUST,
  "account.update": `${ACCOUNT} email!`,
  "account.rollover": ACCOUNT,
  "account.deactivate": ACCOUNT,
  "alerts.set": "webhook command",
  "alerts.mute": "for",
  "schedule.install": "method daemon metrics dryRun",
  "store.copy": "from to force",
} as const satisfies Partial<Record<Call, string>>;

/** By call, the keys that api/ declares. */
type Declared = KeysByCall<Certctl, ""> &
  KeysByCall<Certctl["ca"], "ca."> &
  KeysByCall<Certctl["ca"]["eab"], "ca.eab."> &
  KeysByCall<Certctl["account"], "account."> &
  KeysByCall<Certctl["alerts"], "alerts."> &
  KeysByCall<Certctl["schedule"], "schedule."> &
  KeysByCall<Certctl["store"], "store."> & {
    openCertctl: keyof OpenOptions;
    createCa: keyof CreateCaOptions;
    createCertificate: keyof CreateCertificateOptions;
    acme: keyof AcmeOptions;
    eab: keyof NonNullable<AcmeOptions["eab"]>;
    dnsRfc2136: keyof NonNullable<AcmeOptions["dnsRfc2136"]>;
  };
type KeysByCall<Api, Prefix extends string> = {
  [Name in keyof Api & string as Api[Name] extends (...args: never) => unknown
    ? `${Prefix}${Name}`
    : never]: Api[Name] extends (...args: infer Args) => unknown ? KeysOf<Args[number]> : never;
};
type KeysOf<Argument> = Argument extends object ? keyof Argument : never;
type Words<Text> = Text extends `${infer First} ${infer Rest}`
  ? Words<First> | Words<Rest>
  : Exclude<Text extends `${infer Word}!` ? Word : Text, "">;
type Entry<Table, Name> = Table[Name & keyof Table];
type Listed<Name> = Words<Entry<typeof OPTIONS, Name>> | KeysOf<Entry<typeof TYPED, Name>>;
type Differences = {
  [Name in Call]: Exclude<Declared[Name], Listed<Name>> | Exclude<Listed<Name>, Declared[Name]>;
}[Call];
/** If this does not compile, the option that the error names is in api/ but not in `OPTIONS` or `TYPED`, or the reverse. */
type Agreeing<None extends never> = None;

export type Call = keyof Declared;
type Surroundings = Pick<Context, "adapters" | "emit">;

function optionsOf(call: Call | Agreeing<Differences>, { adapters }: Surroundings): Members {
  const paths = call === "install" ? adapters.flatMap(({ options }) => Object.keys(options)) : [];
  const words = OPTIONS[call as keyof typeof OPTIONS]?.match(/\w+/g) ?? [];
  return {
    ...Object.fromEntries(words.map((word) => [word, TYPED_EVERYWHERE[word] ?? v.unknown()])),
    ...v.entriesFromList(paths, text),
    ...TYPED[call as keyof typeof TYPED],
  };
}

/**
 * Refuses a wrong type, and also a near miss and another call's option, whose author expects an effect
 * that would not come. Any other unknown key only warns, since programs pass objects with settings of their own.
 */
export function checkOptions(context: Surroundings, call: Call, given: unknown): void {
  const options = isMapping(given) ? given : {};
  const known = optionsOf(call, context);
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const schema = Object.hasOwn(known, key) && known[key];
    if (!schema) refuseUnknown(context, call, key, Object.keys(known));
    else if (value !== null || NEVER_NULL.test(key)) checkValue(context, key, schema, value);
  }
  const missing = OPTIONS[call as keyof typeof OPTIONS]
    ?.match(/\w+(?=!)/g)
    ?.find((key) => options[key] === undefined);
  if (missing) throw invalidOption(`${call} needs the option ${missing}`, `Give it as { ${missing}: … }.`);
}

function checkValue(context: Surroundings, key: string, schema: v.GenericSchema, value: unknown): void {
  const [issue] = v.safeParse(schema, value, WORDING).issues ?? [];
  if (issue) throw invalidOption(misfitOf(issue, [key]).message, "Correct it, or leave it out.");
  const nested = key === "fallbackEab" ? "eab" : key;
  if (nested in TYPED) for (const each of [value].flat()) checkOptions(context, nested as Call, each);
}

function refuseUnknown(context: Surroundings, call: Call, key: string, known: string[]): void {
  const message = `${call} has no option ${JSON.stringify(key.slice(0, 80))}`;
  const meant = known.find((option) => isNearMiss(key, option));
  if (meant) throw invalidOption(message, `Did you mean ${meant}?`);
  const hint = known.length > 0 ? `Its options are: ${known.join(", ")}.` : "It takes no options.";
  const owners = (Object.keys({ ...TYPED, ...OPTIONS }) as Call[]).filter((each) =>
    Object.keys(optionsOf(each, context)).some((option) => plain(option) === plain(key)),
  );
  // A call that cannot be aborted does the same with a signal as without.
  if (owners.length > 0 && key !== "signal")
    throw invalidOption(`${message}; that belongs to ${owners.slice(0, 3).join(", ")}`, hint);
  context.emit({ type: "warning", message: `${message}, so it is ignored`, hint });
}

/** Another case or separator, letters swapped, or one wrong letter (two in a long word). */
function isNearMiss(key: string, option: string): boolean {
  const [typed, wanted] = [plain(key), plain(option)];
  const sorted = (word: string) => [...word].sort().join("");
  const allowed = wanted.length >= 8 || sorted(typed) === sorted(wanted) ? 2 : typed.length > 2 ? 1 : 0;
  return editDistance(typed, wanted) <= allowed;
}

function plain(key: string): string {
  return key.slice(0, 80).toLowerCase().replace(/[-_]/g, "");
}

/** The same calls, each of which first checks the one argument that is an object. */
export function withCheckedOptions<Api extends object>(context: Surroundings, api: Api, prefix = ""): Api {
  const members = Object.entries(api).map(([name, member]: [string, unknown]) => {
    if (isMapping(member)) return [name, withCheckedOptions(context, member, `${prefix}${name}.`)];
    if (typeof member !== "function") return [name, member];
    const checked = async (...args: unknown[]) => {
      checkOptions(context, `${prefix}${name}` as Call, args.find(isMapping));
      return member(...args);
    };
    return [name, checked];
  });
  return Object.fromEntries(members);
}
