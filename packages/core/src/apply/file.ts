import { dirname, resolve } from "node:path";
import * as v from "valibot";
import type { IssueOptions } from "../api/certificates.ts";
import { CertctlError } from "../api/errors.ts";
import type { Context } from "../context.ts";
import { isMapping, misfitOf, text, WORDING } from "../model/options.ts";
import { subjectOf } from "../system/failure.ts";
import { closest } from "../system/spelling.ts";
import { Document, type Fault, faultsIn, type Path } from "./document.ts";
import { fileSchema } from "./schema.ts";

/** `external`: it is imported, or another host renews it. The entry says only where it is installed. */
export type EntryOptions = IssueOptions & { external?: boolean };

export interface Listed {
  options: EntryOptions;
  /** The line of an error: that of the value which it concerns, else the entry's. */
  lineFor(error: CertctlError): number;
}

type Mapping = Record<string, unknown>;

/** An entry that makes one choice of a group is given none of the others from `defaults`. */
const ISSUERS = [["acme"], ["ca"], ["selfSigned"]];
const SOLVERS = [
  ["standalone", "httpPort", "httpAddress"],
  ["tlsAlpn", "tlsPort"],
  ["webroot"],
  ["fleet"],
  ["dns", "dnsCredentials"],
  ["dnsHook"],
  ["dnsRfc2136"],
];

/** The file's entries, each with its defaults and with absolute paths. */
export function readApplyFile({ adapters }: Context, file: string): Listed[] {
  const document = new Document(file);
  const types = adapters.map(({ type }) => type);
  const schema = fileSchema(dirname(resolve(file)), types);
  const result = v.safeParse(schema, withoutAnchorKeys(document.value), WORDING);
  const faults = result.issues?.slice(0, 1000).map((issue) => explain(document, schema, issue));
  if (!result.success) throw faultsIn(file, faults ?? []);
  const { defaults, certificates } = result.output;
  return certificates.map((entry, index) => ({
    options: withoutNulls(merge(defaults ?? {}, entry)) as EntryOptions,
    lineFor: (error) => document.lineOf(["certificates", index, ...(pathTo(subjectOf(error), entry) ?? [])]),
  }));
}

/** A top-level key that begins with `x-` is a place for anchors, as in Docker Compose. */
function withoutAnchorKeys(value: unknown): unknown {
  return isMapping(value)
    ? Object.fromEntries(Object.entries(value).filter(([key]) => !key.startsWith("x-")))
    : value;
}

function merge(defaults: Mapping, entry: Mapping): Mapping {
  const merged = overlay(defaults, entry, ISSUERS);
  const isBoth = isMapping(defaults.acme) && isMapping(entry.acme);
  return isBoth
    ? { ...merged, acme: overlay(defaults.acme as Mapping, entry.acme as Mapping, SOLVERS) }
    : merged;
}

function overlay(under: Mapping, over: Mapping, choices: string[][]): Mapping {
  const isChosen = (keys: string[]) => keys.some((key) => over[key]);
  const rivals = choices.some(isChosen) ? choices.filter((keys) => !isChosen(keys)).flat() : [];
  return { ...Object.fromEntries(Object.entries(under).filter(([key]) => !rivals.includes(key))), ...over };
}

function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (!isMapping(value)) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, each]) => (each === null ? [] : [[key, withoutNulls(each)]])),
  );
}

function pathTo(subject: string | undefined, value: unknown): Path | undefined {
  if (typeof value !== "object" || value === null) return subject && value === subject ? [] : undefined;
  for (const [key, inner] of Object.entries(value)) {
    const rest = pathTo(subject, inner);
    if (rest) return [key, ...rest];
  }
  return undefined;
}

/** No message repeats a value, since a secret may have been put where its file belongs. */
function explain(document: Document, root: v.GenericSchema, found: v.BaseIssue<unknown>): Fault {
  const { issue, path, key, message } = misfitOf(found);
  const fault = (message: string, hint: string) => ({
    line: document.lineOf(path),
    error: new CertctlError("INVALID_FILE", message, { hint }),
  });
  if (key === undefined)
    return fault(
      "It is not a mapping with `certificates`",
      "`certctl apply --print` shows what a file looks like.",
    );
  if (issue.type === "strict_object" && issue.expected === "never") {
    const known = Object.keys(shapeAt(root, path.slice(0, -1))?.entries ?? {});
    const meant = closest(key, known);
    const unknown = `There is no key ${JSON.stringify(key.slice(0, 80))} here`;
    if (Object.hasOwn(shapeAt(root, [...path.slice(0, -1), "acme"])?.entries ?? {}, key))
      return fault(unknown, "It belongs under acme.");
    return fault(unknown, meant ? `Did you mean ${meant}?` : `The keys here are: ${known.join(", ")}.`);
  }
  if (issue.type === "strict_object" && issue.input === undefined)
    return fault(`${key} is missing`, "Add it.");
  const shape = shapeAt(root, path);
  const meant = issue.type === "picklist" && closest(String(issue.input), shape?.options ?? []);
  if (meant) return fault(message, `Did you mean ${meant}?`);
  if (issue.type === "array") return fault(message, "Write it as [one, another].");
  return fault(message, shape === text ? "Put it in quotes." : "Correct it.");
}

interface Shape {
  type: string;
  options?: string[];
  wrapped?: Shape;
  item?: Shape;
  entries?: Record<string, Shape>;
}

function shapeAt(root: Shape, path: Path): Shape | undefined {
  return path.reduce<Shape | undefined>((shape, key) => {
    const inner = shape?.item ?? shape?.entries?.[key];
    return inner?.wrapped ?? inner;
  }, root);
}
