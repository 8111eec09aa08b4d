import * as v from "valibot";
import { oneOf } from "../system/spelling.ts";

// The options of `issue` and `install` with their types, for the library and for a file that `apply` reads.
// A schema's message completes "The option must be …".

export type Members = Record<string, v.GenericSchema>;

/** What a file and a program write differently. */
interface Dialect extends Record<"path" | "duration" | "keyType" | "type", v.GenericSchema> {
  /** A flag, or in a program a function that is asked. */
  consent: v.GenericSchema;
  /** An object of options. */
  section(members: Members, required?: Members): v.GenericSchema;
}

const PORT = ({ input }: { input: number }) => `a port from 1 to 65535, not ${input}`;
export const text = v.string();
export const flag = v.boolean();
const port = v.pipe(v.number(), v.integer(PORT), v.minValue(1, PORT), v.maxValue(65535, PORT));
const textOrNumber = v.union([text, v.number()]);
const oneOrMore = (item: v.GenericSchema) => v.union([item, v.array(item)]);

/** The members of each object. entries/options.ts fails to compile if they differ from those in api/. */
export function optionSchemas({ path, duration, keyType, consent, section, type }: Dialect) {
  const edit = { editConfig: consent, redirect: flag, httpsPort: port };
  const eab = { kid: text, keyFile: path };
  const dnsRfc2136 = { server: text, keyFile: path, zone: v.optional(text) };
  const acme = {
    directory: text,
    staging: flag,
    directoryCa: path,
    agreeTos: consent,
    email: text,
    eab: section({}, eab),
    fallbackDirectory: text,
    fallbackDirectoryCa: path,
    fallbackEab: section({}, eab),
    profile: text,
    preferredChain: text,
    standalone: flag,
    httpPort: port,
    httpAddress: text,
    tlsAlpn: flag,
    tlsPort: port,
    webroot: v.union([path, v.record(text, path)]),
    fleet: flag,
    dns: text,
    dnsCredentials: path,
    dnsHook: text,
    dnsRfc2136: section({}, dnsRfc2136),
    dnsResolver: text,
    dnsTimeout: duration,
    preHook: text,
    postHook: text,
    rehearseHooks: flag,
  };
  const install = {
    ...edit,
    config: oneOrMore(path),
    dir: path,
    pem: path,
    socket: path,
    container: text,
    reloadCmd: text,
    checkCmd: text,
    verify: v.union([text, v.literal(false)]),
    verifyTimeout: duration,
    owner: textOrNumber,
    group: textOrNumber,
    mode: textOrNumber,
    caFile: path,
    crlFile: path,
    ca: oneOrMore(text),
    directoryCa: path,
    inPlace: flag,
    replaceLinks: flag,
    force: flag,
  };
  const issue = {
    ...edit,
    keyType,
    reuseKey: flag,
    ca: text,
    server: flag,
    client: flag,
    subject: text,
    lifetime: duration,
    selfSigned: flag,
    acme: section(acme),
    install: v.array(section(install, { type })),
    deployHook: text,
    force: flag,
  };
  return { issue, acme, eab, dnsRfc2136, install };
}

const WORDS: Record<string, string> = {
  string: "text",
  number: "a number",
  boolean: "true or false",
  Array: "a list",
  Object: "a mapping",
  Function: "a function",
};

type Issue = v.BaseIssue<unknown>;

/** For `safeParse`: the message of a schema that has none of its own. It never repeats the value, which may be a secret. */
export const WORDING = {
  message: ({ expected }: Issue) =>
    oneOf((expected?.match(/[^()"| ]+/g) ?? []).map((each) => WORDS[each] ?? each)),
};

interface Misfit {
  issue: Issue;
  path: (string | number)[];
  key?: string;
  message: string;
}

/** Where a value is wrong, and how. One that has the shape of one alternative of a union is judged as that one. */
export function misfitOf(issue: Issue, above: Misfit["path"] = []): Misfit {
  const path = [...above, ...(issue.path ?? []).map(({ key }) => key as string | number)];
  const inner = issue.issues?.find(({ kind, path }) => kind === "validation" || path);
  if (inner) return misfitOf(inner, path);
  const key = path.findLast((each) => typeof each === "string");
  const what = typeof path.at(-1) === "number" ? `Each of ${key}` : key;
  return { issue, path, key, message: `${what} must be ${issue.message}` };
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
