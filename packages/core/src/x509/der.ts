import type forge from "node-forge";
import asn1 from "node-forge/lib/asn1.js";
import { CertctlError } from "../api/errors.ts";
import { invalidFile, overLimit } from "./invalid-file.ts";

/** Typed constructors and accessors over forge's ASN.1 codec. Accessors throw on any other shape. */
export type Node = forge.asn1.Asn1;

export const MAX_DEPTH = 32;
/** Bounds memory, since each decoded element becomes an object. A CRL has up to seven for each entry. */
const MAX_ELEMENTS = 2_000_000;
const UNIVERSAL = 0;
const CONTEXT = 0x80;

export const Tag = {
  boolean: 1,
  integer: 2,
  bits: 3,
  octets: 4,
  null: 5,
  oid: 6,
  enumerated: 10,
  utf8: 12,
  sequence: 16,
  set: 17,
  printable: 19,
  ia5: 22,
  utcTime: 23,
  generalizedTime: 24,
  bmp: 30,
} as const;

/** Optional members of a structure are written as `condition && node`. */
type Member = Node | undefined | false;

const binary = (bytes: Uint8Array) => Buffer.from(bytes).toString("latin1");
const primitive = (tag: number, value: string) => asn1.create(UNIVERSAL, tag, false, value);
const constructed = (tagClass: number, tag: number, members: readonly Member[]) =>
  asn1.create(
    tagClass,
    tag,
    true,
    members.filter((member) => !!member),
  );

export const sequenceOf = (members: readonly Member[]): Node => constructed(UNIVERSAL, Tag.sequence, members);
export const sequence = (...members: Member[]): Node => sequenceOf(members);
export const set = (...members: Member[]): Node => constructed(UNIVERSAL, Tag.set, members);
export const explicit = (tag: number, ...members: Member[]): Node => constructed(CONTEXT, tag, members);
export const implicit = (tag: number, bytes: Uint8Array): Node =>
  asn1.create(CONTEXT, tag, false, binary(bytes));
export const nil = (): Node => primitive(Tag.null, "");
export const yes = (): Node => primitive(Tag.boolean, "\xff");
export const oid = (dotted: string): Node => primitive(Tag.oid, asn1.oidToDer(dotted).getBytes());
export const octets = (bytes: Uint8Array): Node => primitive(Tag.octets, binary(bytes));
export const enumerated = (value: number): Node => primitive(Tag.enumerated, String.fromCharCode(value));
export const bits = (bytes: Uint8Array, unused = 0): Node =>
  primitive(Tag.bits, String.fromCharCode(unused) + binary(bytes));
export const text = (tag: number, value: string): Node =>
  primitive(tag, tag === Tag.bmp ? value : binary(Buffer.from(value)));

/** A non-negative INTEGER in the fewest bytes, with a zero byte before a high bit (X.690 §8.3). */
export function integer(value: bigint | number): Node {
  const hex = toHex(BigInt(value));
  return primitive(Tag.integer, binary(Buffer.from(/^[89A-F]/.test(hex) ? `00${hex}` : hex, "hex")));
}

/** Upper case and whole bytes, as OpenSSL prints serial numbers. */
export function toHex(value: bigint): string {
  const hex = value.toString(16).toUpperCase();
  return hex.length % 2 ? `0${hex}` : hex;
}

/** UTCTime through 2049, GeneralizedTime after (RFC 5280 §4.1.2.5). */
export function time(at: number): Node {
  const stamp = new Date(at).toISOString().replace(/[-:T]|\.\d+/g, "");
  return stamp >= "1950" && stamp < "2050"
    ? primitive(Tag.utcTime, stamp.slice(2))
    : primitive(Tag.generalizedTime, stamp);
}

export function encode(node: Node): Buffer {
  return Buffer.from(asn1.toDer(node).getBytes(), "latin1");
}

/**
 * Counts elements from their headers alone, before the decoder allocates them. Other faults are the
 * decoder's to find.
 */
function checkElementCount(bytes: Uint8Array): void {
  for (let at = 0, count = 0; at < bytes.length; count++) {
    if (count === MAX_ELEMENTS) throw overLimit(`${MAX_ELEMENTS} ASN.1 elements`);
    const { start, end } = contentAt(bytes, at);
    at = (bytes[at] ?? 0) & 0x20 ? start : end;
  }
}

/** Where the content of the element at this offset lies. */
function contentAt(bytes: Uint8Array, at: number): { start: number; end: number } {
  const first = bytes[at + 1] ?? 0;
  const start = at + 2 + Math.max(0, first - 0x80);
  const length =
    first < 0x80 ? first : bytes.subarray(at + 2, start).reduce((sum, byte) => sum * 256 + byte, 0);
  return { start, end: start + length };
}

/** The first `count` members of a constructed element, not decoded. */
export function split(bytes: Uint8Array, count: number): Uint8Array[] {
  const members: Uint8Array[] = [];
  for (let at = contentAt(bytes, 0).start; at < bytes.length && members.length < count; ) {
    const { end } = contentAt(bytes, at);
    members.push(bytes.subarray(at, end));
    at = end;
  }
  return members;
}

/** Refuses trailing bytes, nesting past `MAX_DEPTH` and more than `MAX_ELEMENTS`. */
export function decode(bytes: Uint8Array): Node {
  checkElementCount(bytes);
  return asn1.fromDer(binary(bytes), { decodeBitStrings: false, maxDepth: MAX_DEPTH });
}

/** Runs a parser over bytes from outside. Whatever goes wrong comes out as one typed error. */
export function parsing<T>(what: string, parse: () => T): T {
  try {
    return parse();
  } catch (cause) {
    if (cause instanceof CertctlError) throw cause;
    const deep = cause instanceof Error && cause.message.includes("Max depth");
    const fault = deep ? `is nested deeper than the limit of ${MAX_DEPTH} levels` : "is damaged";
    throw invalidFile(
      `The ${what} ${fault}`,
      "Get a fresh copy; it may have been cut short or edited.",
      cause,
    );
  }
}

export function is(node: Node | undefined, tag: number): boolean {
  return node?.tagClass === UNIVERSAL && node.type === tag;
}

/** The number of a context-specific tag, such as 3 for `[3]`. */
export function contextTag(node: Node | undefined): number | undefined {
  return node?.tagClass === CONTEXT ? node.type : undefined;
}

export function present(node: Node | undefined): Node {
  if (!node) throw new Error("A member is missing");
  return node;
}

export function membersOf(node: Node | undefined): Node[] {
  const { value } = present(node);
  if (typeof value === "string") throw new Error("Expected a constructed value");
  return value;
}

function valueOfTag(node: Node | undefined, tag?: number): string {
  const { value } = present(node);
  if (typeof value !== "string" || (tag !== undefined && !is(node, tag))) throw new Error("Unexpected type");
  return value;
}

export const bytesOf = (node: Node | undefined, tag?: number): Buffer =>
  Buffer.from(valueOfTag(node, tag), "latin1");
export const bitsOf = (node: Node | undefined): Buffer => bytesOf(node, Tag.bits).subarray(1);

export function oidOf(node: Node | undefined): string {
  const value = valueOfTag(node, Tag.oid);
  if (value.length > 128) throw new Error("Overlong object identifier");
  return asn1.derToOid(value as unknown as forge.util.ByteStringBuffer);
}

/** The content bytes of an INTEGER or ENUMERATED, read as unsigned. */
export function integerOf(node: Node | undefined): bigint {
  const bytes = bytesOf(node, is(node, Tag.enumerated) ? Tag.enumerated : Tag.integer);
  if (bytes.length > 4096) throw new Error("Overlong integer");
  return BigInt(`0x${bytes.toString("hex")}`);
}

/** Any string type. The older ones, TeletexString above all, hold Latin-1 in practice. */
export function textOf(node: Node | undefined): string {
  return is(node, Tag.utf8) ? bytesOf(node).toString("utf8") : valueOfTag(node);
}

export function isTime(node: Node | undefined): boolean {
  return is(node, Tag.utcTime) || is(node, Tag.generalizedTime);
}

export function timeOf(node: Node | undefined): number {
  if (!isTime(node)) throw new Error("Expected a time");
  return parseTime(valueOfTag(node));
}

/** `YYMMDDHHMMSSZ` or `YYYYMMDDHHMMSSZ`. */
export function parseTime(stamp: string): number {
  const full = stamp.length === 13 ? (stamp < "50" ? "20" : "19") + stamp : stamp;
  const fields = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/;
  const at = fields.test(full) ? Date.parse(full.replace(fields, "$1-$2-$3T$4:$5:$6Z")) : Number.NaN;
  if (Number.isNaN(at)) throw new Error("Malformed time");
  return at;
}
